"""Whole dumps that differ from their neighbours in time.

Every stream is searched for jumps that no sky makes. The search down to the noise would also take
real changes of the sky, so it is only for a spectrometer that is known to spoil dumps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import robust_sigma, sorted_median
from fpsw.method.prepare.medians import NOISE_FLOOR

NEIGHBOURS = 9
MAX_LEVEL_JUMP = 0.2
SKY_DUMPS = 61  # far more than a source takes to cross the beam
SHOULDER = 0.1  # of a dump's excess, that a source also gives to the dump on each side


@dataclass(frozen=True)
class BandMedians:
    """Of each dump, along the band, which no line or spike moves. NaN for a dump without data."""

    parts: Floats  # (dump, part of the band); ln of the power over a typical dump's
    noise: Floats  # from channel to channel, in one second

    @property
    def level(self) -> Floats:
        return sorted_median(self.parts)[0]


def level_jumps(power: Floats, dumps: Ints, offset: float) -> Ints:
    """Those `dumps` of one position whose `power` (dump, channel), with the `offset` added, is far
    from their neighbours' level.

    No sky does that. A wrong integration time does, and would give the dump a wrong weight too.
    """
    sparse = power[dumps, :: max(1, power.shape[1] // 32)] + offset
    level = sorted_median(sparse / sorted_median(sparse.T)[0])[0]
    around = _running_median(np.nan_to_num(level, nan=1.0), NEIGHBOURS)
    return dumps[np.abs(level / around - 1) > MAX_LEVEL_JUMP]


def spoilt_dumps(
    medians: BandMedians, subscans: Sequence[Ints], sigma: float, scanned: bool = False
) -> Bools:
    """The dumps of one position that are `sigma` from their neighbours in level, shape or noise.

    What a retuning does to a dump is not documented, so all three are tried. If the sky is
    `scanned`, a source changes the level and the shape too, but in several dumps running.
    """
    spoilt, level = np.zeros(len(medians.noise), bool), medians.level
    known = (rows[np.isfinite(level[rows])] for rows in subscans)
    if not (runs := [run for run in known if len(run) >= NEIGHBOURS]):
        return spoilt
    rows = np.concatenate(runs)

    def departure(values: Floats) -> Floats:
        around = [_running_median(values[run], NEIGHBOURS) for run in runs]
        return values[rows] - np.concatenate(around)

    def exceeds(values: Floats, deviations: Floats) -> Bools:
        return values > sigma * max(robust_sigma(deviations), NOISE_FLOOR)

    steps = np.concatenate([np.diff(level[run]) for run in runs]) / np.sqrt(2)
    spoilt[rows] = exceeds(np.abs(departure(level)), steps)
    shape = departure(np.nan_to_num(medians.parts - level[:, None])).std(axis=1)
    spoilt[rows] |= exceeds(shape - np.median(shape), shape - np.median(shape))
    if scanned:
        for run in (run for run in runs if spoilt[run].any()):
            spoilt[run] &= ~_on_a_source(medians.parts[run])
    noise = np.nan_to_num(medians.noise[rows])
    spoilt[rows] |= exceeds(noise - np.median(noise), noise - np.median(noise))
    return spoilt


def _running_median(values: Floats, size: int) -> Floats:
    """Along the first axis. scipy's takes several times as long on a matrix."""
    ends = [(size // 2, (size - 1) // 2)] + [(0, 0)] * (values.ndim - 1)
    return np.sort(sliding_window_view(np.pad(values, ends, "reflect"), size, 0))[..., size // 2]


def _on_a_source(parts: Floats) -> Bools:
    """The dumps of a run that are raised, with both neighbours, where they stand out most."""
    parts = np.nan_to_num(parts)
    sharp, excess = (
        parts - _running_median(parts, size) for size in (NEIGHBOURS, min(SKY_DUMPS, len(parts)))
    )
    dumps, part = np.arange(len(parts)), np.abs(sharp).argmax(axis=1)
    before, height, after = (np.roll(excess, step, axis=0)[dumps, part] for step in (1, 0, -1))
    return np.asarray((height > 0) & (np.minimum(before, after) > SHOULDER * height))
