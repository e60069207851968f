"""Where a frequency axis jumps, so that no channel or bin reaches across the gap."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsw.arrays import Bools, Floats

NEIGHBOURS = 5  # steps on either side that say what is usual
# A step over the usual one. The filters of a bank are uneven without any being missing.
EVEN_GAP, UNEVEN_GAP = 1.5, 3.0
EVEN = 0.05


def sub_bands(frequency: Floats) -> list[slice]:
    """The runs of channels between gaps."""
    steps = np.abs(np.diff(frequency))
    if len(steps) < 3 or steps.max() < EVEN_GAP * steps.min():
        return [slice(0, len(frequency))]
    padded = np.pad(steps, NEIGHBOURS, constant_values=np.median(steps))
    medians = np.median(sliding_window_view(padded, NEIGHBOURS), axis=1)
    ratio = steps / np.maximum(medians[: len(steps)], medians[NEIGHBOURS + 1 :])
    limit = EVEN_GAP if np.median(np.abs(ratio - 1)) < EVEN else UNEVEN_GAP
    starts = (np.flatnonzero(ratio > limit) + 1).tolist()
    return [slice(*ends) for ends in pairwise([0, *starts, len(frequency)])]


def spacing(frequency: Floats) -> Floats:
    """The width of each channel, if each meets its neighbours within a sub-band."""
    width = np.full(len(frequency), np.nan)
    for band in sub_bands(frequency):
        if band.stop - band.start > 1:
            width[band] = np.abs(np.gradient(frequency[band]))
    known = np.flatnonzero(np.isfinite(width))
    return np.interp(np.arange(len(width)), known, width[known])


def channel_edges(frequency: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Low and high, where frequency rises. An uneven channel reaches halfway to each neighbour,
    and so is not centred on its frequency."""
    low, high, half = frequency - width / 2, frequency + width / 2, np.diff(frequency) / 2
    if len(frequency) < 3 or is_even(width):
        return low, high
    halfway = np.pad(np.isclose(half[1:] + half[:-1], width[1:-1], 1e-6, 0), 1)
    meet = np.flatnonzero(halfway[1:] | halfway[:-1])
    middle = frequency[meet] + half[meet]
    low[meet], high[meet + 1] = middle - width[meet], middle + width[meet + 1]
    high[meet], low[meet + 1] = middle, middle
    return low, high


def is_even(width: Floats) -> bool:
    """A short bin at the end of a band aside."""
    return bool(np.mean(np.abs(width / np.median(width) - 1) > 1e-4) < 0.5)


def across_gap(frequency: Floats, size: int) -> Bools:
    """The channels to drop so that each bin of `size` lies in one sub-band, that of most of it."""
    dropped = np.zeros(len(frequency), bool)
    starts = [band.start for band in sub_bands(frequency)]
    for first in {start - start % size for start in starts if start % size}:
        channels = np.arange(first, min(first + size, len(frequency)))
        band = np.searchsorted(starts, channels, "right")
        dropped[channels] = band != np.bincount(band).argmax()
    return dropped
