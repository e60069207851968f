"""What interference, and a feature of the OFF, look like in a spectrum."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.statistics import robust_sigma

SIGMA = 3.0
MIN_SIGN_CHANGES = 3  # between adjacent channels; a P Cygni profile has one
MIN_LOBE = 0.03  # of the peak; the Gibbs lobes beside a resolved maser are smaller
# Of its peak, that a tone keeps in the next channel of a spectrometer that does not smooth. A line
# of 1.2 channels FWHM has as much.
MIN_SHOULDER = 0.15
RARE_BUMP = 2.0  # times the largest elsewhere; a standing wave's height varies across the band
# Weights of six half windows: the window less the cubic through its flanks.
ABOVE_CUBIC = np.array([0.5, -1.5, 1.0, 1.0, -1.5, 0.5])


def rings(values: Floats, error: Floats) -> bool:
    """Whether adjacent channels keep changing their sign, as beside a carrier."""
    sure = np.abs(values) > np.maximum(SIGMA * error, MIN_LOBE * np.abs(values).max())
    signs = np.sign(values) * sure
    return bool(np.count_nonzero(signs[1:] * signs[:-1] < 0) >= MIN_SIGN_CHANGES)


def is_unresolved(values: Floats, error: Floats, top: int, correlation: float) -> bool:
    """Whether the channels beside `top` hold less than the spectrometer would spread into them.

    `correlation` is that of the noise in adjacent channels. With Hanning smoothing it is 2/3, and
    a tone keeps 1/2.
    """
    if not 0 < top < len(values) - 1:
        return False
    least = max(MIN_SHOULDER, 0.75 * correlation) * abs(values[top])
    beside = np.sign(values[top]) * values[[top - 1, top + 1]]
    return bool(beside.mean() + SIGMA * error[top] / np.sqrt(2) < least)


def without_bump(modes: Floats, start: int, stop: int, free: Bools) -> Floats:
    """Rows `start` to `stop` of `modes` (channel, mode), or a straight line across them.

    The line serves where the modes have a bump that they have nowhere in the `free` channels. That
    is no drift, but a spectral line that varies. Where too few are free to tell, the modes are
    trusted.
    """
    size, flank = stop - start, max((stop - start) // 4, 1)
    running = np.cumsum(np.pad(modes, [(flank + 1, flank), (0, 0)], mode="edge"), axis=0)
    firsts = np.arange(len(modes) - size + 1)
    before, within, after = np.diff(
        running[firsts + np.c_[[0, flank, flank + size, 2 * flank + size]]], axis=0
    )
    bumps = np.abs(within - size * (before + after) / (2 * flank))
    # A mode is smoothed, so that its bump may reach half a window further.
    taken = np.cumsum(np.pad(~free, (size // 2 + 1, size // 2)))
    others = bumps[taken[firsts + size + size // 2 * 2] == taken[firsts]]
    if len(others) < size or (bumps[start] <= RARE_BUMP * others.max(axis=0)).all():
        return modes[start:stop]
    along = (np.arange(size)[:, None] + (flank + 1) / 2) / (size + flank)
    return np.asarray((before[start] + along * (after[start] - before[start])) / flank)


def local_feature(values: Floats, first: int, size: int, chance: float) -> float:
    """The sum of `size` channels from `first` on, above the cubic through their flanks.

    It is 0 unless it stands out from the same sum elsewhere, with the false-alarm probability
    `chance`. So it needs no model of the bandpass, and a rough one hides all but strong features.
    """
    half = -(-size // 2)
    middle = first + half
    # Near the band's end, the middle of the window is taken, and its wings serve as flanks.
    if (half := min(half, middle // 3, (len(values) - middle) // 3)) < 1:
        return 0.0
    means = uniform_filter1d(values, half, origin=-(half // 2))[: len(values) - half + 1]
    count, index = len(means) - 5 * half, middle - 3 * half
    sums = half * ABOVE_CUBIC @ [means[i * half :][:count] for i in range(6)]
    others = sums[np.abs(np.arange(count) - index) >= 3 * half]
    # Sums that overlap are not independent, and a median wastes over half of those that are.
    if (freedom := len(others) / half / 3) < 1:
        return 0.0
    scatter = robust_sigma(others)
    return float(sums[index]) * bool(abs(sums[index]) > -stdtrit(freedom, chance / 2) * scatter)
