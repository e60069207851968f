"""Give B4R's dumps, which know their own state, the offsets of the telescope log."""

from collections.abc import Mapping

import numpy as np

from fpsw.arrays import State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.readers.lmt.offsets import AT_REST, beam_of, no_clock, place_map, sweep, switched_pointing
from fpsw.readers.lmt.pointing import clock_doubt, contradicted, off_position
from fpsw.readers.lmt.track import read_map_track, read_track
from fpsw.readers.scan import Scan, Stream
from fpsw.settings.model import Settings

SLACK = 0.1  # s by which a GPS stamp may be off the log's clock


def add_map_offsets(scan: Scan, log: str, settings: Settings) -> None:
    track, said = read_map_track(log)
    scan.findings += said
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
        scan.idle["max_offset"] = "there is no log of the pointing"
        return
    for board, beam in _beams(scan, settings).items():
        stream = scan.streams[board]
        stream.off_position, warning = off_position(stream, track, settings.max_offset)
        scan.findings += [warning] if warning else []
        if (wrong := contradicted(stream, track)) is not None:
            # By a clock that is a little off, a dump on the source would seem to be on the way.
            trusted = ~wrong & (not _has_pc_clock(stream))
            # A record of no known position is a slew only if the antenna moved. Else it is damaged.
            reach = sweep(track, stream.time, stream.time + stream.exposure.clip(0)).reach
            trusted &= (stream.state != State.NONE) | (reach > AT_REST)
            stream.pointing = switched_pointing(stream, track, beam, SLACK, trusted, np.zeros(2))


def _beams(scan: Scan, settings: Settings) -> Mapping[int, float]:
    axes = scan.frequency.items()
    return {board: beam_of(float(axis.mean()), settings.for_board(board)) for board, axis in axes}


def _has_pc_clock(stream: Stream) -> bool:
    return 2 * stream.counts["pc_clock_stamps"] > len(stream.time)
