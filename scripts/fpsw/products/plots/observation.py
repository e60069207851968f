"""Every figure of one observation."""

import numpy as np

from fpsw.arrays import State
from fpsw.facts.injection import InjectionReport
from fpsw.method.numerics.statistics import rms
from fpsw.products.plots import baseline, checks, dumps, flags, noise, spectra
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.decomposition import decomposition
from fpsw.results.binned import BinnedScan
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.spectra import BoardSpectra, GodecParts

MIN_ON_DUMPS = 3  # for figures of how the dumps vary


def plot_summary(sheet: Sheet, boards: BoardSpectra, average: CombinedSpectrum) -> None:
    """The average, and the spectra of each board."""
    spectra.combined_spectrum(sheet, average)
    for board in boards.numbers:
        spectra.board_spectra(sheet, boards, board)


def plot_diagnostics(
    sheet: Sheet,
    binned: BinnedScan,
    x: CalibratedScan,
    godec: GodecParts,
    final: BoardSpectra,
    injection: InjectionReport | None,
) -> None:
    """Every figure that `plot_summary` leaves out. Of lazy stores it holds one board at a time."""
    checks.checks(sheet, final, injection)
    checks.choices(sheet, final)
    maps = {}
    for board in final.numbers:
        baseline.removed(sheet, final, board)
        matrix = x.arrays(board).X
        maps[board] = flags.flag_map(binned, board, matrix)
        if np.isfinite(final.arrays(board).godec).any():
            decomposition(sheet, board, x.arrays(board), matrix, godec.arrays(board))
            del matrix  # makes room for Y
            _noise_figures(sheet, board, x, godec, final)
    flags.flags(sheet, maps)


def _noise_figures(
    sheet: Sheet, board: int, x: CalibratedScan, godec: GodecParts, final: BoardSpectra
) -> None:
    stored = x.arrays(board).updated(Y=x.arrays(board).Y)  # read once
    good, channels = stored.usable_parts()
    if (stored.state[good] == State.ON).sum() < MIN_ON_DUMPS:
        return
    cleaned = {"unbiased": dumps.unbiased_dumps(stored, final.estimator(board))}
    cleaned["godec"] = godec.arrays(board).t_ast
    spectrum = final.arrays(board)
    line = spectrum.line_mask == 1
    by_method = dumps.DumpsByMethod(stored, cleaned, line, final.header.settings.polynomial_order)
    frequency, matrices = dumps.correlations(by_method, np.sort(channels))
    noise.covariances(sheet, board, frequency, matrices)
    noise.histogram(sheet, board, matrices)
    error = rms(spectrum.unbiased_err[~line])
    response = rms(spectrum.godec_response[~line & (spectrum.theta == 0)])
    scatters = dumps.scatters(by_method, np.sort(channels))
    noise.noise_against_time(sheet, board, *scatters, error, response)
