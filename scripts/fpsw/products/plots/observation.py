"""Every figure of one observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, State
from fpsw.datasets.cut import usable_parts
from fpsw.datasets.stored_model import polynomial_order
from fpsw.facts.board import Board, read_boards
from fpsw.facts.codec import read
from fpsw.facts.injection import InjectionReport
from fpsw.products.plots import baseline, checks, dumps, flags, noise, spectra
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.decomposition import decomposition
from fpsw.products.plots.thinning import of_board

MIN_ON_DUMPS = 3  # for figures of how the dumps vary


def plot_summary(sheet: Sheet, spectrum: xr.Dataset, average: xr.Dataset) -> None:
    """The average, and the spectra of each board."""
    spectra.combined_spectrum(sheet, average, "average")
    for board, facts in read_boards(Board, spectrum.attrs).items():
        spectra.board_spectra(sheet, spectrum, board, facts)


def plot_diagnostics(
    sheet: Sheet,
    binned: xr.Dataset,
    x: xr.Dataset,
    godec: xr.Dataset,
    spectrum: xr.Dataset,
    injection: Mapping[str, Any] | None,
) -> None:
    """Every figure that `plot_summary` leaves out. Of lazy stores it holds one board at a time."""
    boards = read_boards(Board, spectrum.attrs)
    checks.checks(sheet, spectrum, boards, read(InjectionReport, injection) if injection else None)
    checks.choices(sheet, spectrum, boards)
    maps = {}
    for board, facts in boards.items():
        baseline.removed(sheet, spectrum, board, facts.drift)
        stored = of_board(x, board, "X", "frequency", "state")
        maps[board] = flags.flag_map(binned, board, stored["X"])
        if np.isfinite(of_board(spectrum, board, "godec")["godec"]).any():
            decomposition(sheet, board, stored, godec)
            del stored  # makes room for Y
            _noise_figures(sheet, board, x, godec, spectrum)
    flags.flags(sheet, maps)


def _noise_figures(
    sheet: Sheet, board: int, x: xr.Dataset, godec: xr.Dataset, spectrum: xr.Dataset
) -> None:
    stored = of_board(x, board, "Y", *dumps.BY_DUMP, *dumps.BY_CHANNEL)
    good, channels = usable_parts(stored)
    if (stored["state"][good] == State.ON).sum() < MIN_ON_DUMPS:
        return
    cleaned = {"unbiased": dumps.unbiased_dumps(stored, spectrum, board)}
    cleaned["godec"] = of_board(godec, board, "t_ast")["t_ast"]
    final = of_board(spectrum, board, "line_mask", "unbiased_err", "godec_response", "theta")
    line = final["line_mask"] == 1
    own = dumps.Dumps(stored, cleaned, line, polynomial_order(spectrum.attrs))
    frequency, matrices = dumps.correlations(own, np.sort(channels))
    noise.covariances(sheet, board, frequency, matrices)
    noise.histogram(sheet, board, matrices)
    error = _typical(final["unbiased_err"][~line])
    response = _typical(final["godec_response"][~line & (final["theta"] == 0)])
    noise.noise_against_time(sheet, board, *dumps.scatters(own, np.sort(channels)), error, response)


def _typical(values: Floats) -> float:
    """The rms of those that are finite, which is what a scatter measures."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan
