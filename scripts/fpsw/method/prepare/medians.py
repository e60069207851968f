"""Medians of raw dumps, which may hold NaN, along the band or in segments of it."""

import numpy as np

from fpsw.arrays import Floats

SEGMENT = 256  # raw channels that are judged against their common level
SIGMA_PER_IQR = 0.7413
NOISE_FLOOR = 1e-6  # a few roundings of float32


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


def segments(values: Floats) -> Floats:
    """(dump, segment, channel), with NaN after the last channel."""
    short = -values.shape[-1] % SEGMENT
    if short:
        values = np.pad(values, [(0, 0), (0, short)], constant_values=np.nan)
    return values.reshape(len(values), -1, SEGMENT)
