"""The lines that fpsw knows by name. docs/reference/line-list.md credits the values, in GHz."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from fpsw.hyperfine import Components, components_of

ANY_REDSHIFT = 20.0
GALACTIC = 1e-3  # the redshift of 300 km/s, within which the Galaxy lies
LOCAL = 0.01  # the redshift up to which recombination lines are expected
FAINT = 0.1  # and the rarer molecules
MINOR = 0.1  # a line this much less prominent neither shares a name nor cuts a window
RYDBERG_GHZ = 3_289_841.960_25
ELECTRON_U = 5.485_799_09e-4
_ATOM_U = {"H": 1.007_825_032, "He": 4.002_603_254, "C": 12.0}
_THERMAL_KM_S = 13.5  # the FWHM of hydrogen in the coolest H II regions, of 4000 K
_LEVELS = range(19, 301)


@dataclass(frozen=True)
class Transition:
    name: str
    species: str
    ghz: float
    # A rough guess of how readily it is seen, beside CO's 1. It ranks names, and scales no flux.
    prominence: float
    reach: float = ANY_REDSHIFT  # the redshift beyond which it is not offered as a name
    minor: bool = False  # beyond its reach, it gets a window only if `species` asks
    hyperfine: Components = ()
    least_fwhm_km_s: float = 0.0

    @property
    def components(self) -> Components:
        """A single line is its own."""
        return self.hyperfine or ((self.ghz, 1.0),)

    @property
    def span_ghz(self) -> tuple[float, float]:
        return self.components[0][0], self.components[-1][0]


# From J = 1-0 up, after the prominence.
# fmt: off
_LADDERS = {
    "CO": (1.0, (
        115.2712018, 230.5380000, 345.7959899, 461.0407682, 576.2679305, 691.4730763, 806.6518060,
        921.7997000, 1036.9123930, 1151.9854520, 1267.0144860, 1381.9951050, 1496.9229090,
    )),
    "13CO": (0.09, (
        110.2013543, 220.3986842, 330.587965, 440.76517, 550.926285, 661.067277, 771.184125,
        881.272808,
    )),
    "C18O": (0.03, (
        109.7821734, 219.5603541, 329.3305525, 439.0887658, 548.8310055, 658.5532782, 768.2515933,
        877.9219553,
    )),
    "C17O": (0.005, (112.3592837, 224.7143850, 337.0611298, 449.3953412)),
    "HCN": (0.08, (
        88.6316023, 177.2611115, 265.8864343, 354.5054779, 443.1161493, 531.7163479, 620.304,
    )),
    "HCO+": (0.08, (
        89.1885247, 178.3750563, 267.5576259, 356.7342230, 445.90287, 535.06158, 624.20836,
    )),
    "HNC": (0.04, (
        90.663568, 181.324758, 271.981142, 362.630303, 453.269922, 543.897554, 634.51083,
    )),
    "CS": (0.03, (
        48.9909549, 97.9809533, 146.9690287, 195.9542109, 244.9355565, 293.9120865, 342.8828503,
        391.8468898, 440.8032320, 489.7509210,
    )),
}
_MINOR_LADDERS = {
    "N2H+": (0.02, (93.1733977, 186.3446844, 279.5117491, 372.6724808)),
    "H13CN": (0.004, (86.3399214, 172.6778512, 259.0117976, 345.3397693)),
    "H13CO+": (0.004, (86.7542884, 173.5067003, 260.2553390, 346.9983440)),
    # 2BJ - 4DJ^3, which is within 30 kHz of the CDMS values that were at hand.
    "SiO": (0.004, tuple(round(43.4239705 * j - 1.1951e-4 * j**3, 6) for j in range(1, 9))),
    "HC3N": (0.008, tuple(round(9.0981172 * j - 2.1770e-6 * j**3, 6) for j in range(1, 33))),
}
# fmt: on
_HIGHEST_EXCITED_GHZ = 300.0  # or the seventh rung: those above both are fainter in most sources

_OTHERS = (
    Transition("[CI](1-0)", "[CI]", 492.160651, 0.2),
    Transition("[CI](2-1)", "[CI]", 809.34197, 0.2),
    Transition("[CII]", "[CII]", 1900.5369, 1.0),
    Transition("HI", "HI", 1.420405752, 1.0, 1.5),
    # Each fine-structure group, at its strongest hyperfine component.
    Transition("CN(1-0,J=1/2-1/2)", "CN", 113.1912787, 0.02),
    Transition("CN(1-0,J=3/2-1/2)", "CN", 113.4909702, 0.04),
    Transition("CN(2-1,J=3/2-1/2)", "CN", 226.6595584, 0.02),
    Transition("CN(2-1,J=5/2-3/2)", "CN", 226.8747813, 0.04),
    Transition("CN(3-2,J=5/2-3/2)", "CN", 340.0315494, 0.02),
    Transition("CN(3-2,J=7/2-5/2)", "CN", 340.2477700, 0.04),
    Transition("H2O(616-523)", "H2O", 22.2350798, 0.5, 0.1),
    Transition("H2O(313-220)", "H2O", 183.310087, 0.03),
    Transition("H2O(110-101)", "H2O", 556.9359877, 0.05),
    Transition("H2O(211-202)", "H2O", 752.033143, 0.15),
    Transition("H2O(202-111)", "H2O", 987.926759, 0.15),
    Transition("H2O(312-303)", "H2O", 1097.36479, 0.1),
    Transition("H2O(111-000)", "H2O", 1113.343007, 0.05),
    Transition("H2O(312-221)", "H2O", 1153.12682, 0.1),
    Transition("H2O(321-312)", "H2O", 1162.911602, 0.15),
    Transition("H2O(422-413)", "H2O", 1207.63873, 0.05),
    Transition("H2O(220-211)", "H2O", 1228.788719, 0.05),
    Transition("OH(1612)", "OH", 1.612231, 0.1, 0.3),
    Transition("OH(1665)", "OH", 1.6654018, 0.2, 0.3),
    Transition("OH(1667)", "OH", 1.667359, 0.2, 0.3),
    Transition("OH(1720)", "OH", 1.72053, 0.1, 0.3),
    Transition("OH(6031)", "OH", 6.030747, 0.05, LOCAL),
    Transition("OH(6035)", "OH", 6.035092, 0.1, LOCAL),
    Transition("NH3(1,1)", "NH3", 23.6944955, 0.3, LOCAL),
    Transition("NH3(2,2)", "NH3", 23.7226333, 0.15, LOCAL),
    Transition("NH3(3,3)", "NH3", 23.8701292, 0.15, LOCAL),
    Transition("NH3(4,4)", "NH3", 24.1394163, 0.05, LOCAL),
    Transition("NH3(5,5)", "NH3", 24.5329887, 0.03, LOCAL),
    Transition("NH3(6,6)", "NH3", 25.056025, 0.03, LOCAL),
)
# SO is named by J_N, and methanol by its frequency in GHz.
_MINOR_OTHERS = (
    Transition("SiO(2-1,v=1)", "SiO", 86.243428, 0.02, LOCAL),
    Transition("CCH(1-0,J=3/2-1/2)", "CCH", 87.316898, 0.02, FAINT),
    Transition("CCH(1-0,J=1/2-1/2)", "CCH", 87.401989, 0.01, FAINT),
    Transition("CCH(3-2,J=7/2-5/2)", "CCH", 262.004260, 0.02, FAINT),
    Transition("CCH(3-2,J=5/2-3/2)", "CCH", 262.064986, 0.01, FAINT),
    Transition("SO(2_2-1_1)", "SO", 86.093950, 0.003, FAINT),
    Transition("SO(3_2-2_1)", "SO", 99.299870, 0.01, FAINT),
    Transition("SO(2_3-1_2)", "SO", 109.252220, 0.003, FAINT),
    Transition("SO(4_3-3_2)", "SO", 138.178600, 0.01, FAINT),
    Transition("SO(5_5-4_4)", "SO", 215.220653, 0.003, FAINT),
    Transition("SO(6_5-5_4)", "SO", 219.949442, 0.01, FAINT),
    Transition("SO(5_6-4_5)", "SO", 251.825770, 0.003, FAINT),
    Transition("SO(6_6-5_5)", "SO", 258.255826, 0.003, FAINT),
    Transition("SO(7_6-6_5)", "SO", 261.843721, 0.01, FAINT),
    Transition("CH3OH(6.7)", "CH3OH", 6.6685192, 0.5, LOCAL),
    Transition("CH3OH(12.2)", "CH3OH", 12.178597, 0.2, LOCAL),
    Transition("CH3OH(44.1)", "CH3OH", 44.069410, 0.1, LOCAL),
    Transition("CH3OH(84.5)", "CH3OH", 84.521206, 0.01, FAINT),
    Transition("CH3OH(95.2)", "CH3OH", 95.169463, 0.02, LOCAL),
    Transition("CH3OH(96.7)", "CH3OH", 96.741375, 0.02, FAINT),
    Transition("CH3OH(145.1)", "CH3OH", 145.103152, 0.02, FAINT),
    Transition("CH3OH(218.4)", "CH3OH", 218.440063, 0.005, FAINT),
    Transition("CH3OH(241.8)", "CH3OH", 241.791431, 0.01, FAINT),
    Transition("CH3OH(278.3)", "CH3OH", 278.304510, 0.005, LOCAL),
)
# The atom, the step in n, and the prominence.
_SERIES = {
    "Halpha": ("H", 1, 0.05),
    "Hbeta": ("H", 2, 0.012),
    "Healpha": ("He", 1, 0.004),
    "Calpha": ("C", 1, 0.002),
}
_SINGLE = [line.species for line in (*_OTHERS, *_MINOR_OTHERS)]
SPECIES = tuple(dict.fromkeys((*_LADDERS, *_MINOR_LADDERS, *_SINGLE, *_SERIES)))


def recombination_ghz(atom: str, level: int, step: int) -> float:
    """Rydberg's formula, with the reduced mass of the electron and the rest of the atom."""
    rydberg = RYDBERG_GHZ * (1 - ELECTRON_U / _ATOM_U[atom])
    return rydberg * (level**-2.0 - (level + step) ** -2.0)


