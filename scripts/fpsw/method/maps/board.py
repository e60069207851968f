"""The calibrated dumps of one board in a map, and a copy of them in few channels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.blocks import blocks
from fpsw.method.numerics.windows import interpolated_over

# Drift is learnt in at least this many channels. Over WARES's 800 MHz they still resolve the
# 8.5 MHz wave between the LMT's receivers and its subreflector.
COARSE_CHANNELS = 256
LEAST_SKY = 0.1  # of a pair's sky dumps


@dataclass(frozen=True)
class Dumps:
    """Where and when a board looked, in order of time."""

    time: Floats  # s
    offset: Floats  # (dump, 2), arcsec; NaN for a dump that is no part of the map
    weight: Floats  # s: the exposure, less for a dump that is noisier than most
    pair: Ints  # from 0. The gain may jump between pairs, so each has a level of its own
    row: Ints  # from 0. A stay at the reference is a row too
    sky: Bools  # at the reference; or, in a map without one, not near a known source
    referenced: bool
    near_reference: Bools  # in the map, and within half a beam of the reference's place

    @property
    def mapped(self) -> Bools:
        return np.isfinite(self.offset[:, 0])

    @property
    def velocity(self) -> Floats:
        """(dump, 2), arcsec/s, by the steps before and after it. A step that is unlike both of its
        neighbours is a jump to another row."""
        steps = np.diff(self.offset, axis=0) / np.diff(self.time).clip(1e-9)[:, None]
        steps = np.pad(steps, [(1, 1), (0, 0)], constant_values=np.nan)
        change = np.pad(np.hypot(*np.diff(steps, axis=0).T), 1, constant_values=np.nan)
        steps[~(np.fmin(change[1:], change[:-1]) <= np.hypot(*steps.T) / 2)] = np.nan
        sides = np.array([steps[1:], steps[:-1]])
        return np.asarray(np.nansum(sides, axis=0) / np.isfinite(sides).sum(axis=0).clip(1))

    def away_from(self, near: Bools) -> Bools:
        """The sky dumps that are not `near` a source. But a pair needs some sky for its level."""
        left, whole = (np.bincount(self.pair, own) for own in (self.sky & ~near, self.sky))
        return self.sky & ~(near & (left > LEAST_SKY * whole)[self.pair])

    def level_shares(self, sky: Bools) -> Floats:
        """(pair, dump): the weighted mean of each pair's `sky` dumps."""
        shares = (self.pair == np.arange(self.pair.max() + 1)[:, None]) * self.weight * sky
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Channels:
    """Frequency rises."""

    frequency: Floats  # GHz
    width: Floats
    white: Floats  # K^2, the variance of a dump of unit weight
    correlation: Floats  # of channels 1, 2, ... apart
    excess: float = 1.0  # of the variance of broad sums, over what those two give

    @property
    def broad(self) -> Floats:
        """What each channel adds to the variance of a broad sum."""
        return self.white * noise_gain(self.correlation) * self.excess

    @property
    def binning(self) -> int:
        """How many of them make a coarse one."""
        return max(1, len(self.frequency) // COARSE_CHANNELS)

    def grouped(self, values: np.ndarray) -> np.ndarray:
        """(..., coarse channel, its members). The last few channels are in none."""
        whole = len(self.frequency) // self.binning * self.binning
        return values[..., :whole].reshape(*values.shape[:-1], -1, self.binning)

    def coarse(self) -> "Channels":
        if self.binning == 1:
            return self
        sigma = 1 / self.grouped(self.white**-0.5).mean(axis=1)
        white = sigma**2 * noise_gain(self.correlation) / self.binning
        frequency, width = self.grouped(self.frequency), self.grouped(self.width)
        return Channels(frequency.mean(axis=1), width.sum(axis=1), white, np.zeros(0), self.excess)

    def coarsened(self, kelvin: Floats) -> Floats:
        """(dump, coarse channel). A masked sample is bridged from the dumps before and after."""
        weight = self.grouped(self.white**-0.5)
        weight = (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32)
        members, coarse = self.grouped(kelvin), np.empty((len(kelvin), len(weight)), np.float32)
        for part in blocks(kelvin.shape[::-1], fewest=1):
            coarse[part] = (members[part] * weight) @ np.ones(self.binning, np.float32)
        for group in np.flatnonzero(np.isnan(coarse.sum(axis=0))).tolist():
            whole = [interpolated_over(own, np.isfinite(own)) for own in members[:, group].T]
            coarse[:, group] = weight[group] @ whole
        return coarse

    def refined(self, shapes: Floats) -> Floats:
        """Smooth shapes (coarse channel, shape) in all channels, in K.

        They are interpolated in units of the noise, which has the fine structure of T_sys.
        """
        if self.binning == 1 or not shapes.size:
            return shapes if self.binning == 1 else np.zeros((len(self.white), 0))
        count, sigma = len(shapes), np.sqrt(self.white)
        terms = fft.dct(shapes * self.grouped(1 / sigma).mean(axis=1)[:, None], axis=0)
        terms /= np.sinc(np.arange(count) / count / 2)[:, None]  # what a mean takes from a cosine
        fine = fft.idct(terms, n=count * self.binning, axis=0) * self.binning
        return np.asarray(np.pad(fine, [(0, len(sigma) - len(fine)), (0, 0)], "edge").T * sigma).T


@dataclass(frozen=True)
class Board:
    dumps: Dumps
    channels: Channels
    coarse: Floats  # (dump, coarse channel), K
    read: Callable[[], Floats]  # the same in all channels, with NaN where masked
    t_sys: Floats  # K; NaN if unknown
    spectrum_of: Callable[[Bools], Floats]  # those dumps, in K, but for a smooth term
    bandpass: Floats | None  # ln of the power that 0 K stands for, if its noise may be taken out
    trust: float = 1.0  # the share that it gets of the weight that its noise would give it
    ripples: Floats | None = None  # (coarse channel, mode), K: the prior of its steady baseline

    def scaled(self, factor: float) -> "Board":
        """With its kelvins, and so its noise, multiplied."""
        if factor == 1:
            return self
        return replace(
            self,
            channels=replace(self.channels, white=self.channels.white * factor**2),
            coarse=self.coarse * factor,
            read=lambda: self.read() * factor,
            t_sys=self.t_sys * factor,
            spectrum_of=lambda chosen: self.spectrum_of(chosen) * factor,
            ripples=None if self.ripples is None else self.ripples * factor,
        )

    def only(self, kept: Bools, kelvin: Floats) -> "Board":
        """With these channels of `kelvin`, which is what it reads."""
        own = self.channels
        own = replace(
            own, frequency=own.frequency[kept], width=own.width[kept], white=own.white[kept]
        )
        return replace(
            self,
            channels=own,
            coarse=own.coarsened(kelvin.compress(kept, axis=1)),
            read=lambda: self.read().compress(kept, axis=1),
            t_sys=self.t_sys[kept],
            spectrum_of=lambda chosen: self.spectrum_of(chosen)[kept],
            bandpass=None if self.bandpass is None else self.bandpass[kept],
        )

    def coarsely(self) -> "Board":
        t_sys = self.channels.grouped(self.t_sys).mean(axis=1)
        own = replace(self, channels=self.channels.coarse(), t_sys=t_sys, bandpass=None)
        return replace(own, read=self.coarse.copy)
