"""A line's width at a share of its peak, between the outermost points that reach it."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.lines.likely_profiles import likely_profiles
from fpsw.method.lines.profiles import Spectrum, window_noise
from fpsw.method.numerics.windows import to_km_s

CLEAR_SIGMA = 30.0  # of the peak: a fifth of it is then beyond the reach of noise in a wing
FINE_SIGMA = 200.0  # of the peak; noise then raises it by 1 %, and no more is smoothed
MIN_SIGMA = 4.0  # of a level that is read off the channels
MIN_FLUX_SIGMA = 3.0  # under it, noise has made the shape
MIDDLE = 0.15  # of the shift of an edge's foot, which a lopsided edge leaves at half height
_Width = tuple[float, float] | tuple[None, None]


def widths(
    spectrum: Spectrum, channels: Ints, sign: float, shares: Sequence[float]
) -> list[_Width]:
    """For each share, km/s and its error. None where noise or the window's end hides an edge.

    Where the channels show the edges clearly, they are read off. Otherwise smoothing would blunt
    them, so the widths are the median and the scatter over the smooth profiles that fit the data.
    """
    if len(channels) < 3:
        return [(None, None)] * len(shares)
    frequency, values = spectrum.frequency[channels], sign * spectrum.values[channels]
    km_s = (frequency - frequency[0]) * to_km_s(1.0, float(frequency.mean()))
    variance, offset = window_noise(spectrum, channels)
    if values.sum() < MIN_FLUX_SIGMA * np.sqrt(variance.sum()):
        return [(None, None)] * len(shares)
    found, clarity = _read_off(km_s, values, variance, offset, shares)
    if clarity < CLEAR_SIGMA and (likely := likely_profiles(km_s, values, variance, offset)):
        found = [_averaged(*likely, share, km_s[-1]) for share in shares]
    return [(w, error) if error > 0 else (None, None) for w, error in found]


def _read_off(
    x: Floats, y: Floats, variance: Floats, offset: float, shares: Sequence[float]
) -> tuple[list[tuple[float, float]], float]:
    """The widths of a running mean that is finer than either edge, and the S/N of its peak."""

    def smoothed(size: int) -> tuple[Floats, Floats, float]:
        mean = _running_mean(y, size)
        noise = np.sqrt(_running_mean(variance, size)[mean.argmax()] / size)
        return _running_mean(x, size), mean, float(noise)

    def rises(size: int) -> Floats:
        """Of each edge, the channels from a fifth of the peak to a half."""
        places, mean, _ = smoothed(size)
        return np.abs(np.diff(_crossings(places, mean, np.array([0.2, 0.5]) * mean.max()))) / step

    size, step = 1, float(np.median(np.diff(x)))
    for trial in (2**power for power in range(1, len(x).bit_length() - 2)):
        _, mean, noise = smoothed(size)
        if mean.max() < FINE_SIGMA * noise and rises(trial).min() >= trial:
            size = trial
    places, mean, noise = smoothed(size)
    # Smoothing and sampling lower a peak by its curvature, and move the foot of an edge by their
    # variance over the length of its rise. The middle of an edge hardly moves.
    spread, top = (size**2 + 1) / 12, int(mean.argmax())
    beside = mean.take([top - size, top + size], mode="clip").mean()
    lowered = (mean[top] - beside) / size**2 * spread
    moved = step * spread * np.nan_to_num(1 / rises(size)).sum()
    found = []
    for share in shares:
        level = share * mean[top]
        # The two edges have independent noise, and share that of the peak and of the baseline.
        unsure = noise**2 / 2 + share**2 * (noise**2 + lowered**2) + (1 - share) ** 2 * offset
        shift = max(noise, np.sqrt(unsure))
        wide, width, narrow = np.ptp(_crossings(places, mean, level + shift * np.r_[-1:2]), axis=0)
        error = np.hypot(
            (wide - narrow) / 2 * np.sqrt(unsure) / shift, max(1 - 2 * share, MIDDLE) * moved
        )
        found.append((float(width), float(error) if level > MIN_SIGMA * noise else np.nan))
    return found, float(mean.max() / noise)


def _averaged(
    x: Floats, profiles: Floats, weights: Floats, share: float, end: float
) -> tuple[float, float]:
    """Over profiles (profile, place). NaN if most reach beyond the window, from 0 to `end`."""
    low, high = _crossings(x, profiles, share * profiles.max(axis=1))
    if weights @ ((low > 0) & (high < end)) < 0.5:
        return np.nan, np.nan
    closed = np.isfinite(high - low)
    each, weights = (high - low)[closed], weights[closed]
    # The median, as a spike on a shelf may have the width of either, but of nothing between.
    median = float(np.quantile(each, 0.5, weights=weights, method="inverted_cdf"))
    return median, float(np.sqrt(np.average((each - median) ** 2, weights=weights)))


def _running_mean(values: Floats, size: int) -> Floats:
    total = np.append(0, np.cumsum(values - values[0]))
    return values[0] + (total[size:] - total[:-size]) / size


def _crossings(x: Floats, y: Floats, levels: Floats) -> Floats:
    """(2, level): where `y` first and last reaches each. NaN unless it starts or ends under it.

    `x` and `y` are one profile, or one for each level.
    """
    x, y, rows = *np.broadcast_arrays(x, y, levels[:, None])[:2], np.arange(len(levels))
    ends = []
    for places, heights in ((x, y), (x[:, ::-1], y[:, ::-1])):
        first = (heights >= levels[:, None]).argmax(axis=1)
        inner, outer = (rows, first), (rows, first - 1)
        rise = np.where(first > 0, heights[inner] - heights[outer], np.nan)
        ends.append(
            places[inner] - (places[inner] - places[outer]) * (heights[inner] - levels) / rise
        )
    return np.array(ends)
