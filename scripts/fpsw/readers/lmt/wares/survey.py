"""One pass over an input's dumps, to find those that were read twice or spoilt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats, Ints
from fpsw.method.prepare.bandpass import is_valid
from fpsw.method.prepare.medians import NOISE_FLOOR, sorted_median
from fpsw.readers.lmt.wares.roach import Dumps, repeats

BATCH = 256  # dumps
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
    for start in range(0, len(rows), BATCH):
        own = rows[start : start + BATCH]
        yield _power(dumps.roach.read(dumps.rows[own]), dumps.scale[own])


def _power(counts: Floats, scale: Floats) -> Floats:
    counts[~is_valid(counts) | (counts < TINY)] = np.nan
    return counts * np.where(scale > 0, scale, np.nan)[:, None].astype(np.float32)


def typical_power(dumps: Dumps, rows: Ints) -> Floats:
    """Each channel's median over a few of `rows`."""
    some = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLES).astype(int))]
    return sorted_median(np.concatenate(list(power_of(dumps, some))).T)[0]


def inner(channels: int) -> slice:
    return slice(round(EDGE * channels), channels - round(EDGE * channels))


def survey(dumps: Dumps) -> Survey | None:
    """None if the input holds no power."""
    return surveys([dumps], [False])[0]


def surveys(inputs: Sequence[Dumps], flagged: Sequence[Bools | bool]) -> list[Survey | None]:
    """Of inputs that share a ROACH, each without its `flagged` channels.

    Their dumps take turns in its file, so they are all read in one pass.
    """
    alive = {n: own for n, own in enumerate(map(_judged, inputs, flagged)) if own}
    batches: dict[int, list[Floats]] = {n: [] for n in alive}
    rows = np.unique(np.concatenate([np.zeros(0, int), *(inputs[n].rows for n in alive)]))
    for start in range(0, len(rows), BATCH):
        counts = inputs[0].roach.read(block := rows[start : start + BATCH])
        for n, judged in alive.items():
            _, places, own = np.intersect1d(block, inputs[n].rows, True, return_indices=True)
            batches[n].append(_medians(_power(counts[places], inputs[n].scale[own]), *judged))
    found = {n: _less_repeats(inputs[n], np.vstack(own)) for n, own in batches.items()}
    return [found.get(n) for n in range(len(inputs))]


def _judged(dumps: Dumps, flagged: Bools | bool) -> tuple[Ints, Floats] | None:
    """The channels (part, channel) by which dumps are judged, and their typical power."""
    if not dumps.exposure.any():
        return None
    typical = typical_power(dumps, np.flatnonzero(dumps.exposure > 0))
    typical[flagged] = np.nan
    channels = np.arange(len(typical))[inner(len(typical))]
    channels = channels[np.isfinite(typical[channels])]
    if len(channels) < 2:
        return None
    count = min(PARTS, len(channels))
    channels = channels[: len(channels) // count * count].reshape(count, -1)
    return channels, typical[channels]


def _medians(power: Floats, channels: Ints, typical: Floats) -> Floats:
    """(dump, 1 + part): the step from channel to channel, and the level of each part."""
    ratio = np.log(power.take(channels, axis=1) / typical)
    steps = np.abs(np.diff(ratio.reshape(len(ratio), channels.size)))
    return np.column_stack([sorted_median(steps)[0], sorted_median(ratio)[0]])


def _less_repeats(dumps: Dumps, medians: Floats) -> Survey:
    parts, noise = medians[:, 1:], medians[:, 0] * np.sqrt(dumps.exposure)
    again = repeats(np.append(False, (parts[1:] == parts[:-1]).all(axis=1)))
    counts = dumps.counts | {"repeated_dumps": dumps.counts["repeated_dumps"] + int(again.sum())}
    kept = {name: getattr(dumps, name)[~again] for name in ("rows", "middle", "exposure")}
    return Survey(replace(dumps, counts=counts, **kept), parts[~again], noise[~again])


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
