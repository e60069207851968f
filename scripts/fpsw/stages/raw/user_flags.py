"""The user's flags that meet no data."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fpsw.findings.record import Finding
from fpsw.method.numerics.windows import inside
from fpsw.readers.scan import DUMP_FLAGS, Scan
from fpsw.settings.model import Settings
from fpsw.stages.reports.idle import as_typed, covered, no_effect
from fpsw.times import iso_date


def stray_flags(scan: Scan, settings: Settings) -> list[Finding]:
    """A warning for each range that misses every board for which it is set."""
    hits: dict[tuple[str, tuple[Any, Any]], dict[int, bool]] = {}
    for board, stream in scan.streams.items():
        own = settings.for_board(board)
        for key in ("flag_frequencies", *DUMP_FLAGS):
            for ends in getattr(own, key):
                is_of_dumps = key in DUMP_FLAGS
                met = (
                    stream.dumps_in(key, ends)
                    if is_of_dumps
                    else inside(scan.frequency[board], [ends])
                )
                hits.setdefault((key, ends), {})[board] = bool(met.any())
    return [
        no_effect(as_typed(key, ends), _extent(scan, key, ends, list(boards)))
        for (key, ends), boards in hits.items()
        if not any(boards.values())
    ]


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