@cache
def built_in() -> tuple[Transition, ...]:
    faint = (replace(line, reach=FAINT) for line in _rotational(_MINOR_LADDERS))
    minor = (replace(line, minor=True) for line in (*faint, *_MINOR_OTHERS, *_recombination()))
    return tuple(
        replace(line, hyperfine=parts) if (parts := components_of(line.name, line.ghz)) else line
        for line in (*_rotational(_LADDERS), *_OTHERS, *minor)
    )


def transitions(species: Sequence[str] | None, extra: Mapping[str, float]) -> list[Transition]:
    """Those of `species`, or all, and the user's own, which replace any of the same name."""
    listed: Sequence[Transition] = built_in()
    if species is not None:
        listed = [line for line in listed if line.species in species or line.name in species]
    if extra:
        replaced = set(map(spelling, extra))
        listed = [line for line in listed if line.name not in replaced]
    return [*listed, *(Transition(name, name, ghz, 0.3) for name, ghz in extra.items())]


def transitions_at(
    redshift: float, species: Sequence[str] | None, extra: Mapping[str, float]
) -> list[Transition]:
    """Those of `transitions` that are worth a window at this redshift."""
    listed = transitions(species, extra)
    return [one for one in listed if species is not None or not one.minor or redshift <= one.reach]


