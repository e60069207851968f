"""Narrow features of the OFF, and whether each is interference or a line of the sky."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import robust_sigma, sorted_median
from fpsw.method.prepare.medians import NOISE_FLOOR, SEGMENT, SIGMA_PER_IQR, segments

STEADY_SIGMA = 2.5  # ON - OFF in the scatter of the OFF; 1 % of interference passes, and is vetted
LEAST_LINE = 0.1  # ON - OFF over the OFF's feature; a spur's own height drifts by less
SKIRT_SIGMA, SKIRT_REACH = 3.0, 256  # a spur's wings and ringing: how far out, and in channels
BACKGROUND = 64  # channels, against whose median those are measured
RINGING_SIGMA = 4.0  # that noise does not reach in the hundred channels of a skirt
WIDEST_TONE = 4  # channels above a quarter of its peak, with Hanning smoothing and a little drift
ALTERNATING = np.array([-0.25, 0.5, -0.25])
STEADY_SPUR_STEPS = 10.0  # in the bandpass's own median step from channel to channel
KINK = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
EXPECTED_SIGMA, EXPECTED_SURROUNDINGS = 5.0, 48  # for a spur whose channel is known beforehand


@dataclass(frozen=True)
class Feature:
    """A group of spurs with its wings. Heights are shares of the bandpass around it."""

    channels: slice
    height: Floats  # in the median OFF
    off: Floats  # (dump, channel)
    on: Floats
    noise: float

    @property
    def rings(self) -> bool:
        """A line of the atmosphere keeps its sign, and so has wings that can be modelled."""
        swings = np.count_nonzero(self.height[1:] * self.height[:-1] < 0)
        return bool(swings > max(1, len(self.height) / 4))

    @property
    def is_comb(self) -> bool:
        """Tones with clean channels between them. Ringing is strongest next to its carrier."""
        size = np.abs(self.height)
        distance = np.abs(np.arange(len(size)) - size.argmax())
        return bool(size[distance == 1].max(initial=0) < size[distance > 1].max(initial=0) / 4)

    def is_line(self, scanned: bool) -> bool:
        """Whether it depends on the position, which interference does not know."""
        peak, size = self.height[np.abs(self.height).argmax()], np.abs(self.height).sum()
        off, on = (
            np.sign(peak) * dumps.sum(axis=1, keepdims=True) for dumps in (self.off, self.on)
        )
        if scanned and np.ptp(np.vstack([off, on])) > size:
            return True
        (more,), (error,) = excess(off, on)
        if np.count_nonzero(self.height / (peak or 1.0) > 1 / 4) > WIDEST_TONE and not self.rings:
            more = abs(more)  # the OFF may hold the brighter cloud
        return bool(more > max(LEAST_LINE * size, STEADY_SIGMA * error))

    def ringing(self) -> Bools:
        """The channels over which a carrier's ringing would show in ON - OFF.

        They are masked as one, because every other channel of them would sum to a line.
        """
        change, error = excess(*(convolve1d(dumps, ALTERNATING) for dumps in (self.off, self.on)))
        shows = np.flatnonzero(np.hypot(change, error) > RINGING_SIGMA * self.noise)
        if not (len(shows) and self.rings):
            return np.zeros(len(self.height), bool)
        # Ringing falls as one over the distance, and so meets the noise that many times as far out.
        distance = np.abs(np.arange(len(self.height)) - np.abs(self.height).argmax())
        return np.asarray(distance <= RINGING_SIGMA * (1 + distance[shows].max()))


def excess(off: Floats, on: Floats) -> tuple[Floats, Floats]:
    """Of each column's median in the ON over that in the OFF; and its error, if all dumps scatter
    as those of the OFF do."""
    in_off, in_on = sorted_median(off.T)[0], sorted_median(on.T)[0]
    variance = np.nansum((off - in_off) ** 2, axis=0) / max(len(off) - 1, 1)
    return in_on - in_off, np.sqrt(variance * (1 / len(off) + 1 / len(on)))


def steady_spurs(shape: Floats, floor: Floats) -> Bools:
    if np.count_nonzero(np.isfinite(shape)) < 2:
        return np.zeros(len(shape), bool)
    level = _log_level(shape)
    bump = level - median_filter(level, max(5, len(shape) // 1024 | 1), mode="nearest")
    return bump > np.maximum(floor, STEADY_SPUR_STEPS * _usual_step(level))


def kinks(shape: Floats, spike_sigma: float) -> Bools:
    """Spurs of either sign that a steep or wavy bandpass hides from `steady_spurs`."""
    bend = convolve1d(np.log(shape), KINK, mode="constant", cval=np.nan)
    spread = SIGMA_PER_IQR * sorted_median(segments(bend[None]))[1][0]
    size = np.nan_to_num(np.abs(bend))
    limit = spike_sigma * np.repeat(np.fmax(spread, 10 * NOISE_FLOOR), SEGMENT)[: len(shape)]
    return np.asarray((size > limit) & (size == maximum_filter1d(size, 7)))


def confirmed_spurs(shape: Floats, expected: Ints) -> Ints:
    """Of the channels in which a spectrometer is known to put spurs, those that are raised."""
    bend = convolve1d(shape, KINK, mode="constant", cval=np.nan) / shape

    def stands_out(channel: int) -> bool:
        around = bend[max(0, channel - EXPECTED_SURROUNDINGS) : channel + EXPECTED_SURROUNDINGS]
        is_peak = bend[channel] == np.fmax.reduce(np.abs(bend[channel - 2 : channel + 3]))
        return bool(is_peak and bend[channel] > EXPECTED_SIGMA * robust_sigma(around))

    inner = expected[(expected > 1) & (expected < len(bend) - 2)]
    return np.array(list(filter(stands_out, inner.tolist())), int)


def features(shape: Floats, seeds: Bools, deviations: Sequence[Floats]) -> Iterator[Feature]:
    """Around the `seeds`. `deviations` are those of the OFF dumps and the ON dumps from `shape`."""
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
            height = np.expm1(bump[channels])
            off, on = (
                np.nan_to_num((1 + dumps[:, channels]) * (1 + height) - 1) for dumps in deviations
            )
            yield Feature(channels, height, off, on, float(step[channels.start]))


def _log_level(shape: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(shape))
    return np.log(np.interp(np.arange(len(shape)), known, shape[known]))


def _usual_step(level: Floats, count: int = 1) -> Floats:
    """From channel to channel, over so many segments. In white noise it is 0.95 sigma."""
    steps = sorted_median(segments(np.abs(np.diff(level, prepend=level[0]))[None]))[0][0]
    return np.repeat(median_filter(steps, count, mode="mirror"), SEGMENT)[: len(level)]
