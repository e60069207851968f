"""Counts and means of a matrix (dump, channel) that has NaN where it is masked."""

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints

MIN_SHARE = 1 / 4  # of a position's dumps, that a channel must have


def usable_indices(
    valid: Bools, on: Bools, off: Bools, pair: Ints, frequency: Floats
) -> tuple[Ints, Ints]:
    """The dumps, and the channels in rising frequency, with enough samples to model.

    In a map without a reference, a dump may be both `on` and `off`.
    """
    counts = count(valid, axis=1)
    good = counts > counts.max(initial=0) / 2
    dumps = np.flatnonzero(good & np.isin(pair, np.intersect1d(pair[good & on], pair[good & off])))
    keep = np.ones(valid.shape[1], bool)
    for position in (dumps[on[dumps]], dumps[off[dumps]]):
        keep &= count(valid[position], axis=0) >= max(1, MIN_SHARE * len(position))
    order = np.argsort(frequency)
    return dumps, order[keep[order]]


def count(valid: Bools, axis: int) -> Ints:
    """`valid.sum(axis)`, made fast for a matrix that is nearly all True."""
    if axis == 1:
        return np.asarray(np.bitwise_count(np.packbits(valid, axis=1)).sum(axis=1, dtype=int))
    counts = np.full(valid.shape[1], len(valid))
    gappy = np.flatnonzero(~valid.all(axis=0))
    counts[gappy] = valid.take(gappy, 1).sum(0, np.int32)
    return counts


def mean_of_valid(values: Floats, weight: Floats) -> Floats:
    """The weighted mean of each column's finite values."""
    return means_of_valid(values, weight[None])[0]


def means_of_valid(values: Floats, weights: Floats | sparse.csr_array) -> Floats:
    """(row, channel): the same for each row of `weights`. NaN where no value is finite."""
    with np.errstate(invalid="ignore"):
        means = weights @ values / weights.sum(axis=1)[:, None]
        if len(gappy := np.flatnonzero(~np.isfinite(means).all(axis=0))):
            columns = values.take(gappy, axis=1)
            valid = np.isfinite(columns)
            means[:, gappy] = weights @ np.where(valid, columns, 0.0) / (weights @ valid)
    return means
