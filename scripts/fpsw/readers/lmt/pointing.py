"""Find the dumps during which, by the log, the antenna was not where the dump says."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.findings import lmt, pointing
from fpsw.findings.record import Finding
from fpsw.readers.lmt.track import MAIN, REFERENCE, Track
from fpsw.readers.scan import Stream

MIN_AIMED = 0.2
MAX_DISAGREEMENT = 0.3  # beyond this share of dumps, the two clocks are taken to differ
CLOCK_SLACK = 1.0  # s


@dataclass(frozen=True)
class _Spans:
    """The log's samples during each dump."""

    start: Ints
    stop: Ints
    seen: Bools  # the ON and OFF dumps that have any

    @classmethod
    def of(cls, stream: Stream, track: Track) -> "_Spans":
        start = np.searchsorted(track.time, stream.time)
        stop = np.searchsorted(track.time, stream.time + stream.exposure.clip(0))
        observing = np.isin(stream.state, (State.ON, State.OFF))
        return cls(start, stop, (stop > start) & observing & np.logical_not(stream.time_guessed))

    def mean(self, values: Floats) -> Floats:
        sums = np.concatenate([[0], np.cumsum(values)])
        return (sums[self.stop] - sums[self.start]) / np.maximum(self.stop - self.start, 1)


def contradicted(stream: Stream, track: Track) -> Bools | None:
    """The dumps whose state is not the log's. None if the two clocks do not match."""
    spans, on = _Spans.of(stream, track), stream.state == State.ON
    main, reference = (spans.mean(1.0 * (track.position == own)) for own in (MAIN, REFERENCE))
    elsewhere = spans.seen & (np.where(on, main, reference) < 0.5)
    matches = (spans.seen & on).any() and elsewhere.sum() <= MAX_DISAGREEMENT * spans.seen.sum()
    return elsewhere if matches else None


def clock_doubt(track: Track, times: Floats, path: str, mapped: bool) -> Finding | None:
    """If a file's dumps do not span the time of the log."""
    early, late = track.time[0] - times[0], times[-1] - track.time[-1]
    if min(early, -late) > CLOCK_SLACK or min(late, -early) > CLOCK_SLACK:
        shifted = lmt.MAP_CLOCK_SHIFTED if mapped else lmt.SCAN_CLOCK_SHIFTED
        return shifted(path=path, seconds=min(-early, late, key=abs))
    if max(early, late) > CLOCK_SLACK:
        return lmt.DUMPS_BEYOND_LOG(path=path, seconds=max(early, late))
    return None


def off_position(stream: Stream, track: Track, max_offset: float) -> tuple[Bools, Finding | None]:
    """Which dumps to leave out, and a warning if the log cannot tell."""
    on, off = stream.state == State.ON, stream.state == State.OFF
    if (elsewhere := contradicted(stream, track)) is None:
        return np.zeros(len(on), bool), lmt.TIMES_UNMATCHED()

    spans = _Spans.of(stream, track)
    seen, mean = spans.seen, spans.mean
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
    warning = pointing.ON_BESIDE_SOURCE(arcsec=miss)
    return elsewhere | (seen & astray), warning if miss > max_offset else None
