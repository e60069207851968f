"""Every figure of one observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.method import diagnostics
from fpsw.method.gaps import filled
from fpsw.method.integration import less_baseline, on_minus_off
from fpsw.products.plots import baseline, canvas, checks, noise, spectra
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.decomposition import decomposition
from fpsw.stages.layout import Arrays, board_arrays, each_board, spread
from fpsw.stages.matrix import cut
from fpsw.stages.spectrum import polynomial_order

MAX_COVARIANCE_CHANNELS = 256  # more are averaged down for the covariance figures
MIN_ON_DUMPS = 3  # for figures of how the dumps vary


def plot_observation(
    sheet: Sheet, stores: Mapping[str, xr.Dataset], injection: dict[str, Any] | None
) -> None:
    spectrum = stores["spectrum"]
    plot_summary(sheet, spectrum, stores["average"])
    plot_diagnostics(sheet, stores["binned"], stores["x"], stores["godec"], spectrum, injection)


def plot_summary(sheet: Sheet, spectrum: xr.Dataset, average: xr.Dataset) -> None:
    """The average, and the spectra of each board."""
    spectra.combined_spectrum(sheet, average, "average")
    for board, arrays in each_board(spectrum):
        spectra.board_spectra(sheet, board, arrays, spectrum.attrs["boards"][str(board)])


def plot_diagnostics(
    sheet: Sheet,
    binned: xr.Dataset,
    x: xr.Dataset,
    godec: xr.Dataset,
    spectrum: xr.Dataset,
    injection: dict[str, Any] | None,
) -> None:
    """Every figure that `plot_summary` leaves out."""
    checks.checks(sheet, spectrum, injection)
    checks.choices(sheet, spectrum)
    checks.flags(sheet, binned, x)
    for board, arrays in each_board(spectrum):
        baseline.removed(sheet, board, arrays, spectrum.attrs["boards"][str(board)])
        if np.isfinite(arrays["godec"]).any():
            stored, parts = board_arrays(x, board), board_arrays(godec, board)
            decomposition(sheet, board, stored, parts)
            _noise_figures(sheet, board, arrays, stored, parts, polynomial_order(spectrum.attrs))


def _noise_figures(
    sheet: Sheet, board: int, spectrum: Arrays, stored: Arrays, godec: Arrays, order: int | None
) -> None:
    part = cut(stored)
    series, cells = part.series, np.ix_(part.dumps, part.channels)
    if series.on.sum() < MIN_ON_DUMPS:
        return
    raw, line = on_minus_off(series, filled(series)), spectrum["line_mask"][part.channels] == 1
    dumps = {
        "raw": raw,
        "conventional": less_baseline(series, raw, line, order),
        "godec": godec["t_ast"][cells][series.on],
    }
    # Masked channels keep their places, so that the frequency axes stay true.
    places = np.searchsorted(np.sort(stored["frequency"]), series.frequency)
    matrices = {}
    for method, values in dumps.items():
        shape = (len(values), len(stored["frequency"]))
        whole = spread(values, shape, np.arange(len(values)), places)
        matrices[method] = diagnostics.correlation(canvas.shrunk(whole, 1, MAX_COVARIANCE_CHANNELS))
    noise.covariances(sheet, board, np.sort(stored["frequency"]), matrices)
    noise.histogram(sheet, board, matrices)
    curves = {
        method: diagnostics.noise_against_time(dumps[method], series.exposure[series.on], line)
        for method in ("conventional", "godec")
    }
    noise.noise_against_time(sheet, board, curves)
