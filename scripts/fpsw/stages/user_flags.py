"""The dumps that the user has flagged, and the flags that meet no data."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fpsw.arrays import Bools
from fpsw.method.windows import inside
from fpsw.readers.scan import Scan, Stream
from fpsw.settings.model import Settings
from fpsw.stages.idle import as_typed, covered, no_effect
from fpsw.times import iso_date

_OF_DUMPS = ("flag_scans", "flag_times")


def flagged_dumps(stream: Stream, settings: Settings) -> Bools:
    flagged = np.zeros(len(stream.state), bool)
    for key in _OF_DUMPS:
        for ends in getattr(settings, key):
            flagged |= _dumps_in(stream, key, ends)
    return flagged


def stray_flags(scan: Scan, settings: Settings) -> list[str]:
    """A warning for each range that misses every board for which it is set."""
    hits: dict[tuple[str, tuple[Any, Any]], dict[int, bool]] = {}
    for board, stream in scan.streams.items():
        own = settings.for_board(board)
        for key in ("flag_frequencies", *_OF_DUMPS):
            for ends in getattr(own, key):
                is_of_dumps = key in _OF_DUMPS
                met = (
                    _dumps_in(stream, key, ends)
                    if is_of_dumps
                    else inside(scan.frequency[board], [ends])
                )
                hits.setdefault((key, ends), {})[board] = bool(met.any())
    return [
        no_effect(as_typed(key, ends), _extent(scan, key, ends, list(boards)))
        for (key, ends), boards in hits.items()
        if not any(boards.values())
    ]


def _dumps_in(stream: Stream, key: str, ends: Sequence[Any]) -> Bools:
    if key == "flag_scans":
        return (stream.scan >= min(ends)) & (stream.scan <= max(ends))
    begin, end = (t.timestamp() if isinstance(t, datetime) else stream.time[0] + t for t in ends)
    return (stream.time < end) & (stream.time + stream.exposure > begin)


def _extent(scan: Scan, key: str, ends: Sequence[Any], boards: list[int]) -> str:
    """What there is to flag, in the units of the flag."""
    if key == "flag_frequencies":
        bands = [(scan.frequency[own].min(), scan.frequency[own].max()) for own in boards]
        return f"it holds no channel's centre, and {covered(bands)}"
    stream = scan.streams[boards[0]]
    if key == "flag_scans":
        return (
            f"it holds none of the scans, which run from {min(stream.scan)} to {max(stream.scan)}"
        )
    first, last = np.fmin.reduce(stream.time), np.fmax.reduce(stream.time + stream.exposure)
    if not np.isfinite(last):
        return "the dumps have no times"
    if isinstance(ends[0], datetime):
        return f"it holds no dump, and they run from {iso_date(first)} to {iso_date(last)} UTC"
    return f"it holds no dump, and they run from 0 to {last - first:.0f} s"
