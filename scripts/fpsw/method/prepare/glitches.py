"""Spikes along time, for a filter bank.

Each filter has a gain and a noise of its own, so a sample cannot be held against its neighbours
along the band, as `binning` does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsw.arrays import Floats, Ints
from fpsw.method.numerics.statistics import robust_sigmas

NOISE_STEPS = 512  # that tell each filter's noise
REACH = 4  # dumps on either side that a spike is judged against


def glitches(values: Floats, used: Ints, sigma: float) -> tuple[Ints, Ints]:
    """One or two samples that stand out from their own filter's noise, as a cosmic ray's do.

    They must also dwarf the change around them, which spares a chop and the crossing of a planet.
    Of `values` (dump, filter), the dumps `used` are judged. Gives the dump and the filter of each.
    """
    if len(values) <= 2 * REACH:
        return np.zeros(0, int), np.zeros(0, int)
    some = used[:: 1 + len(used) // NOISE_STEPS]
    noise = robust_sigmas((values[some] - values[_mirrored(some + 1, len(values))]).T)
    limit = sigma * noise / np.sqrt(2)
    before, after = (values[used] - values[_mirrored(used + i, len(values))] for i in (-2, 2))
    row, channel = np.nonzero((before * after > (limit / 2) ** 2) & (limit > 0))
    dump = used[row]
    near = _mirrored(dump[:, None] + np.arange(-REACH, REACH + 1), len(values))
    around = values[near, channel[:, None]]
    smooth = np.sort(sliding_window_view(around, REACH + 1, axis=1))[..., REACH // 2]
    height = np.abs(around[:, REACH] - smooth[:, REACH // 2])
    is_spike = height > np.fmax(limit[channel], 2 * np.ptp(smooth, axis=1))
    return dump[is_spike], channel[is_spike]


def _mirrored(dumps: Ints, count: int) -> Ints:
    return count - 1 - np.abs(count - 1 - np.abs(dumps))
