"""The paper's measures of noise."""

import numpy as np

from fpsw.arrays import Bools, Floats


def line_free_scatter(spectrum: Floats, line: Bools) -> float:
    """The paper's noise figure: the standard deviation across channels outside the lines."""
    free = spectrum[~line & np.isfinite(spectrum)]
    return float(free.std()) if len(free) > 1 else np.nan


def correlation(dumps: Floats) -> Floats:
    """The channel covariance of time-series spectra, scaled to a unit diagonal."""
    centred = np.ma.masked_invalid(dumps).anom(axis=0).filled(0.0)
    norm = np.linalg.norm(centred, axis=0)
    centred /= np.where(norm > 0, norm, np.nan)
    return centred.T @ centred


def noise_against_time(dumps: Floats, exposure: Floats, line: Bools) -> tuple[Floats, Floats]:
    """On-source time, and the line-free scatter of the mean of the dumps up to then."""
    free = dumps[:, ~line] if (~line).sum() > 1 else dumps
    ends = np.unique(np.geomspace(1, len(free), 60).round().astype(int)) - 1
    sums = np.nancumsum(free, axis=0)[ends]
    counts = np.cumsum(np.isfinite(free), axis=0)[ends]
    means = np.ma.masked_array(sums / np.maximum(counts, 1), counts == 0)
    return np.cumsum(exposure)[ends], means.std(axis=1).filled(np.nan)
