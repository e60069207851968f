"""The white noise of each channel, as the variance of a dump of unit weight."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.series import Series

OUTLIER_SIGMA = 3.5


def from_neighbours(series: Series) -> Floats:
    """From the steps between successive dumps of one position, which slow drift hardly enters."""
    order = np.argsort(series.on, kind="stable")
    alike = series.on[order][1:] == series.on[order][:-1]
    adjacent = alike & (np.diff(order) == 1)
    pairs = adjacent if adjacent.sum() > len(order) / 4 else alike
    first, second = order[:-1][pairs], order[1:][pairs]
    spread = 1 / series.weight[first] + 1 / series.weight[second]
    squares = (series.x[first] - series.x[second]) ** 2
    variance = np.ma.masked_invalid(squares / spread[:, None]).mean(axis=0).filled(0.0)
    measured = variance > 0
    # Noise-free or quantised data still need a scale to be whitened by.
    return np.where(measured, variance, np.median(variance[measured]) if measured.any() else 1e-24)


def pooled(variance: Floats, freedom: Floats, shape: Floats) -> Floats:
    """Draw noisy estimates toward the expected `shape`, as far as their scatter allows.

    A channel's own estimate has few degrees of freedom in a short scan, which would give the
    errors heavy tails. A channel that plainly differs from the rest keeps its own.
    """
    ratio = variance / shape
    sampling = 2 / freedom
    typical = np.abs(np.log(ratio / np.median(ratio))) < OUTLIER_SIGMA * np.sqrt(sampling)
    if typical.sum() < 0.8 * len(ratio):
        return variance
    level = ratio[typical].mean()
    real = max(0.0, float(np.var(ratio[typical] / level) - sampling[typical].mean()))
    trust = np.where(typical, real / (real + sampling), 1.0)
    return shape * (level + trust * (ratio - level))
