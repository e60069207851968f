"""Simulated DESHIMA data, chopped or scanned, laid out as DEMS."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.simulate.patterns import Pattern
from fpsw.simulate.sky import Line, wander

RATE = 160.0  # dumps a second
RESOLUTION = 500.0  # a filter's frequency over its width
AIR = 273.15  # K
START = np.datetime64("2024-08-01T03:00:00", "ns")
ASTE = (2230817.2, -5440188.0, -2475718.8)  # m from the Earth's centre
RA, DEC = 300.0, -30.0
CHOP = 8  # dumps in each beam
OPACITY_DRIFT = (0.02, 20.0)  # rms, and memory in s
OTHER_DETECTORS = ("wideband", "blind")


@dataclass(frozen=True)
class Bank:
    """Filters in no order, with uneven steps and noise. Two nearly coincide."""

    frequency: Floats  # GHz
    noise: Floats  # K in one dump; NaN in a dead filter

    @classmethod
    def drawn(cls, filters: int = 64, low: float = 330.0, seed: int = 0) -> "Bank":
        random = np.random.default_rng(seed)
        place = np.arange(filters) + random.uniform(-0.35, 0.35, filters)
        place[filters // 4] = place[filters // 4 + 1] - 0.01
        noise = 0.15 * random.lognormal(0, 0.4, filters)
        noise[5::16], noise[10::32] = np.nan, 1.5
        order = random.permutation(filters)
        return cls(low * np.exp(place / RESOLUTION)[order], noise[order])

    def seen(self, lines: Sequence[Line], continuum: float = 0.0) -> Floats:
        """T_A* in each filter, which is taken as a box."""
        width = float(np.median(self.frequency)) / RESOLUTION
        spectra = (line.mean_over(self.frequency, width) for line in lines)
        return sum(spectra, np.full(len(self.frequency), continuum))

    def brightness(self, time: Floats, source: Floats, seed: int) -> Floats:
        """Through a drifting sky, which has a line of its own. `source` is (dump, filter)."""
        random = np.random.default_rng(seed)
        across = (self.frequency - self.frequency.min()) / np.ptp(self.frequency)
        opacity = 0.15 + 0.6 * across**4 + 0.2 / (1 + ((across - 0.7) / 0.02) ** 2)
        passed = np.exp(-np.outer(1 + wander(random, time, *OPACITY_DRIFT), opacity))
        return AIR + passed * (source - AIR) + self.noise * random.standard_normal(passed.shape)


def chopped(
    bank: Bank,
    source: Floats,
    nods: Sequence[float] = (5.0,) * 8,
    imbalance: float = 1.0,
    seed: int = 0,
) -> xr.DataArray:
    """`nods` are in s, ON first, each with a move of 0.5 s. Beam B is `imbalance` K the warmer."""
    labels = [own for nod in range(len(nods)) for own in (("ON", "OFF")[nod % 2], "TRAN")]
    state = np.repeat(labels, [round(own * RATE) for nod in nods for own in (nod, 0.5)])
    dump = np.arange(len(state))
    in_b = dump // CHOP % 2 == 1
    on_source = np.where(in_b, state == "OFF", state == "ON")
    kelvin = bank.brightness(dump / RATE, np.outer(on_source, source), seed)
    kelvin[in_b] += imbalance * (1 + 0.3 * np.sin(7 * bank.frequency))
    kelvin[np.isin(dump % CHOP, (0, CHOP - 1))] += 2.0  # the chopper's edge
    east = np.select([state == "ON", state == "OFF"], [117.0, -117.0])
    data = as_dems(bank, kelvin, Pattern(dump / RATE, np.outer(east, [1, 0]), 1 / RATE, state))
    return data.assign_coords(beam=("time", np.where(in_b, "B", "A")))


def scanned(
    bank: Bank, source: Floats, pattern: Pattern, beam: Floats | float, seed: int = 0
) -> xr.DataArray:
    """`beam` is the FWHM in arcsec, of all filters or of each."""
    coupling = 16.0 ** -((np.hypot(*pattern.offset.T)[:, None] / beam) ** 2)
    return as_dems(bank, bank.brightness(pattern.time, coupling * source, seed), pattern, beam)


def as_dems(
    bank: Bank, kelvin: Floats, pattern: Pattern, beam: Floats | float = 0.0
) -> xr.DataArray:
    def by_time(values: object, unit: str | None = None) -> xr.Variable:
        return xr.Variable("time", np.full(len(kelvin), values), {"units": unit} if unit else {})

    def by_detector(values: Floats | float, unit: str) -> xr.Variable:
        own = values * np.ones(len(bank.frequency))
        return xr.Variable("chan", np.append(own, own[: len(OTHER_DETECTORS)]), {"units": unit})

    data = np.column_stack([kelvin, kelvin[:, : len(OTHER_DETECTORS)] + 30])
    east, north = pattern.offset.T / 3600
    coords = {
        "time": START + (pattern.time * 1e9).astype("m8[ns]"),
        "chan": np.arange(data.shape[1]),
        "mask": (("time", "chan"), np.zeros(data.shape, bool)),
        "state": by_time("SCAN" if pattern.state is None else pattern.state),
        "beam": by_time("A"),
        "lon": by_time(RA + east / np.cos(np.radians(DEC + north)), "deg"),
        "lat": by_time(DEC + north, "deg"),
        "lon_origin": by_time(RA, "deg"),
        "lat_origin": by_time(DEC, "deg"),
        "frame": "fk5",
        "temperature": by_time(AIR, "K"),
        "exposure": xr.Variable((), pattern.exposure, {"units": "s"}),
        "d2_mkid_type": ("chan", ["filter"] * len(bank.frequency) + list(OTHER_DETECTORS)),
        **dict.fromkeys(
            ("frequency", "d2_mkid_frequency"), by_detector(bank.frequency * 1e9, "Hz")
        ),
        **dict.fromkeys(("beam_major", "beam_minor"), by_detector(beam / 3600, "deg")),
        "bandwidth": by_detector(0.0, "Hz"),
    }
    attrs = {"long_name": "Brightness", "units": "K", "object": "SIM", "project": "test/sim"}
    attrs |= {"telescope_name": "ASTE", "simulated": "true"}
    dish = {"telescope_diameter": 10.0, "telescope_coordinates": ASTE}
    return xr.DataArray(data, coords, ("time", "chan"), "DEMS", attrs | dish)
