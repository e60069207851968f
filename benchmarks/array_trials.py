"""Seeded maps by an array that has one fault, reduced by fpsw and in the conventional way.

The simulation and the conventional map share no code with fpsw.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, Floats, Ints
from fpsw.simulate import clumps
from fpsw.simulate.clumps import Clump
from fpsw.stages.table import CUBE
from map_trials import chain
from tables import print_table

CO, BEAM, CHANNEL, DUMP = 115.2712018, 14.0, 3.9e-4, 0.2
T_ATM, T_RX, TAU = 273.0, 60.0, 0.15
WHERE = {"source": "A", "ra": 83.8, "dec": 60.0, "site_longitude": -97.3, "site_latitude": 19.0}
WHERE |= {"site_height": 4640.0, "beam": BEAM, "frame": "LSRK"}
CLUMPS = Clump(0, 0, 40, 6.0, 0, 5.0), Clump(25, -18, 10, 12.0, 3, 4.0)


@dataclass(frozen=True)
class Seen:
    """What a fault may depend on. All broadcast to (pixel, dump, channel)."""

    pixel: Ints
    time: Floats  # s
    row: Ints  # of the map, from 0; -1 at the reference
    stay: Ints  # at the reference, from 0; -1 in the map
    km_s: Floats

    def line(self, km_s: Floats | float, fwhm: float) -> Floats:
        return np.asarray(16.0 ** -(((self.km_s - km_s) / fwhm) ** 2))


@dataclass(frozen=True)
class Array:
    """A square array, two beams from pixel to pixel, that has a reference after every other row."""

    sky: tuple[Clump, ...] = CLUMPS
    side: int = 3  # pixels
    size: float = 120.0  # arcsec
    row_step: float = 7.5
    channels: int = 128
    throw: float = 900.0
    middle: tuple[float, float] = (0.0, 0.0)  # arcsec from the source
    start: str = "2019-11-26T07:00:00"
    # The faults.
    pointing: tuple[float, float] = (0.0, 0.0)  # arcsec by which the dish is off its log
    lag: float = 0.0  # s by which the dish is ahead of its log
    coupling: Callable[[Seen], Any] = lambda at: 1.0  # to the source
    load: Callable[[Seen], Any] = lambda at: 1.0  # times its true power
    gain: Callable[[Seen], Any] = lambda at: 1.0
    added: Callable[[Seen], Any] = lambda at: 0.0  # K

    @property
    def frequency(self) -> Floats:
        return CO + CHANNEL * (np.arange(self.channels) - self.channels // 2)

    def true(self, place: Floats, beam: float, frequency: Floats) -> Floats:
        """(..., channel), at places (..., 2)."""
        seen = clumps.coupling(self.sky, place.reshape(-1, 2), beam)
        return (seen @ clumps.spectra(self.sky, CO, frequency, CHANNEL)).reshape(
            *place.shape[:-1], -1
        )

    def observed(self, seed: int) -> xr.Dataset:
        """In the neutral layout."""
        random, along = np.random.default_rng(seed), np.arange(0, self.size + 1, 4.0)
        norths = np.arange(0, self.size + 1, self.row_step) - self.size / 2
        legs = [reference := np.tile([self.throw, 0, 0, -1], (12, 1))]
        for n, north in enumerate(norths):
            east, speed = (along - self.size / 2)[:: (-1) ** n], (-1) ** n * 4 / DUMP
            legs += [np.column_stack(np.broadcast_arrays(east, north, speed, n))]
            legs += [reference] * (n % 2 or n == len(norths) - 1)
        east, north, speed, row = np.concatenate(legs).T
        on = row >= 0
        time = DUMP * np.arange(len(on)) + 2 * np.cumsum(np.diff(on, prepend=False))
        stay = np.where(on, -1, np.cumsum(np.diff(on, prepend=False)) // 2)
        grid = 2 * BEAM * (np.arange(self.side) - (self.side - 1) / 2)
        feeds = (grid[:, None] + 1j * grid).reshape(-1, 1) * np.exp(1j * random.uniform(0.1, 1.4))
        track = east + 1j * north + feeds + on * complex(*self.middle)
        dish = track + self.lag * speed + complex(*self.pointing)
        sky = self.true(np.stack([dish.real, dish.imag], axis=-1), BEAM, self.frequency)
        sky *= (on | (self.throw < self.size))[:, None]

        pixel, across = np.arange(len(feeds))[:, None, None], np.linspace(-1, 1, self.channels)
        km_s = C_KM_S * (1 - self.frequency / CO)
        at = Seen(pixel, time[:, None], row[:, None], stay[:, None], km_s)
        clear = np.exp(-TAU * (1 + 0.02 * np.sin(at.time / 37 + seed)))
        bandpass = 1 + 0.2 * np.cos(2 * across + pixel / 9)
        wave = 3e-4 * np.sin(at.time / 23 + pixel) * np.sin(9 * across + seed + pixel)
        power = clear * (sky * self.coupling(at) + self.added(at) - T_ATM) + T_ATM + T_RX
        power *= bandpass * (1 + wave) * self.gain(at)
        power *= 1 + random.standard_normal(power.shape) / np.sqrt(CHANNEL * 1e9 * DUMP)
        data = {
            "power": (("board", "time", "channel"), power),
            "hot": (("board", "channel"), (bandpass * (T_ATM + T_RX) * self.load(at))[:, 0]),
            "frequency": ("channel", self.frequency),
            "state": ("time", on.astype(int)),
            "dx": (("board", "time"), track.real),
            "dy": (("board", "time"), track.imag),
            "exposure": DUMP,
        }
        dates = np.datetime64(self.start, "ms") + (1e3 * time).astype("timedelta64[ms]")
        return xr.Dataset(data, {"time": dates, "board": 1 + pixel.ravel()}, WHERE)

    def reduced(self, seed: int = 0, **keys: Any) -> xr.Dataset:
        return chain(self.observed(seed), **keys)[CUBE]


def conventional(data: xr.Dataset, place: Floats) -> Floats:
    """(place, channel). As in lmtoy, each dump loses its neighbouring references and a constant,
    and is weighted by its rms. The kernel is a Gaussian of half a beam."""
    on, power = data["state"].values == 1, data["power"].values
    stay = np.cumsum(np.diff(on, prepend=False)) // 2
    means = np.stack([power[:, ~on & (stay == n)].mean(axis=1) for n in np.unique(stay[~on])], 1)
    off = (means[:, stay[on]] + means[:, stay[on] + 1]) / 2
    kelvin = T_ATM * (power[:, on] - off) / (data["hot"].values[:, None] - off)
    ends = np.abs(np.linspace(-1, 1, power.shape[2])) > 0.75
    kelvin -= kelvin[..., ends].mean(axis=2, keepdims=True)
    east, north = (data[name].values[:, on].ravel() for name in ("dx", "dy"))
    near = 16.0 ** -(((place[:, :1] - east) ** 2 + (place[:, 1:] - north) ** 2) / (BEAM / 2) ** 2)
    near /= kelvin[..., ends].var(axis=2).ravel()
    return np.asarray(near @ kelvin.reshape(len(east), -1) / near.sum(axis=1, keepdims=True))


def scored(array: Array, cube: xr.Dataset, data: xr.Dataset | None = None) -> dict[str, float]:
    """Within 50 arcsec of the middle: the flux over the truth, and the rms error of a voxel in K.
    With the `data`, also those of the conventional map."""
    place = np.stack(np.meshgrid(cube["x"], cube["y"]), axis=-1).reshape(-1, 2)
    inner, frequency = np.hypot(*(place - array.middle).T) < 50, cube["frequency"].values
    true = array.true(place[inner], np.hypot(BEAM, BEAM / 2), frequency)
    line = np.abs(true).sum(axis=0) > 1e-3 * np.abs(true).sum(axis=0).max()
    ours, error = (cube[key].values.reshape(len(line), -1).T[inner] for key in ("cube", "cube_err"))
    cubes, scores = {"": ours}, {"pulls": float(np.sqrt(np.nanmean(((ours - true) / error) ** 2)))}
    if data is not None:
        channels = np.abs(array.frequency - frequency[:, None]).argmin(axis=1)
        cubes["conventional "] = conventional(data, place[inner])[:, channels]
    for name, values in cubes.items():
        scores[name + "flux"] = float(np.nansum(values[:, line]) / true.sum())
        scores[name + "error"] = float(np.sqrt(np.nanmean((values - true) ** 2)))
    return scores


def codes(cube: xr.Dataset) -> set[str]:
    """Of its findings, but for the reader's word that the OFF is where it is."""
    return {finding["code"] for finding in cube.attrs["findings"]} - {"off_near_source"}


