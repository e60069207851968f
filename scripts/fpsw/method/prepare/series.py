"""One board's matrix, cut down to the dumps and channels that can be used."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.prepare.schedule import (
    Weighted,
    run_numbers,
    run_starts,
)

SCANNED = 0.8  # of the highest response; ON dumps below it see any extent that the source has
FEWEST_OFF = 16


@dataclass(frozen=True)
class Series(Weighted):
    """x(dump, channel), which is X or Y, with NaN where masked. Frequency rises."""

    x: Floats
    frequency: Floats  # GHz
    width: Floats  # GHz
    t_scale: Floats  # K for each channel: T_atm, less the CMB if that is modelled
    noise_shape: Floats  # for each channel, in proportion to the expected variance of x
    source_noise: Floats  # for each channel, the factor by which a source raises that of ON - OFF
    t_sys: Floats  # K for each channel, off source; NaN if unknown

    @property
    def radiometric(self) -> bool:
        """Whether `noise_shape` is the variance itself, at a weight of 1."""
        return bool(np.isfinite(self.t_sys).all())

    @property
    def gain_shape(self) -> Floats:
        """In proportion to what a change of gain does to x."""
        return self.t_sys / self.t_scale if self.radiometric else np.ones(len(self.t_sys))

    @cached_property
    def valid(self) -> Bools:
        return np.isfinite(self.x)

    @cached_property
    def gappy(self) -> Ints:
        """The channels that have a masked sample."""
        return np.flatnonzero(~self.valid.all(axis=0))

    @property
    def held(self) -> bool:
        """Whether the ON stays on the source, and is no scan across it."""
        return bool(self.response[self.on].min() > SCANNED * self.response.max())

    @cached_property
    def teaching(self) -> Bools:
        """The dumps that noise and drift are learnt from. Those of a scan across the source are
        not among them, as no one spectrum need fit them all."""
        return ~self.on | self.held | ((~self.on).sum() < FEWEST_OFF)

    def only_sky(self, rows: Bools) -> "Sky":
        """These OFF dumps. A subscan that is longer than most is parted into several blocks."""
        block = run_numbers((self.block + np.cumsum(~rows))[rows])
        starts = run_starts(block)
        usual = int(np.median(np.diff(starts, append=len(block))))
        part = (np.arange(len(block)) - starts[block]) // min(usual, max(1, len(block) // 8))
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("on", "pair", "exposure", "weight", "response", "x"):
            values[name] = values[name][rows]
        return Sky(**values, subscan=run_numbers(block * len(block) + part))


@dataclass(frozen=True)
class Sky(Series):
    """Dumps without the source."""

    subscan: Ints

    @cached_property
    def block(self) -> Ints:
        return self.subscan
