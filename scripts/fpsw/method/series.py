"""One board's X matrix, cut down to the dumps and channels that can be used."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Ints

MIN_CHANNELS = 8
MIN_DUMPS = 3  # of each position


def usable(x: Floats, on: Bools, frequency: Floats) -> tuple[Ints, Ints]:
    """The dumps, and the channels in rising frequency, with enough samples to model."""
    valid = np.isfinite(x)
    counts = valid.sum(axis=1)
    dumps = np.flatnonzero(counts > counts.max(initial=0) / 2)
    keep = np.ones(x.shape[1], bool)
    for position in (dumps[on[dumps]], dumps[~on[dumps]]):
        keep &= valid[position].sum(axis=0) >= max(MIN_DUMPS, len(position) / 4)
    order = np.argsort(frequency)
    return dumps, order[keep[order]]


def run_numbers(labels: Ints | Bools) -> Ints:
    """0, 1, 2, ... rising wherever the label changes."""
    return np.concatenate([[0], np.cumsum(labels[1:] != labels[:-1])])


def run_starts(labels: Ints | Bools) -> Ints:
    return np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))


@dataclass(frozen=True)
class Series:
    """X(dump, channel) with NaN where masked. Frequency rises; dumps are in time order."""

    x: Floats
    on: Bools
    exposure: Floats  # s, for each dump
    frequency: Floats  # GHz
    width: Floats  # GHz
    t_scale: Floats  # K for each channel: T_atm, less the CMB if that is modelled
    weight: Floats  # for each dump, in proportion to its inverse variance
    noise_shape: Floats  # for each channel, in proportion to the expected variance of X

    @cached_property
    def valid(self) -> Bools:
        return np.isfinite(self.x)

    @cached_property
    def block(self) -> Ints:
        """The number of each dump's stay at one position."""
        return run_numbers(self.on)

    @cached_property
    def cycle(self) -> Ints:
        """Blocks in pairs. A last block without a partner joins the pair before it."""
        pairs = (int(self.block[-1]) + 1) // 2
        return np.minimum(self.block // 2, pairs - 1)

    @property
    def cycles(self) -> int:
        return int(self.cycle[-1]) + 1

    @cached_property
    def _position_weights(self) -> tuple[Floats, Floats]:
        on = np.bincount(self.cycle, self.weight * self.on)
        off = np.bincount(self.cycle, self.weight * ~self.on)
        return np.asarray(on, float), np.asarray(off, float)

    @cached_property
    def cycle_weight(self) -> Floats:
        """The inverse variance of each cycle's ON - OFF, where a dump's is `weight`."""
        on, off = self._position_weights
        return on * off / (on + off)

    def cycle_differences(self, values: Floats) -> Floats:
        """Mean ON - mean OFF of each column of `values` in each cycle."""
        on, off = self._position_weights
        share = self.weight / np.where(self.on, on[self.cycle], -off[self.cycle])
        return np.add.reduceat(values * share[:, None], run_starts(self.cycle))
