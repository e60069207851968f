"""Flag raw samples and average them into bins, a few dumps at a time."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.prepare.bandpass import Bandpass, RawFlag, is_valid
from fpsw.method.prepare.medians import SEGMENT

UNLIMITED = 1e9  # sigma; still catches fill values
LASTING = 0.2  # of its height, that a source keeps in the next dump or the one before
MOST_HEIGHT = 1e3  # times the system's own power
MIN_KEPT_SHARE = 0.5  # of a bin's usual raw channels


@dataclass(frozen=True)
class Binned:
    power: Floats  # (dump, bin); NaN where too little is left
    lost: Ints  # (dump, bin); raw channels lost, beyond those that every dump lacks
    invalid: int  # raw samples that were NaN, infinite, zero or negative
    spikes: int
    spiked: Bools  # the dumps that had any


def bin_starts(channels: int, size: int) -> Ints:
    """A last bin that falls short is kept, narrower than the rest."""
    return np.arange(0, channels, size)


class Binner:
    def __init__(
        self, bandpass: Bandpass, size: int, spike_sigma: float, scanned: bool = False
    ) -> None:
        """In a `scanned` stream, any dump may have a source in it."""
        self._scanned = scanned
        channels = len(bandpass.shape)
        self._size = size
        self._starts = bin_starts(channels, size)
        good = bandpass.flag == RawFlag.GOOD
        self._bad = np.flatnonzero(~good)
        self._shape = bandpass.shape
        self._inverse = (1 / bandpass.shape).astype(np.float32)
        self._shape_sum = np.add.reduceat(bandpass.shape.astype(float) * good, self._starts)
        self.good_count = np.add.reduceat(good.astype(int), self._starts)
        self._divisor = np.where(self.good_count > 0, self.good_count, np.nan)
        self._limit = (spike_sigma or UNLIMITED) * bandpass.noise
        # A spike is at one end of its segment's span, and noise puts the other 2 sigma or more out.
        self._span = self._limit * (1 + 2 / (spike_sigma or 1))

        # Channels that are not to be judged borrow a neighbour's value while the rest are.
        judged = np.zeros(len(bandpass.noise) * SEGMENT, bool)
        judged[:channels] = good & ~bandpass.line
        self._judged = judged.reshape(-1, SEGMENT)
        self._borrowers = np.flatnonzero(~judged)
        segment = self._borrowers // SEGMENT
        self._lenders = segment * SEGMENT + self._judged.argmax(axis=1)[segment]
        self._line = np.flatnonzero(good & bandpass.line)
        self._ratio = np.ones((0, len(judged)), np.float32)

    def __call__(self, raw: Floats, relative_noise: Floats) -> Binned:
        """Bin `raw`(dump, channel), which is overwritten.

        A bin that lacks raw channels is scaled by the bandpass's sum over all of them against
        its sum over those left. A plain mean would jump with the slope of the bandpass.
        """
        with np.errstate(all="ignore"):
            dump, channel = self._outliers(raw, relative_noise)
            is_spike = is_valid(raw[dump, channel])
            raw[dump, channel] = 0
            raw[:, self._bad] = 0
            sums = self._sums(raw)
            power = sums / self._divisor.astype(sums.dtype if self._size == 1 else float)
            lost: Ints = np.zeros(power.shape, np.uint16)
            if len(dump):
                cell = dump * len(self._starts) + channel // self._size
                lost = np.bincount(cell, minlength=power.size).reshape(power.shape)
                missing = np.bincount(cell, self._shape[channel], power.size).reshape(power.shape)
                power /= 1 - missing / self._shape_sum
                power[lost >= MIN_KEPT_SHARE * self.good_count] = np.nan
        spikes = np.bincount(dump[is_spike], minlength=len(raw))
        return Binned(power, lost, len(dump) - int(spikes.sum()), int(spikes.sum()), spikes > 0)

    def _sums(self, raw: Floats) -> Floats:
        if self._size == 1:
            return raw
        if raw.shape[1] % self._size or self._size < 16:
            return np.add.reduceat(raw, self._starts, axis=1, dtype=float)
        return raw.reshape(len(raw), -1, self._size) @ np.ones(self._size, raw.dtype)

    def _outliers(self, raw: Floats, relative_noise: Floats) -> tuple[Ints, Ints]:
        """Screen whole segments by their span, and look closely at the few that fail."""
        if len(self._ratio) < len(raw):
            self._ratio = np.ones((len(raw), self._judged.size), np.float32)
        ratio = self._ratio[: len(raw)]
        np.multiply(raw, self._inverse, out=ratio[:, : raw.shape[1]], casting="same_kind")
        ratio[:, self._borrowers] = ratio[:, self._lenders]
        # Positive floats order as their bits do, and integers reduce three times as fast.
        # Whatever is not a positive number lands at one end or the other.
        bits, starts = ratio.view(np.int32).ravel(), np.arange(0, ratio.size, SEGMENT)
        low, high = (
            extreme.reduceat(bits, starts).view(np.float32).reshape(len(raw), -1)
            for extreme in (np.minimum, np.maximum)
        )
        calm = (low > 0) & (high < low * (1 + self._span * relative_noise[:, None]))
        line_valid = is_valid(raw[:, self._line])
        if calm.all() and line_valid.all():
            return np.zeros(0, int), np.zeros(0, int)

        dump, segment = np.nonzero(~calm)
        values = ratio.reshape(len(raw), -1, SEGMENT)[dump, segment]
        judged = self._judged[segment]
        valid = is_valid(values)
        level = sorted_median(np.where(valid & judged, values, np.nan))[0]
        limit = self._limit[segment] * relative_noise[dump]
        height = values / level[:, None] - 1
        spikes = np.abs(height) > limit[:, None]
        if self._scanned:
            spikes &= _fleeting(ratio.reshape(len(raw), -1, SEGMENT), dump, segment, height)
        wrong = ~valid | spikes
        which, offset = np.nonzero(wrong & judged)
        line_dump, line_index = np.nonzero(~line_valid)
        return (
            np.concatenate([dump[which], line_dump]),
            np.concatenate([segment[which] * SEGMENT + offset, self._line[line_index]]),
        )


def _fleeting(ratio: Floats, dump: Ints, segment: Ints, height: Floats) -> Bools:
    """Samples that no neighbouring dump shares, or beyond all bounds. Without both neighbours at
    hand, a sample is given the benefit of the doubt."""
    fleeting = np.ones(height.shape, bool)
    for beside in (dump - 1, dump + 1):
        values = ratio[beside.clip(0, len(ratio) - 1), segment]
        fleeting &= ~((values / sorted_median(values)[0][:, None] - 1) / height > LASTING)
    return fleeting | (np.abs(height) > MOST_HEIGHT)
