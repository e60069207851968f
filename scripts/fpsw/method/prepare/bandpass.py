"""Learn from a few dumps what each raw channel should look like."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from fpsw.arrays import Bools, Floats

SEGMENT = 256  # raw channels that are judged against their common level
LINE_SIGMA = 2.2  # ON - OFF, in the noise of one dump, above which a channel holds a line
OFF_SIGMA = 3.5  # its OFF dumps stay within this, or within half of its height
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


def survey(off: Floats, on: Floats, user_flag: Bools, spike_sigma: float) -> Bandpass:
    """From sample dumps of both positions. The shape is OFF's alone, so no source enters it."""
    off = _masked(off)
    levels = sorted_median(off[:, :: max(1, off.shape[1] // 512)])[0]
    shape = _median_spectrum(off / levels[:, None])
    dead = np.isnan(shape)
    off_deviation, noise = deviations(off, shape)
    # The median of the same few dumps hides part of their scatter.
    noise = noise * (1 + 0.6 / len(off))
    flag = np.where(user_flag, RawFlag.USER, np.where(dead, RawFlag.DEAD, RawFlag.GOOD))
    line, spur = np.zeros((2, len(shape)), bool)
    if spike_sigma and min(len(off), len(on)) >= MIN_DUMPS_TO_JUDGE:
        sigma = np.repeat(noise, SEGMENT)[: len(shape)]
        line = _lines(off_deviation, deviations(on, shape)[0], sigma)
        outliers = np.abs(off_deviation) > spike_sigma * sigma
        spur = outliers.sum(axis=0, dtype=np.uint8) >= max(2, UNSTABLE_SHARE * len(off))
        spur |= _steady_spurs(shape, spike_sigma * sigma)
    elif spike_sigma:
        spur, noise = _steady_spurs(shape, np.zeros(1)), np.full(len(noise), UNJUDGED)
    if spike_sigma:
        spur |= _kinks(np.where(spur, np.nan, shape), _masked(on), spike_sigma)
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
    """A line is in most ON dumps and in no OFF dump. Interference does not know the position."""
    line = np.zeros(len(sigma), bool)
    maybe = np.flatnonzero(~(np.abs(on.mean(axis=0)) < LINE_SIGMA / 2 * sigma))
    height = np.abs(sorted_median(on[:, maybe].T)[0])
    quiet = np.maximum(OFF_SIGMA * sigma[maybe], height / 2)
    strays = (np.abs(off[:, maybe]) > quiet).sum(axis=0)
    line[maybe] = (height > LINE_SIGMA * sigma[maybe]) & (strays <= 1)
    return line


def _steady_spurs(shape: Floats, floor: Floats) -> Bools:
    known = np.flatnonzero(np.isfinite(shape))
    spur = np.zeros(len(shape), bool)
    if len(known) < 2:
        return spur
    level = np.log(np.interp(np.arange(len(shape)), known, shape[known]))
    bump = level - median_filter(level, max(5, len(shape) // 1024 | 1), mode="nearest")
    steps = sorted_median(_segments(np.abs(np.diff(level, prepend=level[0]))[None]))[0][0]
    return bump > np.maximum(floor, STEADY_SPUR_STEPS * np.repeat(steps, SEGMENT)[: len(shape)])


def _kinks(shape: Floats, on: Floats, spike_sigma: float) -> Bools:
    """Spurs of either sign that a steep or wavy bandpass hides from `_steady_spurs`.

    A maser that leaks into the OFF makes one too, but a far larger one in the ON.
    """
    bend = convolve1d(np.log(shape), KINK, mode="constant", cval=np.nan)
    spread = SIGMA_PER_IQR * sorted_median(_segments(bend[None]))[1][0]
    size = np.nan_to_num(np.abs(bend))
    limit = spike_sigma * np.repeat(np.fmax(spread, 10 * NOISE_FLOOR), SEGMENT)[: len(shape)]
    found = np.flatnonzero((size > limit) & (size == maximum_filter1d(size, 7)))
    in_on = sorted_median((np.log(on[:, found[:, None] + np.arange(-2, 3)]) @ KINK).T)[0]
    kink = np.zeros(len(shape), bool)
    kink[found] = ~(np.abs(in_on) > 2 * size[found])
    return kink