def spelling(text: str) -> str | None:
    """The list's own, of a species or a line. Case, spaces and square brackets do not matter."""
    return _spellings().get(_key(text))


@cache
def _spellings() -> dict[str, str]:
    return {_key(name): name for name in (*SPECIES, *(line.name for line in built_in()))}


def _key(text: str) -> str:
    return re.sub(r"[\s\[\]]", "", text.casefold().replace("α", "alpha").replace("β", "beta"))


def _rotational(ladders: Mapping[str, tuple[float, Sequence[float]]]) -> Iterator[Transition]:
    for species, (prominence, ladder) in ladders.items():
        excited = max(7, int(_HIGHEST_EXCITED_GHZ / ladder[0]))
        for upper, ghz in enumerate(ladder, 1):
            name = f"{species}({upper}-{upper - 1})"
            strength = prominence * 0.6 ** max(0, upper - excited)
            yield Transition(name, species, ghz, strength)


def _recombination() -> Iterator[Transition]:
    for species, (atom, step, prominence) in _SERIES.items():
        thermal = 0.0 if atom == "C" else _THERMAL_KM_S / _ATOM_U[atom] ** 0.5
        for level in _LEVELS:
            name = f"{atom}{level}{species.removeprefix(atom)}"
            ghz = recombination_ghz(atom, level, step)
            yield Transition(name, species, ghz, prominence, LOCAL, least_fwhm_km_s=thermal)
