"""The paper's measures of noise, and the unbiased estimator's dumps to set beside its two."""

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.blocks import blocks
from fpsw.method.prepare.schedule import run_starts, run_sums
from fpsw.method.prepare.series import Series


def line_free_scatter(spectrum: Floats, line: Bools) -> float:
    """The paper's noise figure: the standard deviation across channels outside the lines."""
    free = spectrum[~line & np.isfinite(spectrum)]
    return float(free.std()) if len(free) > 1 else np.nan


def godec_level(spectrum: Floats, line_or_mask: Bools) -> float:
    """The continuum that stays in GoDec outside its mask. Within it, about twice as much does."""
    free = spectrum[~line_or_mask & np.isfinite(spectrum)]
    return float(free.mean()) if len(free) else np.nan


def correlation(dumps: Floats) -> Floats:
    """The channel covariance of time-series spectra, scaled to a unit diagonal."""
    centred = np.ma.masked_invalid(dumps).anom(axis=0).filled(0.0)
    norm = np.linalg.norm(centred, axis=0)
    centred /= np.where(norm > 0, norm, np.nan)
    return centred.T @ centred


def unbiased_dumps(series: Series, y: Floats, unbiased: Unbiased) -> Floats:
    """Each ON dump less its cycle's OFF, through the map that makes the unbiased spectrum.

    The map is linear, so their mean by `series.shares` is that spectrum. It is the map of the
    whole observation, as GoDec's modes are. `y` has no gaps; the result is NaN where it had.
    """
    sums = run_sums(series.weight * ~series.on, run_starts(series.cycle))
    off = sums @ y / sums.sum(axis=1)[:, None]
    if reference := unbiased.difference.reference:
        wander = series.t_scale * (off - np.average(off, axis=0, weights=series.cycle_weight))
        off += (reference.correction - reference.passing(wander.T).T) / series.t_scale
    on = np.flatnonzero(series.on)
    dumps = np.empty((len(on), y.shape[1]), np.float32)
    for rows in blocks(dumps.shape[::-1]):
        difference = series.t_scale * (off[series.cycle[on[rows]]] - y[on[rows]])
        dumps[rows] = unbiased.apply(difference.T).T / series.response[on[rows], None]
    dumps[~series.valid[on]] = np.nan
    return dumps


def noise_against_time(
    dumps: Floats, exposure: Floats, line: Bools, weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """On-source time, and the line-free scatter of the mean of the dumps up to then."""
    free = dumps[:, ~line] if (~line).sum() > 1 else dumps
    share = np.ones((len(free), 1)) if weight is None else weight[:, None]
    ends = np.unique(np.geomspace(1, len(free), 60).round().astype(int)) - 1
    sums = np.nancumsum(free * share, axis=0)[ends]
    totals = np.cumsum(np.isfinite(free) * share, axis=0)[ends]
    means = np.ma.masked_array(sums / np.where(totals > 0, totals, 1), totals == 0)
    return np.cumsum(exposure)[ends], means.std(axis=1).filled(np.nan)
