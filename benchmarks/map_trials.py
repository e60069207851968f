"""Seeded trials of scans across a point source, scored against the simulator's truth."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import curve_fit

import fpsw
from fpsw.arrays import C_KM_S, Floats
from fpsw.readers.neutral import scan as neutral
from fpsw.settings.model import Settings, checked
from fpsw.simulate.patterns import BEAM, MAPS, switching
from fpsw.simulate.scanning import Source, scanned_series
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from fpsw.stages.table import CUBE, INTEGRATE
from in_memory import Stores

Scores = dict[str, float]
LINE, WINDOW = Line(129.9, 0.3, 200.0), (129.77, 130.03)
OTHER = Source(30.0, -22.0, (Line(130.7, 0.3, 200.0),))


def area(line: Line) -> float:
    return float(line.peak * line.fwhm * np.sqrt(np.pi / 4 / np.log(2)))


def chain(data: xr.Dataset, **keys: Any) -> Stores:
    settings = checked(Settings, {"r": 0, "k": 0} | keys, "trial")
    return Stores(
        neutral.open_scan(data, "map", settings), neutral.open_loads(data, "map"), settings
    )


def simulated(seed: int, pattern: str, others: Sequence[Source] = (), **changes: Any) -> xr.Dataset:
    scenario = replace(replace(CO43, seed=seed, lines=(LINE,)), **changes)
    return scanned_series(scenario, MAPS[pattern](), others)


def point_source(cube: xr.Dataset, source: Source) -> tuple[float, float]:
    """By a Gaussian fit to its line's channels: its flux over the truth, and how many beams away
    it lies. The fit's width is free, so the flux owes nothing to the beam that is stated."""
    (line,), frequency = source.lines, cube["frequency"].values
    within = np.abs(frequency / line.centre - 1) * C_KM_S < 1.5 * line.fwhm
    speeds = within * cube["width"].values / frequency * C_KM_S
    image = np.tensordot(speeds[within], cube["cube"].values[within], 1)
    east, north = np.meshgrid(cube["x"].values - source.east, cube["y"].values - source.north)
    near = (np.hypot(east, north) < 1.8 * BEAM) & np.isfinite(image)

    def model(place: Floats, flux: float, dx: float, dy: float, fwhm: float) -> Floats:
        square = (place[0] - dx) ** 2 + (place[1] - dy) ** 2
        return np.asarray(flux * (BEAM / fwhm) ** 2 * 16.0 ** (-square / fwhm**2))

    fit = curve_fit(
        model, np.array([east[near], north[near]]), image[near], [area(line), 0, 0, BEAM]
    )[0]
    return float(fit[0] / area(line)), float(np.hypot(*fit[1:3]) / BEAM)


def stripes(image: Floats, empty: Floats) -> float:
    """The rms of the rows' means."""
    rows = np.ma.masked_invalid(np.where(empty, image, np.nan)).mean(axis=1)
    return float(np.sqrt(np.mean(rows**2)))


def mapped(seed: int, pattern: str, drift: float) -> Scores:
    """The line's window is declared."""
    data = simulated(seed, pattern, drift=drift)
    stages = chain(data, line_windows=[WINDOW])
    spectrum, cube = stages[INTEGRATE].isel(board=0), stages[CUBE]
    line, *false = spectrum.attrs["boards"]["1"]["lines"]
    flux, miss = point_source(cube, Source(0, 0, (LINE,)))
    empty = np.hypot(*np.meshgrid(cube["x"], cube["y"])) > 2.2 * BEAM
    ours, error, theirs = (
        cube[name].values[0] for name in ("moment0", "moment0_err", "moment0_conventional")
    )
    empty &= error < 2 * np.nanmedian(error)
    pulls = (spectrum["unbiased"] - data["truth"][0]) / spectrum["unbiased_err"]
    return {
        "flux": line["flux_k_km_s"] / area(LINE),
        "flux_pull": (line["flux_k_km_s"] - area(LINE)) / line["flux_err_k_km_s"],
        "channel_pull2": float(np.mean(pulls.values**2)),
        "false": len(false) + len(cube.attrs["cube"]["bands"][0]["sources"]) - 1,
        "cube_flux": flux,
        "miss": miss,
        "voxel_pull2": float(np.nanmean((cube["cube"] / cube["cube_err"]).values[:, empty] ** 2)),
        "moment_pull2": float(np.mean((ours / error)[empty] ** 2)),
        "stripes2": stripes(ours, empty) ** 2,
        "conventional2": stripes(theirs, empty) ** 2,
    }


def second_source(seed: int, pattern: str, other: Source = OTHER) -> Scores:
    """Nothing is declared."""
    stages = chain(simulated(seed, pattern, [other]))
    flux, miss = point_source(stages[CUBE], other)
    lines = stages[INTEGRATE].attrs["boards"]["1"]["lines"]
    centre = lines[0]["flux_k_km_s"] / area(LINE) if lines else 0.0
    return {"flux": flux, "miss": miss, "centre": centre, "false": len(lines) - 1}


def slews(seed: int) -> Scores:
    """A position-switched scan with its offsets, and without them."""
    line = replace(LINE, peak=0.03)
    data = scanned_series(replace(CO43, seed=seed, lines=(line,)), switching(30))
    scores: Scores = {}
    for name, own in (("with", data), ("without", data.drop_vars(["dx", "dy"]))):
        result = fpsw.reduce(own, line_windows=[WINDOW], r=0, k=0).isel(board=0)
        facts, miss = result.attrs["boards"]["1"], (result["unbiased"] - data["truth"][0]).values
        flux, error = (facts["lines"][0][key] for key in ("flux_k_km_s", "flux_err_k_km_s"))
        scores |= {
            f"{name} error2": float(np.mean(miss**2)),
            f"{name} pull2": float(np.mean((miss / result["unbiased_err"].values) ** 2)),
            f"{name} flux": flux / area(line),
            f"{name} flux_pull": (flux - area(line)) / error,
            f"{name} t_off": facts["t_off_s"],
        }
    return scores
