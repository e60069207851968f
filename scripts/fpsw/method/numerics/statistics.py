"""Medians, scatters and means that skip masked (NaN) values.

scipy.stats has some of these. Importing it costs every worker 0.2 s, and its median absolute
deviation takes fifteen times as long on a few hundred values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpsw.arrays import Floats, Ints

SIGMA_PER_MAD = 1.4826


def finite_median(values: ArrayLike) -> float:
    """The median of the finite values. NaN, with no warning, if there are none."""
    finite = _finite(values)
    return float(np.median(finite)) if finite.size else np.nan


def robust_sigma(deviations: ArrayLike) -> float:
    """The Gaussian sigma of finite deviations from zero: 1.4826 median(|deviation|).

    No centre is subtracted. NaN if there are none.
    """
    return SIGMA_PER_MAD * finite_median(np.abs(deviations))


def sorted_median(values: Floats) -> tuple[Floats, Floats]:
    """Median and interquartile range along the last axis, NaN aside. Far faster than nanmedian."""
    ordered = values.copy()
    ordered.sort()
    rows = ordered.reshape(-1, ordered.shape[-1])
    last = np.full(len(rows), rows.shape[1] - 1)
    gappy = np.flatnonzero(np.isnan(rows[:, -1]))
    last[gappy] = (last[gappy] - np.isnan(rows[gappy]).sum(axis=1)).clip(0)
    start = np.arange(len(rows)) * rows.shape[1]
    low, below, above, high = (
        rows.take(start + index).reshape(ordered.shape[:-1])
        for index in (last // 4, last // 2, (last + 1) // 2, last - last // 4)
    )
    return (below + above) / 2, high - low


def robust_sigmas(deviations: Floats) -> Floats:
    """`robust_sigma` along the last axis."""
    return SIGMA_PER_MAD * sorted_median(np.abs(deviations))[0]


def rms(values: ArrayLike) -> float:
    """The root mean square of the finite values. NaN if there are none."""
    finite = _finite(values)
    return float(np.sqrt(np.mean(finite**2))) if finite.size else np.nan


class WeightedMean(NamedTuple):
    mean: float
    error: float
    chi2: float  # of the values about the mean


def weighted_mean(values: Floats, variances: Floats) -> WeightedMean:
    """The inverse-variance mean of independent values."""
    weights = 1 / variances
    mean = weights @ values / weights.sum()
    chi2 = weights @ (values - mean) ** 2
    return WeightedMean(float(mean), float(weights.sum() ** -0.5), float(chi2))


def bin_means(values: Floats, starts: Ints, axis: int = -1) -> Floats:
    """The mean of the finite values in each bin along an axis. NaN in a bin that has none.

    `starts` is the rising index at which each bin begins. The last runs to the end.
    """
    finite = np.isfinite(values)
    counts = np.add.reduceat(finite, starts, axis, dtype=np.int32)
    sums = np.add.reduceat(np.where(finite, values, 0), starts, axis)
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _finite(values: ArrayLike) -> Floats:
    values = np.asarray(values)
    return np.asarray(values[np.isfinite(values)])
