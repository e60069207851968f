"""Seeded trials of simulated SEQUOIA maps, from their raw files to their cubes.

The truth is the clumps' closed form, at the places and frequencies that the cube's axes give.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.optimize import curve_fit
from scipy.spatial import KDTree

from fpsw.arrays import C_KM_S, Floats
from fpsw.readers.registry import find_observations, open_observation
from fpsw.simulate import clumps
from fpsw.simulate import wares_timeline as timeline
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SEQUOIA_MAP, SIDEREAL_DAY, WaresScenario
from fpsw.stages.table import CUBE
from in_memory import Stores, stack_cubes
from tables import print_table

Scores = dict[str, float]
CLOUD = replace(SEQUOIA_MAP, channels=256, bandwidth=0.1)
GALAXY = replace(CLOUD, bandwidth=0.8, velocity=1500.0, clumps=clumps.galaxy())
EDGE = 12  # channels at each end of the band, which only some boards have
_METHODS = "moment0", "moment0_conventional"
INNER = 1.25  # times the usual noise: the pixels that all of the array has crossed


def routed(scenario: WaresScenario, **changes: Any) -> WaresScenario:
    assert scenario.route
    return replace(scenario, route=replace(scenario.route, **changes))


def reduced(scenario: WaresScenario, roaches: Sequence[int] = range(4), **keys: Any) -> Stores:
    """With its cube made."""
    with TemporaryDirectory() as folder:
        add_observations(Path(folder), [scenario], roaches)
        ((_, settings),) = find_observations(folder, T_atm=280.0, r=0, k=0, **keys)
        chain = Stores(*open_observation(settings, folder), settings)
        chain[CUBE]
    return chain


def truth(cube: xr.Dataset, scenario: WaresScenario, bank: int = 0) -> Floats:
    """(channel, y, x), in the beam that the cube states. An observation's own is topocentric."""
    place = np.stack(np.meshgrid(cube["x"], cube["y"]), axis=-1).reshape(-1, 2)
    seen = clumps.coupling(scenario.clumps, place, cube.attrs["cube"]["bands"][0]["beam_arcsec"])
    centre = scenario.centre(bank) / (scenario.shift if cube.attrs["frame"] == "LSRK" else 1)
    spectra = clumps.spectra(
        scenario.clumps, centre, cube["frequency"].values, float(cube["width"][0])
    )
    return np.asarray((seen @ spectra).T.reshape(cube["cube"].shape))


def inner(cube: xr.Dataset) -> np.ndarray:
    noise = cube["noise"].values[0]
    return np.asarray(noise < INNER * np.nanquantile(noise, 0.1))


def scored(cube: xr.Dataset, scenario: WaresScenario, bank: int = 0) -> Scores:
    """Of the first line. Fluxes are over the whole truth, also that outside the window."""
    true, frequency = truth(cube, scenario, bank), cube["frequency"].values
    low, high = cube.attrs["cube"]["bands"][0]["lines"][0]["window_ghz"]
    window = (frequency >= low) & (frequency <= high)
    speeds = C_KM_S * cube["width"].values / frequency
    whole, within = (np.tensordot(speeds * own, true, 1) for own in (1, window))
    ours, error = cube["moment0"].values[0], cube["moment0_err"].values[0]
    pulls, seen = (cube["cube"].values - true) / cube["cube_err"].values, np.isfinite(ours)
    ordered = np.sort(whole[seen])
    bright = seen & (whole >= ordered[np.searchsorted(np.cumsum(ordered), 0.05 * ordered.sum())])
    scores = {
        "flux": ours[seen].sum() / whole[seen].sum(),
        "bright": ours[bright].sum() / whole[bright].sum(),
        "masked": cube["masked_moment0"].values[0][seen].sum() / whole[seen].sum(),
        "voxel_pull2": np.nanmean(pulls[window] ** 2),
        "blank_pull2": np.nanmean(pulls[~window] ** 2),
        "moment_pull2": np.nanmean(((ours - within) / error) ** 2),
        "lines": len(cube["moment0"]),
        "warnings": len(cube.attrs["warnings"]),
    }
    # The slope of the image against the truth, in the structure of each range of sizes.
    for name, beams in (("small", (0, 2)), ("large", (2, 8))):
        found, put = (_passed(np.where(seen, own, 0), seen, beams) for own in (ours, whole))
        scores[name] = (found * put)[inner(cube)].sum() / (put**2)[inner(cube)].sum()
    return {key: float(value) for key, value in scores.items()}


