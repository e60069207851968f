"""Find the dumps during which, by the log, the antenna was not where the dump says."""

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.readers.lmt_log import Track
from fpsw.readers.scan import Stream

MIN_AIMED = 0.2
MAX_DISAGREEMENT = 0.3  # beyond this share of dumps, the two clocks are taken to differ


def off_position(stream: Stream, track: Track, max_offset: float) -> tuple[Bools, str | None]:
    """Which dumps to leave out, and a warning if the log cannot tell."""
    start = np.searchsorted(track.time, stream.time)
    stop = np.searchsorted(track.time, stream.time + stream.exposure.clip(0))
    on, off = stream.state == State.ON, stream.state == State.OFF
    seen = (stop > start) & (on | off) & np.logical_not(stream.time_guessed)

    def mean(values: Floats) -> Floats:
        sums = np.concatenate([[0], np.cumsum(values)])
        return (sums[stop] - sums[start]) / np.maximum(stop - start, 1)

    agreement = np.where(on, mean(1.0 * (track.position == 0)), mean(1.0 * (track.position == 1)))
    elsewhere = seen & (agreement < 0.5)
    if not (seen & on).any() or elsewhere.sum() > MAX_DISAGREEMENT * seen.sum():
        return np.zeros(len(on), bool), (
            "The dumps' times do not match the telescope log, so dumps off position were not "
            "flagged. Use `flag_times` if you know of any."
        )

    centre = np.column_stack([mean(axis) for axis in track.offset.T])
    wobble = mean((track.offset**2).sum(axis=1)) - (centre**2).sum(axis=1)
    # An ON position that is hardly ever on the source was offset on purpose, or is all there is.
    aimed = np.hypot(*centre[seen & on].T) < max_offset
    source = np.zeros(2) if aimed.mean() > MIN_AIMED else np.median(centre[seen & on], axis=0)
    distance = np.sqrt((((centre - source) ** 2).sum(axis=1) + wobble).clip(0))
    # Any blank sky will do for OFF: it is spoilt only by nearing the source.
    throw = np.median(distance[seen & off]) if (seen & off).any() else 0.0
    astray = np.where(on, distance > max_offset, distance < throw / 2)
    miss = float(np.hypot(*source))
    warning = f'By the log, the ON position is {miss:.1f}" from the source. Flux may be lost.'
    return elsewhere | (seen & astray), warning if miss > max_offset else None
