"""Fluxes within apertures of simulated SEQUOIA maps, against the clumps' closed form."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

import fpsw
from cloud_trials import routed, truth
from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate import clumps
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SIDEREAL_DAY, WaresScenario
from map_spectra import BEAM, SMALL
from tables import print_table

RADII = {"½ beam": BEAM / 2, "1 beam": BEAM, "2 beams": 2 * BEAM, "4 beams": 4 * BEAM}
RADII["Whole map"] = 300.0
SUBPIXELS = 21


def cube_of(scenario: WaresScenario, roaches: tuple[int, ...] = (1,), **keys: Any) -> xr.Dataset:
    with TemporaryDirectory() as folder:
        add_observations(Path(folder), [scenario], roaches)
        keys = {"T_atm": 280.0, "velocity": scenario.velocity, "line_width": 20} | keys
        return fpsw.make_cube(folder, obsnum=scenario.obsnum, **keys)


def maps(seed: int) -> Iterator[tuple[str, xr.Dataset, WaresScenario]]:
    """The cloud is faint, or the noise of the hot load would outweigh that of the whole map."""
    cloud = tuple(replace(own, peak=own.peak / 3) for own in clumps.cloud(seed, 120))
    compact = (clumps.Clump(0, 0, 15, 4, 0, 6),)
    base = replace(SMALL, clumps=cloud)
    skies = {
        "Cloud": base,
        "Cloud, references only before and after": routed(base, rows_between=0),
        "The same, in five times the drift": routed(replace(base, drift=5), rows_between=0),
        "Compact, no reference": routed(replace(base, clumps=compact), reference=False),
    }
    for number, (name, scenario) in enumerate(skies.items()):
        yield name, cube_of(replace(scenario, seed=10 * seed + number)), scenario
    galaxy = replace(base, bandwidth=0.4, velocity=1500.0, clumps=clumps.galaxy(0.5, 15))
    yield (
        "Galaxy, 300 km/s wide",
        cube_of(replace(galaxy, seed=10 * seed + 4), line_width=300),
        galaxy,
    )
    tiles = [
        routed(replace(base, start=base.start + n * SIDEREAL_DAY), rows_between=0, middle=middle)
        for n, middle in enumerate([(-33.0, 0.0), (14.0, 9.0), (63.0, -14.0)])
    ]
    cubes = (cube_of(replace(tile, seed=10 * seed + 5 + n)) for n, tile in enumerate(tiles))
    yield "Cloud, mosaic of three tiles", fpsw.combine(cubes), base


def true_mean(cube: xr.Dataset, scenario: WaresScenario, radius: float) -> Floats:
    """K in each channel, over what the moment map has of a circle around the source."""
    steps = ((np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5) * cube.attrs["cube"]["pixel_arcsec"]
    east, north = (cube[key].values[:, None] + steps for key in "xy")
    share = (np.hypot(east, north[..., None, None]) < radius).mean(axis=(1, 3))
    share *= np.isfinite(cube["moment0"].values[0])
    return np.tensordot(truth(cube, scenario), share / share.sum(), 2)


def scored(cube: xr.Dataset, scenario: WaresScenario, radius: float) -> tuple[float, float, float]:
    """The flux over the truth, its pull, and the mean square pull of the channels."""
    spectrum = fpsw.aperture(cube, radius)
    frequency, line = spectrum["frequency"].values, spectrum.attrs["lines"][0]
    kelvin = np.interp(frequency, cube["frequency"], true_mean(cube, scenario, radius))
    within = (frequency >= line["window_ghz"][0]) & (frequency <= line["window_ghz"][1])
    true = kelvin @ (within * C_KM_S * spectrum["width"].values / frequency)
    pulls = (spectrum["unbiased"].values - kelvin) / spectrum["unbiased_err"].values
    miss = line["flux_k_km_s"] - true
    return 1 + miss / true, miss / line["flux_err_k_km_s"], float(np.mean(pulls**2))


def trials(count: int) -> dict[str, Floats]:
    """By the kind of map: (seed, radius, score)."""
    scores: dict[str, list[Any]] = {}
    for seed in range(count):
        for name, cube, scenario in maps(seed):
            scores.setdefault(name, []).append([scored(cube, scenario, r) for r in RADII.values()])
    return {name: np.array(own) for name, own in scores.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    count, rows = parser.parse_args().trials, []
    for name, scores in trials(count).items():
        ratio, pull, square = scores.T
        channels, whole = square.mean(axis=1) ** 0.5, 100 * (ratio[-1] - 1)
        rows.append(
            [
                name,
                *(f"{own:.2f}" for own in (pull**2).mean(axis=1) ** 0.5),
                f"{channels.min():.2f} to {channels.max():.2f}",
                f"{whole.mean():+.1f} ± {whole.std(ddof=1) / count**0.5:.1f}",
            ]
        )
    print_table(
        [f"Flux pulls of {count} maps", *RADII, "Channel pulls", "Whole map's bias, %"], rows
    )


if __name__ == "__main__":
    main()
