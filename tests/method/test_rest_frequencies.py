"""The list, against physics and against values that it was not made from."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.special import factorial

from fpsw.rest_frequencies import SPECIES, built_in, spelling, transitions, transitions_at

GHZ = {line.name: line.ghz for line in built_in()}
PARTS = {line.name: line.hyperfine for line in built_in()}
# B in MHz, of the JPL catalogue for the first three.
PUBLISHED_B = {"CO": 57635.968, "13CO": 55101.011, "C18O": 54891.420, "HCN": 44315.9755}


def rotor(species):
    """B, and the largest residual, in MHz, of 2BJ - 4DJ^3 and for CO a sextic term."""
    mhz = np.array([line.ghz for line in built_in() if line.species == species]) * 1e3
    j = np.arange(1.0, len(mhz) + 1)
    terms = np.column_stack([2 * j, -4 * j**3, j**3 * ((j + 1) ** 3 - (j - 1) ** 3)])
    terms = terms[:, : 3 if species == "CO" else 2]
    constants = np.linalg.lstsq(terms, mhz, rcond=None)[0]
    return constants[0], np.abs(mhz - terms @ constants).max()


@pytest.mark.parametrize("species", ["CO", "13CO", "C18O", "C17O", "HCN", "HCO+", "HNC", "CS"])
def test_ladders_follow_their_rotational_constants(species):
    b, residual = rotor(species)
    assert residual < 0.03 and b == pytest.approx(PUBLISHED_B.get(species, b), abs=0.002)


@pytest.mark.parametrize("species", ["N2H+", "H13CN", "H13CO+"])
def test_so_do_the_rarer_ones(species):
    assert rotor(species)[1] < 0.03


@pytest.mark.parametrize(
    ("name", "ghz", "mhz_apart"),
    [
        ("HC3N(10-9)", 90.979023, 0.03),
        ("HC3N(11-10)", 100.076392, 0.03),
        ("HC3N(12-11)", 109.173634, 0.03),
        ("HC3N(26-25)", 236.5127888, 0.03),
        # SiO's constants are from CDMS's 2-1 and 6-5. These are JPL's, which are older and rougher.
        ("SiO(1-0)", 43.42376, 0.1),
        ("SiO(3-2)", 130.26861, 0.1),
        ("SiO(5-4)", 217.10498, 0.1),
        ("SiO(8-7)", 347.330631, 0.1),
    ],
)
def test_computed_ladders_agree_with_the_catalogues(name, ghz, mhz_apart):
    assert GHZ[name] == pytest.approx(ghz, abs=mhz_apart / 1e3)


def test_minor_lines_get_no_window_in_a_far_source_unless_asked_for():
    def species(redshift, chosen=None):
        return {line.species for line in transitions_at(redshift, chosen, {})}

    assert {"SiO", "CH3OH", "Halpha"} <= species(0) and species(2, ["SiO"]) == {"SiO"}
    assert "CO" in species(2) and not species(2) & {"SiO", "CH3OH", "Halpha"}


def test_isotopologues_scale_with_reduced_mass():
    def reduced(carbon, oxygen):
        return carbon * oxygen / (carbon + oxygen)

    ratio = reduced(12, 15.994915) / reduced(12, 16.999132)
    assert rotor("C17O")[0] / rotor("CO")[0] == pytest.approx(ratio, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "ghz"),
    [
        ("H30alpha", 231.900928),
        ("He30alpha", 231.99543),
        ("C30alpha", 232.016636),
        ("H42alpha", 85.688390),
        ("H58alpha", 32.852196),
    ],
)
def test_recombination_lines_are_within_30_m_s_of_published_ones(name, ghz):
    assert GHZ[name] == pytest.approx(ghz, rel=1e-7)


def test_sum_rules_and_wavelengths():
    assert GHZ["OH(1612)"] + GHZ["OH(1720)"] == pytest.approx(
        GHZ["OH(1665)"] + GHZ["OH(1667)"], abs=1e-6
    )
    microns = {"[CII]": 157.741, "[CI](1-0)": 609.135, "[CI](2-1)": 370.415, "HI": 211_061.14}
    for name, micron in microns.items():
        assert 299_792.458 / GHZ[name] == pytest.approx(micron, rel=3e-6)


def test_names_are_unique_and_the_user_can_add_and_replace():
    assert len(GHZ) == len(built_in()) and all(spelling(name) == name for name in (*GHZ, *SPECIES))
    assert spelling("h103α") == "H103alpha" and spelling("ci") == "[CI]"
    own = transitions(["HI", "CO(1-0)"], {"SiO(2-1)": 86.84696, "HI": 1.42})
    assert {t.name: t.ghz for t in own} == {
        "CO(1-0)": 115.2712018,
        "SiO(2-1)": 86.84696,
        "HI": 1.42,
    }


def six_j(a, b, c, d, e, f):
    """Racah's sum."""
    triads = (a, b, c), (a, e, f), (d, b, f), (d, e, c)
    if any(2 * max(triad) > sum(triad) for triad in triads):
        return 0.0
    sums, pairs = [round(sum(t)) for t in triads], (a + b + d + e, b + c + e + f, a + c + d + f)
    norm = np.prod([factorial([sum(t) - 2 * x for x in t]).prod() for t in triads])
    terms = (
        (-1) ** z
        * factorial(z + 1)
        / factorial([*(z - np.array(sums)), *(np.array(pairs) - z)]).prod()
        for z in range(max(sums), round(min(pairs)) + 1)
    )
    return np.sqrt(norm / factorial(np.add(sums, 1)).prod()) * sum(terms)


