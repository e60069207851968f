"""Find narrow features of the OFF. To the filter they look like noise, and would not cancel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.noise.reference.model import autocovariance

# The OFF's S/N that marks a feature: by itself; under a line; and if the ON has the same.
ALONE_SIGMA, UNDER_LINE_SIGMA, IN_BOTH_SIGMA = 5.25, 4.0, 2.5
LINE_SIGMA = 4.0  # of ON - OFF
JOINT_SIGMA = 3.5  # of the two positions together
WIDEST_SHARE = 1 / 64  # of the band; the filter itself sees what is wider
WIDEST_AT_LEAST = 8  # channels
RINGING = 0.3  # of the strongest; what is weaker may be the filter ringing with that one
STRONG = 1.5  # times its threshold; such a feature has wings to be seen


@dataclass(frozen=True)
class Filtered:
    """What passes of the OFF and of ON - OFF, in units of the OFF's noise."""

    off: Floats
    difference: Floats
    passed: Floats
    power: Floats  # of the OFF's noise in each cosine term
    off_share: float  # of the variance of ON - OFF


class _Box(NamedTuple):
    strength: float  # over its threshold
    start: int
    width: int
    confirmed: bool = True

    def around(self, margin: int) -> slice:
        reach = margin + (self.width if self.strength > STRONG else (self.width + 1) // 2)
        return slice(max(self.start - reach, 0), self.start + self.width + reach)


def features(filtered: Filtered, known: Bools, margin: int) -> Bools:
    """Which channels hold a feature of the OFF, with `margin` more on each side.

    A faint one is sought in the weighted mean of ON and OFF, whose noise is independent of their
    difference. A line shows there too, so the OFF itself is tested once, where that mean peaks.
    """
    sums = [np.append(0, np.cumsum(values)) for values in (filtered.off, filtered.difference)]
    off_variance = _sum_variances(filtered.passed * filtered.power)
    noise_variance = _sum_variances(filtered.passed**2 * filtered.power)
    in_off_alone: list[_Box] = []
    faint: list[_Box] = []
    for level in range(1 + int(np.log2(max(WIDEST_SHARE * len(known), WIDEST_AT_LEAST)))):
        width, step = 2**level, max(1, 2**level // 4)
        off, difference = (total[width::step] - total[:-width:step] for total in sums)
        off_snr = off / np.sqrt(off_variance[width])
        line_snr = np.abs(difference) / np.sqrt(noise_variance[width] / filtered.off_share)
        joint = off + filtered.off_share * difference
        joint /= np.sqrt(off_variance[width] - filtered.off_share * noise_variance[width])

        score = np.abs(off_snr) / np.where(line_snr > LINE_SIGMA, UNDER_LINE_SIGMA, ALONE_SIGMA)
        in_off_alone += [_Box(score[i], i * step, width) for i in _local_maxima(score)]
        # Where a feature in both is the likelier reading, against a line in the ON alone.
        both = off_snr * np.sign(joint) > np.maximum(line_snr, IN_BOTH_SIGMA)
        score = np.abs(joint) / JOINT_SIGMA
        faint += [_Box(score[i], i * step, width, both[i]) for i in _local_maxima(score)]

    boxes = _strongest(in_off_alone, len(known))
    if not boxes or boxes[0].strength < STRONG:
        boxes += _strongest(faint, len(known), ringing=0)
    marked = np.zeros(len(known), bool)
    for box in boxes:
        marked[box.around(margin)] |= box.confirmed
    return marked & known


def _local_maxima(score: Floats) -> list[int]:
    beside = np.pad(score, 1)
    return list(np.flatnonzero((score > 1) & (score >= beside[2:]) & (score >= beside[:-2])))


def _strongest(boxes: list[_Box], size: int, ringing: float = RINGING) -> list[_Box]:
    """Those that no stronger one overlaps, from the strongest down."""
    taken, kept = np.zeros(size, bool), list[_Box]()
    for box in sorted(boxes, reverse=True):
        if kept and box.strength < ringing * kept[0].strength:
            break
        if not taken[box.start : box.start + box.width].any():
            taken[box.around(0)] = True
            kept.append(box)
    return kept


def _sum_variances(power: Floats) -> Floats:
    """The variance of a sum over 0, 1, 2, ... neighbouring channels, from a power spectrum."""
    by_lag = autocovariance(power)[: len(power)]
    return np.append(0, np.cumsum(2 * np.cumsum(by_lag) - by_lag[0])).clip(1e-300)
