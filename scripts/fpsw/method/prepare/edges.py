"""Find where a band's edges roll off, and the signal gives way to the sampler's noise."""

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Bools, Floats

OUTER, SHOULDER = 0.05, 0.15  # of the band, from its end
DEEP = 0.25  # of the shoulder's power
KNEE_FALL, KNEE_RATIO = 0.4, 4.0  # ln(power) lost in the outer part, and against the next part
KEPT = 0.95  # of the shoulder's power, where the cut falls
MAX_CUT = 0.08  # of the band, unless the power beyond is dead too
DEAD = 0.02  # of the median power
MIN_CHANNELS = 32


def rolled_off(power: Floats) -> Bools:
    """The channels to drop at both ends of a bandpass, which is NaN where unknown."""
    known = np.flatnonzero(power > 0)
    edge = np.zeros(len(power), bool)
    if len(known) < MIN_CHANNELS:
        return edge
    # The median takes out spurs, such as a spectrometer's first channel.
    smooth = median_filter(power[known], max(3, len(known) // 200) | 1, mode="mirror")
    low, high = _cut(smooth), _cut(smooth[::-1])
    edge[: known[low]] = low > 0
    edge[known[-1 - high] + 1 :] = high > 0
    return edge


def _cut(power: Floats) -> int:
    """How many channels to drop from the start."""
    dead = int(np.argmax(power > DEAD * np.median(power)))
    outer, shoulder = (max(2, round(share * len(power))) for share in (OUTER, SHOULDER))
    top = power[: dead + shoulder].max()
    fall = np.log(power[outer] / power[:outer].min())
    knee = fall > KNEE_FALL and fall > KNEE_RATIO * np.log(top / power[outer])
    if not (dead or knee or power[:outer].min() < DEEP * top):
        return 0
    return min(int(np.argmax(power >= KEPT * top)), max(round(MAX_CUT * len(power)), dead + outer))
