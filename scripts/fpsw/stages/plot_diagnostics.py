"""Draw the checks of an observation."""

import numpy as np

from fpsw.arrays import State
from fpsw.facts.injection import InjectionReport
from fpsw.method.numerics.statistics import rms
from fpsw.products.place import Place
from fpsw.products.plots import baseline, canvas, checks, cycles, dumps, flags, noise
from fpsw.products.plots.decomposition import decomposition
from fpsw.products.plots.lines import line_figures
from fpsw.results.binned import BinnedScan
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.spectra import BoardSpectra, GodecParts
from fpsw.settings.model import Settings

MIN_ON_DUMPS = 3  # for figures of how the dumps vary


def plot_diagnostics(
    place: Place,
    binned: BinnedScan,
    x: CalibratedScan,
    godec: GodecParts,
    spectra: BoardSpectra,
    average: CombinedSpectrum,
    injection: InjectionReport | None,
    settings: Settings,
) -> None:
    """Every figure that `plot` leaves out. Of lazy stores it holds one board at a time."""
    sheet = canvas.sheet(place, settings.plot_formats, spectra.header.observation)
    checks.checks(sheet, spectra, injection)
    checks.choices(sheet, spectra)
    maps = {}
    for board in spectra.numbers:
        baseline.removed(sheet, spectra, board)
        cycles.cycles(sheet, board, binned, x, spectra, average.facts.lines)
        matrix = x.arrays(board).X
        maps[board] = flags.flag_map(binned, board, matrix)
        if np.isfinite(spectra.arrays(board).godec).any():
            decomposition(sheet, board, x.arrays(board), matrix, godec.arrays(board))
            del matrix  # makes room for Y
            _noise_figures(sheet, board, x, godec, spectra)
    flags.flags(sheet, maps)
    line_figures(sheet, average)


def _noise_figures(
    sheet: canvas.Sheet, board: int, x: CalibratedScan, godec: GodecParts, spectra: BoardSpectra
) -> None:
    stored = x.arrays(board).updated(Y=x.arrays(board).Y)  # read once
    good, channels = stored.usable_parts()
    if (stored.state[good] == State.ON).sum() < MIN_ON_DUMPS:
        return
    cleaned = {"unbiased": dumps.unbiased_dumps(stored, spectra.estimator(board))}
    cleaned["godec"] = godec.arrays(board).t_ast
    spectrum = spectra.arrays(board)
    line = spectrum.line_mask == 1
    by_method = dumps.DumpsByMethod(stored, cleaned, line, spectra.header.settings.polynomial_order)
    frequency, matrices = dumps.correlations(by_method, np.sort(channels))
    noise.covariances(sheet, board, frequency, matrices)
    noise.histogram(sheet, board, matrices)
    error = rms(spectrum.unbiased_err[~line])
    response = rms(spectrum.godec_response[~line & (spectrum.theta == 0)])
    scatters = dumps.scatters(by_method, np.sort(channels))
    noise.noise_against_time(sheet, board, *scatters, error, response)
