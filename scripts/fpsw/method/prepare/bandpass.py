"""Learn from a few dumps what each raw channel should look like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from fpsw.arrays import Bools, Floats

SEGMENT = 256  # raw channels that are judged against their common level
LINE_SIGMA = 2.2  # ON - OFF, in the noise of one dump, above which a channel holds a line
STEADY_SIGMA = 2.5  # the same in the scatter of the OFF; 1 % of interference passes, and is vetted
LEAST_LINE = 0.1  # ON - OFF over the OFF's feature; a spur's own height drifts by less
SKIRT_SIGMA, SKIRT_REACH = 3.0, 256  # a spur's wings and ringing: how far out, and in channels
RINGING_SIGMA = 4.0  # that noise does not reach in the hundred channels of a skirt
WIDEST_TONE = 4  # channels above a quarter of its peak, with Hanning smoothing and a little drift
ALTERNATING = np.array([-0.25, 0.5, -0.25])
BACKGROUND = 64  # channels, against whose median those are measured
UNSTABLE_SHARE = 0.25
MIN_DUMPS_TO_JUDGE = 4  # of each position; with fewer, nothing says which dump is the odd one
UNJUDGED = 1e8  # a noise that only fill values exceed
STEADY_SPUR_STEPS = 10.0  # in the bandpass's own median step from channel to channel
KINK = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
SIGMA_PER_IQR = 0.7413
NOISE_FLOOR = 1e-6  # a few roundings of float32
LARGEST = 1e30  # netCDF's fill value is above it


class RawFlag(IntEnum):
    """Why a raw channel is left out of every dump."""

    GOOD = 0
    DEAD = 1
    SPUR = 2
    USER = 3
    EDGE = 4


@dataclass(frozen=True)
class Bandpass:
    shape: Floats  # raw channel; arbitrary scale
    flag: np.ndarray  # raw channel; RawFlag
    line: Bools  # raw channel; never judged a spike, as a real line may be narrow and may vary
    noise: Floats  # segment; fractional, in a dump of typical exposure


def is_valid(values: Floats) -> Bools:
    return (values > 0) & (values < LARGEST)


def survey(
    off: Floats, on: Floats, user_flag: Bools, spike_sigma: float, scanned: bool = False
) -> Bandpass:
    """From sample dumps of both positions. The shape is OFF's alone, so no source enters it.

    If the sky is `scanned`, any dump may see a source, so only what is in all of them is a spur.
    """
    off, on = _masked(off), _masked(on)
    off[:, user_flag] = on[:, user_flag] = np.nan
    levels = sorted_median(off[:, :: max(1, off.shape[1] // 512)])[0]
    shape = _median_spectrum(off / levels[:, None])
    off_deviation, noise = deviations(off, shape)
    # The median of the same few dumps hides part of their scatter.
    noise = noise * (1 + 0.6 / len(off))
    flag = np.where(user_flag, RawFlag.USER, np.where(np.isnan(shape), RawFlag.DEAD, RawFlag.GOOD))
    line, spur = np.zeros((2, len(shape)), bool)
    if spike_sigma:
        on_deviation, sigma = deviations(on, shape)[0], np.repeat(noise, SEGMENT)[: len(shape)]
        if min(len(off), len(on)) >= MIN_DUMPS_TO_JUDGE:
            line = _lines(off_deviation, on_deviation, sigma)
            outliers = (np.abs(off_deviation) > spike_sigma * sigma).sum(axis=0, dtype=np.uint8)
            spur = (outliers >= max(2, UNSTABLE_SHARE * len(off))) & (not scanned)
        else:
            sigma, noise = 0 * sigma, np.full(len(noise), UNJUDGED)
        spur |= _steady_spurs(shape, spike_sigma * sigma)
        spur |= _kinks(np.where(spur, np.nan, shape), spike_sigma)
        for channels, bump, step in _features(shape, spur):
            dumps = [
                (1 + own[:, channels]) * (1 + bump) - 1 for own in (off_deviation, on_deviation)
            ]
            line[channels] = is_line = _is_line(dumps, bump, scanned)
            spur[channels] = (spur[channels] | _ringing(dumps, bump, step)) & (not is_line)
    flag[spur & (flag == RawFlag.GOOD)] = RawFlag.SPUR
    return Bandpass(np.nan_to_num(shape, nan=1.0), flag.astype(np.int8), line, noise)


def deviations(dumps: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Each sample's fractional departure from its segment's level, and each segment's noise."""
    ratio = _segments(_masked(dumps) / shape)
    level, spread = sorted_median(ratio)
    noise = sorted_median((SIGMA_PER_IQR * spread / level).T)[0]
    ratio /= level[..., None]
    ratio -= 1
    return ratio.reshape(len(dumps), -1)[:, : len(shape)], np.fmax(noise, NOISE_FLOOR)


