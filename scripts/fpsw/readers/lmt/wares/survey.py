"""One pass over an input's dumps, which takes their medians and drops those read twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.prepare.bad_dumps import BandMedians
from fpsw.method.prepare.bandpass import is_valid
from fpsw.readers.lmt.wares.roach import InputDumps, repeats

BATCH = 256  # dumps
SAMPLES = 9
PARTS = 32  # of the band
EDGE = 0.05  # of the band, at each end
TINY = 1e-30  # what is left of a number that was cut in two


@dataclass(frozen=True)
class Survey:
    dumps: InputDumps  # less those that repeat the one before
    medians: BandMedians


def power_of(dumps: InputDumps, rows: Ints) -> Iterator[Floats]:
    """In batches. NaN where there is none."""
    for start in range(0, len(rows), BATCH):
        batch = rows[start : start + BATCH]
        yield _power(dumps.roach.read(dumps.rows[batch]), dumps.scale[batch])


def _power(counts: Floats, scale: Floats) -> Floats:
    """`counts` are overwritten."""
    if not (counts.min(initial=1) >= TINY and is_valid(counts.max(initial=1))):
        counts[~is_valid(counts) | (counts < TINY)] = np.nan
    counts *= np.where(scale > 0, scale, np.nan)[:, None].astype(np.float32)
    return counts


def typical_power(dumps: InputDumps, rows: Ints) -> Floats:
    """Each channel's median over a few of `rows`."""
    some = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLES).astype(int))]
    return sorted_median(np.concatenate(list(power_of(dumps, some))).T)[0]


def inner(channels: int) -> slice:
    return slice(round(EDGE * channels), channels - round(EDGE * channels))


def survey(dumps: InputDumps) -> Survey | None:
    """None if the input holds no power."""
    return surveys([dumps], [False])[0]


def surveys(inputs: Sequence[InputDumps], flagged: Sequence[Bools | bool]) -> list[Survey | None]:
    """Of inputs that share a ROACH, each without its `flagged` channels.

    Their dumps take turns in its file, so they are all read in one pass.
    """
    alive = {n: judged for n, judged in enumerate(map(_judged, inputs, flagged)) if judged}
    batches: dict[int, list[Floats]] = {n: [] for n in alive}
    rows = np.unique(np.concatenate([np.zeros(0, int), *(inputs[n].rows for n in alive)]))
    for start in range(0, len(rows), BATCH):
        counts = inputs[0].roach.read(block := rows[start : start + BATCH])
        for n, judged in alive.items():
            _, places, dumps = np.intersect1d(block, inputs[n].rows, True, return_indices=True)
            batches[n].append(_medians(_power(counts[places], inputs[n].scale[dumps]), *judged))
    found = {n: _less_repeats(inputs[n], np.vstack(medians)) for n, medians in batches.items()}
    return [found.get(n) for n in range(len(inputs))]


def _judged(dumps: InputDumps, flagged: Bools | bool) -> tuple[Ints, Floats] | None:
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
    ratio = power[(slice(None), *cells(channels.ravel()))] / typical.ravel()
    steps = np.diff(np.log(ratio, out=ratio))
    steps, ratio = np.abs(steps, out=steps), ratio.reshape(len(ratio), *channels.shape)
    return np.column_stack([sorted_median(steps)[0], sorted_median(ratio)[0]])


def _less_repeats(dumps: InputDumps, medians: Floats) -> Survey:
    parts, noise = medians[:, 1:], medians[:, 0] * np.sqrt(dumps.exposure)
    again = repeats(np.append(False, (parts[1:] == parts[:-1]).all(axis=1)))
    counts = dumps.counts | {"repeated_dumps": dumps.counts["repeated_dumps"] + int(again.sum())}
    return Survey(
        replace(dumps.only(~again), counts=counts), BandMedians(parts[~again], noise[~again])
    )