def shares(upper, lower, spin):
    """Of each F to F' in a line from J = `upper` to `lower`."""
    levels = (np.arange(abs(j - spin), j + spin + 0.5) for j in (upper, lower))
    return {
        (f, g): (2 * f + 1) * (2 * g + 1) * six_j(lower, g, spin, f, upper, 1) ** 2 / (2 * spin + 1)
        for f, g in product(*levels)
    }


@pytest.mark.parametrize(
    "name", [name for name, parts in PARTS.items() if parts and name[:3] not in "N2H NH3 CH3"]
)
def test_strengths_follow_the_6j_symbols(name):
    species, levels = name[:-1].split("(")
    upper, lower = (float(Fraction(j)) for j in levels.split("=")[-1].split("-"))
    expected = sorted(shares(upper, lower, {"C17O": 2.5, "CCH": 0.5}.get(species, 1)).values())
    within = 5e-4
    if name.startswith("CN(3-2"):  # the catalogue does not part one pair
        pair = (-1, -2) if upper == 3.5 else (-2, -3)
        expected[pair[0]], expected[pair[1]] = expected[pair[0]] + expected[pair[1]], 0
    if name.startswith("CCH(1-0"):  # its two F = 1 levels mix, so these are the catalogue's
        catalogue = np.array([0.100, 0.491, 0.986] if upper == 1.5 else [0.100, 0.197, 0.491])
        expected, within = list(catalogue / catalogue.sum()), 0.003
    ours = sorted(share for _, share in PARTS[name])
    assert ours == pytest.approx(sorted(expected)[-len(ours) :], abs=within)


def test_so_do_those_with_two_nuclei_and_those_of_ammonia():
    outer = shares(1, 0, 1)
    expected = [
        outer[f1, 1] * sum(share for (upper, _), share in shares(f1, 1, 1).items() if upper == f)
        for f1, f in ((1, 0), (1, 2), (1, 1), (2, 2), (2, 3), (2, 1), (0, 1))
    ]
    assert [share for _, share in PARTS["N2H+(1-0)"]] == pytest.approx(expected)
    for j in range(1, 7):
        name = f"NH3({j},{j})"
        main = sum(share for ghz, share in PARTS[name] if abs(ghz - GHZ[name]) < 2e-4)
        expected = sum(share for (f, g), share in shares(j, j, 1).items() if f == g)
        assert main == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("name", "mhz"),
    [
        ("HCN(1-0)", [88630.4156, 88631.8475, 88633.9357]),
        ("HCN(3-2)", [265884.8912, 265886.1886, 265886.4339, 265886.4999, 265888.5221]),
        ("H13CN(1-0)", [86338.7352, 86340.1666, 86342.2543]),
        ("C17O(1-0)", [112358.988]),
        ("CN(1-0,J=1/2-1/2)", [113123.369, 113144.157, 113170.492, 113191.278]),
        ("CN(2-1,J=3/2-1/2)", [226632.190, 226659.558, 226663.693, 226679.311]),
        ("CN(3-2,J=7/2-5/2)", [340247.770, 340248.544, 340261.7734, 340264.949]),
        ("CCH(1-0,J=1/2-1/2)", [87401.989, 87407.165, 87446.470]),
    ],
)
def test_components_are_where_the_catalogues_have_them(name, mhz):
    ours = np.array(PARTS[name])[:, 0] * 1e3
    assert np.abs(np.subtract.outer(mhz, ours)).min(axis=1).max() < 0.004


def test_an_unsplit_frequency_is_the_mean_of_its_components():
    for name, parts in PARTS.items():
        if parts and name[:2] not in ("CN", "CC", "CH"):
            ghz, share = np.array(parts).T
            assert ghz @ share == pytest.approx(GHZ[name], rel=0.02 / 3e5), name
