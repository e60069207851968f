"""What the log says of the antenna during each dump, and whether the two clocks agree."""

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.lmt.track import MAIN, REFERENCE, Track
from fpsw.readers.scan import Stream

MAX_DISAGREEMENT = 0.3  # beyond this share of dumps, the two clocks are taken to differ
CLOCK_SLACK = 1.0  # s


def mean_offsets(track: Track, begin: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The antenna's mean offset (dump, 2), and its rms about that, in arcsec. NaN if unlogged."""
    centre = np.column_stack([_means(track, axis, begin, end) for axis in track.offset.T])
    square = _means(track, (track.offset**2).sum(axis=1), begin, end)
    return centre, np.sqrt((square - (centre**2).sum(axis=1)).clip(0))


def contradicted(stream: Stream, track: Track) -> Bools | None:
    """The dumps whose state is not the log's. None if the two clocks do not match."""
    on, span = stream.state == State.ON, (stream.time, stream.time + stream.exposure.clip(0))
    main, reference = (_means(track, track.position == code, *span) for code in (MAIN, REFERENCE))
    observing = on | (stream.state == State.OFF)
    seen = observing & np.isfinite(main) & np.logical_not(stream.time_guessed)
    elsewhere = seen & (np.where(on, main, reference) < 0.5)
    matches = (seen & on).any() and elsewhere.sum() <= MAX_DISAGREEMENT * seen.sum()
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


def _means(track: Track, values: Floats | Bools, begin: Floats, end: Floats) -> Floats:
    """Of the log's samples in each span. NaN where it has none."""
    start, stop = np.searchsorted(track.time, begin), np.searchsorted(track.time, end)
    sums = np.concatenate([[0], np.cumsum(values)])
    return np.asarray((sums[stop] - sums[start]) / np.where(stop > start, stop - start, np.nan))