def _median_spectrum(dumps: Floats) -> Floats:
    """NaN where most dumps are."""
    ordered = dumps.T.copy()
    ordered.sort()
    median = (ordered[:, (len(dumps) - 1) // 2] + ordered[:, len(dumps) // 2]) / 2
    gappy = np.isnan(ordered[:, -1]) & np.isfinite(median)
    median[gappy] = sorted_median(ordered[gappy])[0]
    return median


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


def _masked(values: Floats) -> Floats:
    """In place."""
    values[~is_valid(values)] = np.nan
    return values


def _segments(values: Floats) -> Floats:
    short = -values.shape[-1] % SEGMENT
    if short:
        values = np.pad(values, [(0, 0), (0, short)], constant_values=np.nan)
    return values.reshape(len(values), -1, SEGMENT)


def _lines(off: Floats, on: Floats, sigma: Floats) -> Bools:
    """A line is in most ON dumps, and less in the OFF. Interference does not know the position."""
    line = np.zeros(len(sigma), bool)
    maybe = np.flatnonzero(~(np.abs(on.mean(axis=0)) < LINE_SIGMA / 2 * sigma))
    height, error = _excess(off[:, maybe], on[:, maybe])
    line[maybe] = np.abs(height) > np.fmax(LINE_SIGMA * sigma[maybe], STEADY_SIGMA * error)
    return line


def _is_line(dumps: Sequence[Floats], bump: Floats, scanned: bool) -> bool:
    """Whether a feature of the OFF depends on the position. `dumps` has it in OFF and in ON."""
    sign, size = np.sign(bump[np.abs(bump).argmax()]), np.abs(bump).sum()
    off, on = (sign * np.nansum(own, axis=1, keepdims=True) for own in dumps)
    if scanned and np.ptp(np.vstack([off, on])) > size:
        return True
    (excess,), (error,) = _excess(off, on)
    if np.count_nonzero(sign * bump > np.abs(bump).max() / 4) > WIDEST_TONE and not _rings(bump):
        excess = abs(excess)  # the OFF may hold the brighter cloud
    return bool(excess > max(LEAST_LINE * size, STEADY_SIGMA * error))


def _ringing(dumps: Sequence[Floats], bump: Floats, noise: float) -> Bools:
    """The channels over which a carrier's ringing would show in ON - OFF.

    They are masked as one, because every other channel of them would sum to a line.
    """
    off, on = (convolve1d(np.nan_to_num(own), ALTERNATING) for own in dumps)
    change, error = _excess(off, on)
    shows = np.flatnonzero(np.hypot(change, error) > RINGING_SIGMA * noise)
    if not (len(shows) and _rings(bump)):
        return np.zeros(len(bump), bool)
    # Ringing falls as one over the distance, and so reaches the noise that many times as far out.
    distance = np.abs(np.arange(len(bump)) - np.abs(bump).argmax())
    return np.asarray(distance <= RINGING_SIGMA * (1 + distance[shows].max()))


def _excess(off: Floats, on: Floats) -> tuple[Floats, Floats]:
    """Of each column's median in the ON over that in the OFF; and its error, if all dumps scatter
    as those of the OFF do."""
    in_off, in_on = sorted_median(off.T)[0], sorted_median(on.T)[0]
    variance = np.nansum((off - in_off) ** 2, axis=0) / max(len(off) - 1, 1)
    return in_on - in_off, np.sqrt(variance * (1 / len(off) + 1 / len(on)))


def _features(shape: Floats, seeds: Bools) -> Iterator[tuple[slice, Floats, float]]:
    """Each group of spurs with its wings: its channels, its fractional height, and the noise."""
    if not seeds.any():
        return
    level = _log_level(shape)
    calm = convolve1d(level, [0.25, 0.5, 0.25])  # a median would follow the ringing
    bump = level - median_filter(calm, min(BACKGROUND, len(shape) // 8) | 1, mode="mirror")
    step = np.fmax(_usual_step(level, 5), NOISE_FLOOR)
    skirt = np.abs(bump) > SKIRT_SIGMA * step
    skirt &= maximum_filter1d(seeds, 2 * SKIRT_REACH + 1)
    # Ringing passes through zero in a channel or two.
    groups = ndimage.label(ndimage.binary_closing(skirt | seeds, np.ones(3)) | seeds)[0]
    for (channels,) in ndimage.find_objects(groups):
        if seeds[channels].any():
            yield channels, np.expm1(bump[channels]), float(step[channels.start])


def _rings(bump: Floats) -> bool:
    """A line of the atmosphere keeps its sign, and so has wings that can be modelled."""
    return bool(np.count_nonzero(bump[1:] * bump[:-1] < 0) > max(1, len(bump) / 4))


def _log_level(shape: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(shape))
    return np.log(np.interp(np.arange(len(shape)), known, shape[known]))


def _usual_step(level: Floats, segments: int = 1) -> Floats:
    """From channel to channel, over so many segments. In white noise it is 0.95 sigma."""
    steps = sorted_median(_segments(np.abs(np.diff(level, prepend=level[0]))[None]))[0][0]
    return np.repeat(median_filter(steps, segments, mode="mirror"), SEGMENT)[: len(level)]


def _steady_spurs(shape: Floats, floor: Floats) -> Bools:
    if np.count_nonzero(np.isfinite(shape)) < 2:
        return np.zeros(len(shape), bool)
    level = _log_level(shape)
    bump = level - median_filter(level, max(5, len(shape) // 1024 | 1), mode="nearest")
    return bump > np.maximum(floor, STEADY_SPUR_STEPS * _usual_step(level))


def _kinks(shape: Floats, spike_sigma: float) -> Bools:
    """Spurs of either sign that a steep or wavy bandpass hides from `_steady_spurs`."""
    bend = convolve1d(np.log(shape), KINK, mode="constant", cval=np.nan)
    spread = SIGMA_PER_IQR * sorted_median(_segments(bend[None]))[1][0]
    size = np.nan_to_num(np.abs(bend))
    limit = spike_sigma * np.repeat(np.fmax(spread, 10 * NOISE_FLOOR), SEGMENT)[: len(shape)]
    return np.asarray((size > limit) & (size == maximum_filter1d(size, 7)))
