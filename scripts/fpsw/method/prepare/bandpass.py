"""Learn from a few dumps what each raw channel should look like."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.prepare.medians import NOISE_FLOOR, SEGMENT, SIGMA_PER_IQR, segments
from fpsw.method.prepare.spurs import STEADY_SIGMA, excess, features, kinks, steady_spurs

LINE_SIGMA = 2.2  # ON - OFF, in the noise of one dump, above which a channel holds a line
UNSTABLE_SHARE = 0.25
MIN_DUMPS_TO_JUDGE = 4  # of each position; with fewer, nothing says which dump is the odd one
UNJUDGED = 1e8  # a noise that only fill values exceed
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
        dumps = off_deviation, on_deviation
        spur |= steady_spurs(shape, spike_sigma * sigma)
        spur |= kinks(np.where(spur, np.nan, shape), spike_sigma)
        for feature in features(shape, spur, dumps):
            line[feature.channels] = is_line = feature.is_line(scanned)
            if not (scanned and feature.is_comb):  # a cube can bridge each tooth, but not all
                spur[feature.channels] |= feature.ringing()
            spur[feature.channels] &= not is_line
    flag[spur & (flag == RawFlag.GOOD)] = RawFlag.SPUR
    return Bandpass(np.nan_to_num(shape, nan=1.0), flag.astype(np.int8), line, noise)


def deviations(dumps: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Each sample's fractional departure from its segment's level, and each segment's noise."""
    ratio = segments(_masked(dumps) / shape)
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


def _masked(values: Floats) -> Floats:
    """In place."""
    values[~is_valid(values)] = np.nan
    return values


def _lines(off: Floats, on: Floats, sigma: Floats) -> Bools:
    """A line is in most ON dumps, and less in the OFF. Interference does not know the position."""
    line = np.zeros(len(sigma), bool)
    maybe = np.flatnonzero(~(np.abs(on.mean(axis=0)) < LINE_SIGMA / 2 * sigma))
    height, error = excess(off[:, maybe], on[:, maybe])
    line[maybe] = np.abs(height) > np.fmax(LINE_SIGMA * sigma[maybe], STEADY_SIGMA * error)
    return line