SOUND = Array()
# Each with the finding that should tell of it.
FAULTS: dict[str, tuple[Array, str | None]] = {
    "None": (SOUND, None),
    "None, on a maser of 500 K": (replace(SOUND, sky=(Clump(3, 5, 1, 1e5, 0, 3.0),)), None),
    "Two pixels see 0.6 of the sky": (
        replace(SOUND, coupling=lambda at: 1 - 0.4 * np.isin(at.pixel, (1, 4))),
        "board_gain_corrected",
    ),
    "One pixel's load reads twice too high": (
        replace(SOUND, load=lambda at: 1 + (at.pixel == 4)),
        "board_gain_corrected",
    ),
    "One pixel's gain is 1.6 in one row": (
        replace(SOUND, gain=lambda at: 1 + 0.6 * (at.pixel == 4) * (at.row == 8)),
        "rows_contradicted",
    ),
    "20 K of interference in one row of all pixels": (
        replace(SOUND, added=lambda at: 20 * (at.row == 7) * at.line(30, 3)),
        "rows_contradicted",
    ),
    "The same, on the line": (
        replace(SOUND, added=lambda at: 20 * (at.row == 7) * at.line(1, 3)),
        "rows_contradicted",
    ),
    "The same, in one reference": (
        replace(SOUND, added=lambda at: 20 * (at.stay == 3) * at.line(1, 3)),
        "references_contradicted",
    ),
    "A birdie of 30 K moves in two pixels": (
        replace(SOUND, added=lambda at: 30 * (at.pixel % 4 == 2) * at.line(-30 + at.time / 30, 1)),
        "birdie_in_references",
    ),
    "The positions lag by 0.2 s": (replace(SOUND, lag=0.2), "positions_lag"),
    "The reference is on the source": (replace(SOUND, throw=0.0), "reference_on_source"),
    "A ripple of 0.3 K between map and reference": (
        replace(SOUND, added=lambda at: 0.3 * (at.row >= 0) * np.sin(at.km_s / 4 + at.pixel / 4)),
        "steady_ripple",
    ),
    "The same, of one cycle in the band": (
        replace(SOUND, added=lambda at: 0.3 * (at.row >= 0) * np.sin(at.km_s / 21 + 1)),
        "steady_ripple",
    ),
    "One pixel's baseline waves by 2 K": (
        replace(
            SOUND,
            added=lambda at: (
                2 * (at.row >= 0) * (at.pixel == 4) * np.sin((at.km_s / 33 + 0.7) ** 2)
            ),
        ),
        "steady_ripple",
    ),
}


def faulty(seed: int, fault: str) -> dict[str, float]:
    array, code = FAULTS[fault]
    data = array.observed(seed)
    cube = chain(data)[CUBE]
    told = {"told": code in codes(cube), "other": bool(codes(cube) - {code})}
    return scored(array, cube, data) | told


def table(run: Callable[..., dict[str, np.ndarray]], seeds: int) -> None:
    rows = []
    for fault, (_, code) in FAULTS.items():
        s = run(faulty, seeds, fault=fault)
        cells = [f"{100 * (s[key].mean() - 1):+.1f}" for key in ("flux", "conventional flux")]
        cells += [f"{1e3 * s[key].mean():.0f}" for key in ("error", "conventional error")]
        told = f"{s['told'].sum():.0f}" if code else ""
        rows.append([fault, *cells, f"{s['pulls'].mean():.2f}", told, f"{s['other'].sum():.0f}"])
    heads = ["Flux bias, %", "Conventional", "Voxel error, mK", "Conventional", "Voxel pulls"]
    print_table([f"Fault, in {seeds} maps", *heads, "Named", "With another finding"], rows)