def _passed(image: Floats, seen: np.ndarray, beams: tuple[float, float]) -> Floats:
    fine, coarse = (
        gaussian_filter(image, own * 3 / 2.355)
        / gaussian_filter(1.0 * seen, own * 3 / 2.355).clip(1e-9)
        for own in beams
    )
    return np.asarray(fine - coarse)


def row_scatter(cube: xr.Dataset, image: Floats) -> float:
    """The variance of the means of an image's rows, over the pixels that all boards crossed."""
    within = inner(cube)
    rows = np.flatnonzero(within.sum(axis=1) > 0.8 * within.sum(axis=1).max())
    return float(np.var([image[row, within[row]].mean() for row in rows], ddof=1))


def mapped(seed: int, scenario: WaresScenario) -> Scores:
    scenario = replace(scenario, seed=seed)
    if scenario.clumps == CLOUD.clumps:
        scenario = replace(scenario, clumps=clumps.cloud(seed))
    cube = reduced(scenario)[CUBE]
    true, frequency = truth(cube, scenario), cube["frequency"].values
    low, high = cube.attrs["cube"]["bands"][0]["lines"][0]["window_ghz"]
    window = (frequency >= low) & (frequency <= high)
    speeds = C_KM_S * cube["width"].values / frequency * window
    white = _white_noise(scenario, cube)
    scores = scored(cube, scenario)
    for name in _METHODS:
        miss = cube[name].values[0] - np.tensordot(speeds, true, 1)
        scores[name + " rows2"] = row_scatter(cube, miss)
    count = int(window.sum())
    starts = range(0, len(white) - count, max(count // 4, 1))
    sums = (white[start : start + count].sum(axis=0) * speeds.max() for start in starts)
    scores["white rows2"] = float(np.mean([row_scatter(cube, own) for own in sums]))
    miss = (cube["cube"].values - true)[~window][EDGE:-EDGE, inner(cube)]
    scores["noise2"] = float(np.nanmean(miss**2) / np.mean(white[:, inner(cube)] ** 2))
    return scores


def _white_noise(scenario: WaresScenario, cube: xr.Dataset) -> Floats:
    """A cube of the radiometer equation's noise alone: that of the map's dumps, at the simulated
    T_sys, under a plain Gaussian kernel of half a beam."""
    assert scenario.route
    motion = timeline.mapping(scenario, scenario.route)
    flight, random = motion.flight, np.random.default_rng(scenario.seed)
    assert flight
    places, speed = [], np.hypot(*np.gradient(motion.offset, motion.time, axis=0).T)
    for pixel in range(16):
        middle = timeline.saved_dumps(motion, scenario.dump, random)[1]
        middle = middle[motion.mean(1.0 * motion.position, middle, scenario.dump) == 0]
        middle = middle[motion.mean(speed, middle, scenario.dump) < 2 * scenario.route.speed]
        path = flight.sky(timeline.pixel_offset(scenario, pixel, flight.horizon.elevation))
        places.append(np.column_stack([np.interp(middle, motion.time, axis) for axis in path.T]))
    pixels = np.stack(np.meshgrid(cube["x"], cube["y"]), axis=-1).reshape(-1, 2)
    fwhm = flight.beam(scenario.centre(0)) / 2
    near = KDTree(pixels).sparse_distance_matrix(KDTree(np.vstack(places)), 2 * fwhm).tocsr()
    near.data = 16.0 ** -((near.data / fwhm) ** 2)
    sigma = scenario.t_sys / np.sqrt(scenario.bandwidth * 1e9 / scenario.channels * scenario.dump)
    noise = near @ random.normal(0, sigma, (near.shape[1], cube.sizes["channel"]))
    return np.asarray(
        (noise / np.asarray(near.sum(axis=1)).clip(1e-9)).T.reshape(cube["cube"].shape)
    )


def four_nights(seed: int) -> Scores:
    """Two months apart, without Doppler tracking, of a line that is 2.5 channels wide."""
    line = (clumps.Clump(0, 0, 80.0, 5.0, 0, 2.5),)
    base = replace(CLOUD, clumps=line, doppler=False)
    nights = [
        replace(
            base,
            seed=4 * seed + n,
            start=base.start + 60 * n * SIDEREAL_DAY,
            velocity=40 + 0.37 * n,
            clumps=(replace(line[0], velocity=-0.37 * n),),
        )
        for n in range(4)
    ]
    cubes = {str(n): reduced(own)[CUBE] for n, own in enumerate(nights)}
    whole = stack_cubes(cubes, {})

    def noise(cube: xr.Dataset) -> float:
        centre = cube["cube"].sel(x=slice(30, -30), y=slice(-30, 30))
        return float(centre[np.abs(cube["velocity"].values - 40) > 15][EDGE:-EDGE].std())

    def width(cube: xr.Dataset) -> float:
        def model(speed: Floats, peak: float, centre: float, fwhm: float) -> Floats:
            return peak * 16.0 ** -(((speed - centre) / fwhm) ** 2)

        return float(
            curve_fit(
                model, cube["velocity"], cube["mean_spectrum"], [1, 40, 3], nan_policy="omit"
            )[0][2]
        )

    return scored(whole, nights[0]) | {
        "noise": noise(whole) / float(np.mean([noise(own) for own in cubes.values()])),
        "width": width(whole) / float(np.mean([width(own) for own in cubes.values()])),
    }


def tables(run: Callable[..., dict[str, np.ndarray]], seeds: int) -> None:
    def bias(values: np.ndarray) -> str:
        error = values.std(ddof=1) / len(values) ** 0.5
        return f"{100 * (values.mean() - 1):+.1f} ± {100 * error:.1f}"

    skies = {
        "Cloud": CLOUD,
        "Cloud, references only before and after": routed(CLOUD, rows_between=0),
    }
    skies |= {"Galaxy": GALAXY}
    fluxes, noises = [], []
    for name, scenario in skies.items():
        s = run(mapped, seeds, scenario=scenario)
        fluxes.append(
            [name, *(bias(s[key]) for key in ("small", "large", "bright", "flux", "masked"))]
        )
        ratios = [s[key].mean() for key in ("voxel_pull2", "moment_pull2", "noise2")]
        ratios += [s[f"{key} rows2"].mean() / s["white rows2"].mean() for key in _METHODS]
        noises.append(
            [name, *(f"{own**0.5:.2f}" for own in ratios), f"{(s['lines'] - 1).sum():.0f}"]
        )
    heads = ["Under 2 beams", "2 to 8 beams", "Whole source", "Whole map", "Masked moment 0"]
    print_table([f"Flux bias, %, of {seeds} maps", *heads], fluxes)
    heads = ["Voxel pulls", "Moment 0 pulls", "Voxel noise / radiometer", "Row means / white noise"]
    print_table(["", *heads, "The same, conventional", "False lines"], noises)

    s = run(four_nights, max(2, seeds // 4))
    cells = [f"{s[key].mean():.3f}" for key in ("noise", "width")]
    cells += [f"{s[key].mean() ** 0.5:.2f}" for key in ("voxel_pull2", "moment_pull2")]
    heads = ["Noise / one night's", "Line width / one night's", "Voxel pulls", "Moment 0 pulls"]
    print_table(
        ["", *heads, "Flux bias, %"],
        [[f"{len(s['flux'])} sets of four nights", *cells, bias(s["bright"])]],
    )
