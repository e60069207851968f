"""Give B4R's dumps, which know their own state, the offsets of the telescope log."""

import numpy as np

from fpsw.arrays import Bools, State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.method.prepare.mispointing import AT_REST, mispointed_dumps
from fpsw.readers.lmt.log import MAIN, REFERENCE
from fpsw.readers.lmt.offsets import no_clock, place_map, spans, sweep, switched_pointing
from fpsw.readers.lmt.track import Track
from fpsw.readers.scan import Stream

SLACK = 0.1  # s by which a GPS stamp may be off the log's clock
MAX_DISAGREEMENT = 0.3  # beyond this share of dumps, the two clocks are taken to differ


def add_map_offsets(stream: Stream, track: Track, beam: float) -> list[Finding]:
    if (wrong := _contradicted(stream, track)) is None:
        raise FpswError(no_clock(stream.origin))
    stream.state[wrong] = State.NONE
    doubts = track.clock_doubts(stream.time, stream.origin, mapped=True)
    return place_map(stream, track, beam) + (doubts or [lmt.PC_CLOCK()] * _has_pc_clock(stream))


def add_switched_offsets(stream: Stream, track: Track, beam: float, limit: float) -> list[Finding]:
    """`limit` is `max_offset`."""
    if (wrong := _contradicted(stream, track)) is None:
        return [lmt.TIMES_UNMATCHED()]
    offset, jitter = track.mean_offsets(*spans(stream))
    offset[stream.time_guessed] = np.nan
    verdict = mispointed_dumps(
        stream.state, stream.scan, offset, limit, jitter=jitter, follows_source=True
    )
    stream.off_position = wrong | verdict.dumps
    # By a clock that is a little off, a dump on the source would seem to be on the way.
    trusted = ~wrong & (not _has_pc_clock(stream))
    # A record of no known position is a slew only if the antenna moved. Else it is damaged.
    trusted &= (stream.state != State.NONE) | (sweep(track, *spans(stream)).reach > AT_REST)
    stream.pointing = switched_pointing(stream, track, beam, SLACK, trusted, np.zeros(2))
    return verdict.findings


def _contradicted(stream: Stream, track: Track) -> Bools | None:
    """The dumps whose state is not the log's. None if the two clocks do not match."""
    on, off = stream.state == State.ON, stream.state == State.OFF
    main, reference = (track.means(track.position == n, *spans(stream)) for n in (MAIN, REFERENCE))
    seen = (on | off) & np.isfinite(main) & np.logical_not(stream.time_guessed)
    elsewhere = seen & (np.where(on, main, reference) < 0.5)
    matches = (seen & on).any() and elsewhere.sum() <= MAX_DISAGREEMENT * seen.sum()
    return elsewhere if matches else None


def _has_pc_clock(stream: Stream) -> bool:
    return 2 * stream.counts["pc_clock_stamps"] > len(stream.time)
