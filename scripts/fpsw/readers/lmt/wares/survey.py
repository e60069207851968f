"""One pass over an input's dumps, to find those that were read twice or spoilt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats, Ints
from fpsw.method.prepare.bandpass import is_valid
from fpsw.method.prepare.medians import NOISE_FLOOR, sorted_median
from fpsw.readers.lmt.wares.roach import Dumps, repeats

BATCH = 128  # dumps
SAMPLES = 9
PARTS = 32  # of the band
EDGE = 0.05  # of the band, at each end
NEIGHBOURS = 9
SKY_DUMPS = 61  # far more than a source takes to cross the beam
SHOULDER = 0.1  # of a dump's excess, that a source also gives to the dump on each side
TINY = 1e-30  # what is left of a number that was cut in two


@dataclass(frozen=True)
class Survey:
    """Medians along the band, which no line or spike moves. NaN for a dump without data."""

    dumps: Dumps  # less those that repeat the one before
    parts: Floats  # (dump, part); ln of the power over a typical dump's
    noise: Floats  # from channel to channel, in one second

    @property
    def level(self) -> Floats:
        return sorted_median(self.parts)[0]


def power_of(dumps: Dumps, rows: Ints) -> Iterator[Floats]:
    """In batches. NaN where there is none."""
    scale = dumps.scale
    for start in range(0, len(rows), BATCH):
        own = rows[start : start + BATCH]
        spans = np.split(own, np.flatnonzero(np.diff(own) > 1) + 1)
        counts = np.concatenate([dumps.read(span[0], span[-1] + 1) for span in spans])
        counts[~is_valid(counts) | (counts < TINY) | (scale[own, None] == 0)] = np.nan
        yield counts * scale[own, None].astype(np.float32)


def typical_power(dumps: Dumps, rows: Ints) -> Floats:
    """Each channel's median over a few of `rows`."""
    some = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLES).astype(int))]
    return sorted_median(np.concatenate(list(power_of(dumps, some))).T)[0]


def inner(channels: int) -> slice:
    return slice(round(EDGE * channels), channels - round(EDGE * channels))


def survey(dumps: Dumps, flagged: Bools | bool = False) -> Survey | None:
    """Without the `flagged` channels. None if the input holds no power."""
    rows = np.arange(len(dumps.rows))
    if not dumps.exposure.any():
        return None
    typical = typical_power(dumps, rows[dumps.exposure > 0])
    typical[flagged] = np.nan
    channels = np.arange(len(typical))[inner(len(typical))]
    channels = channels[np.isfinite(typical[channels])]
    if len(channels) < 2:
        return None
    count = min(PARTS, len(channels))
    channels = channels[: len(channels) // count * count]
    parts, steps = [], []
    for power in power_of(dumps, rows):
        ratio = np.log(power[:, channels] / typical[channels])
        parts.append(sorted_median(ratio.reshape(len(ratio), count, -1))[0])
        steps.append(sorted_median(np.abs(np.diff(ratio)))[0])
    medians, noise = np.concatenate(parts), np.concatenate(steps) * np.sqrt(dumps.exposure)
    again = repeats(np.append(False, (medians[1:] == medians[:-1]).all(axis=1)))
    counts = dumps.counts | {"repeated_dumps": dumps.counts["repeated_dumps"] + int(again.sum())}
    kept = {name: getattr(dumps, name)[~again] for name in ("rows", "middle", "exposure")}
    return Survey(replace(dumps, counts=counts, **kept), medians[~again], noise[~again])


def spoilt(found: Survey, stays: Sequence[Ints], sigma: float, scanned: bool = False) -> Bools:
    """The dumps of one position that differ from their neighbours in level, shape or noise.

    What a retuning does to a dump is not documented, so all three are tried. If the sky is
    `scanned`, a source changes the level and the shape too, but in several dumps running.
    """
    wrong, level = np.zeros(len(found.noise), bool), found.level
    stays = [own for rows in stays if len(own := rows[np.isfinite(level[rows])]) >= NEIGHBOURS]
    if not stays:
        return wrong
    rows = np.concatenate(stays)

    def departure(values: Floats) -> Floats:
        around = (_running_median(values[own], NEIGHBOURS) for own in stays)
        return values[rows] - np.concatenate(list(around))

    def exceeds(values: Floats, deviations: Floats) -> Bools:
        return values > sigma * max(SIGMA_PER_MAD * np.median(np.abs(deviations)), NOISE_FLOOR)

    steps = np.concatenate([np.diff(level[own]) for own in stays]) / np.sqrt(2)
    wrong[rows] = exceeds(np.abs(departure(level)), steps)
    shape = departure(np.nan_to_num(found.parts - level[:, None])).std(axis=1)
    wrong[rows] |= exceeds(shape - np.median(shape), shape - np.median(shape))
    if scanned:
        for own in (own for own in stays if wrong[own].any()):
            wrong[own] &= ~_on_a_source(found.parts[own])
    noise = np.nan_to_num(found.noise[rows])
    wrong[rows] |= exceeds(noise - np.median(noise), noise - np.median(noise))
    return wrong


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
    before, own, after = (np.roll(excess, step, axis=0)[dumps, part] for step in (1, 0, -1))
    return np.asarray((own > 0) & (np.minimum(before, after) > SHOULDER * own))
