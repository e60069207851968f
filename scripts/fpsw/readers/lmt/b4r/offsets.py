"""Give B4R's dumps, which know their own state, the offsets of the telescope log."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fpsw.arrays import State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.method.prepare.mispointing import AT_REST, mispointed_dumps
from fpsw.readers.lmt.offsets import beam_of, no_clock, place_map, sweep, switched_pointing
from fpsw.readers.lmt.pointing import clock_doubt, contradicted, mean_offsets
from fpsw.readers.lmt.track import read_map_track, read_track
from fpsw.readers.scan import Scan, Stream
from fpsw.settings.model import Settings

SLACK = 0.1  # s by which a GPS stamp may be off the log's clock


def add_map_offsets(scan: Scan, log: str, settings: Settings) -> None:
    track, findings = read_map_track(log)
    scan.findings += findings
    for board, beam in _beams(scan, settings).items():
        stream = scan.streams[board]
        if (wrong := contradicted(stream, track)) is None:
            raise FpswError(no_clock(stream.origin))
        stream.state[wrong] = State.NONE
        scan.findings += place_map(stream, track, beam)
        if doubt := clock_doubt(track, stream.time, stream.origin, mapped=True):
            scan.findings.append(doubt)
        elif _has_pc_clock(stream):
            scan.findings.append(lmt.PC_CLOCK())


def add_switched_offsets(scan: Scan, log: str, settings: Settings) -> None:
    if not settings.max_offset:
        return
    if not (track := read_track(log)):
        scan.setup = replace(scan.setup, logs_pointing=False)
        return
    for board, beam in _beams(scan, settings).items():
        stream = scan.streams[board]
        if (wrong := contradicted(stream, track)) is None:
            scan.findings.append(lmt.TIMES_UNMATCHED())
            continue
        span = stream.time, stream.time + stream.exposure.clip(0)
        offset, jitter = mean_offsets(track, *span)
        offset[stream.time_guessed] = np.nan
        verdict = mispointed_dumps(
            stream.state,
            stream.scan,
            offset,
            settings.max_offset,
            jitter=jitter,
            follows_source=True,
        )
        stream.off_position = wrong | verdict.dumps
        scan.findings += verdict.findings
        # By a clock that is a little off, a dump on the source would seem to be on the way.
        trusted = ~wrong & (not _has_pc_clock(stream))
        # A record of no known position is a slew only if the antenna moved. Else it is damaged.
        trusted &= (stream.state != State.NONE) | (sweep(track, *span).reach > AT_REST)
        stream.pointing = switched_pointing(stream, track, beam, SLACK, trusted, np.zeros(2))


def _beams(scan: Scan, settings: Settings) -> Mapping[int, float]:
    axes = scan.frequency.items()
    return {board: beam_of(float(axis.mean()), settings.for_board(board)) for board, axis in axes}


def _has_pc_clock(stream: Stream) -> bool:
    return 2 * stream.counts["pc_clock_stamps"] > len(stream.time)
