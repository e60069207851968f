"""Where the telescope was during each dump. Only the log knows, so they are matched by time."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.readers.lmt.log import LogHeader
from fpsw.readers.lmt.track import (
    Track,
    needed_positions,
)

UNKNOWN = -1  # in place of a BufPos


@dataclass(frozen=True)
class Subscans:
    """For each dump. Its time is known to about its length, so it is taken to last twice that."""

    begin: Floats  # Unix s
    end: Floats
    position: Ints  # UNKNOWN across a change, or where the log is silent
    number: Ints  # of changes before it

    def runs(self, position: int) -> list[Ints]:
        """The dumps of each subscan at a position."""
        rows = np.flatnonzero(self.position == position)
        return np.split(rows, np.flatnonzero(np.diff(self.number[rows])) + 1) if len(rows) else []


def match_log(track: Track, middle: Floats, exposure: Floats) -> Subscans:
    length = np.median(exposure[exposure > 0]) if exposure.any() else 0.0
    begin, end = middle - length, middle + length
    before = np.searchsorted(track.time, begin, "right") - 1
    after = np.searchsorted(track.time, end)
    inside = (before >= 0) & (after < len(track.time))
    before, after = before.clip(0), after.clip(max=len(track.time) - 1)
    changes = np.diff(track.position, prepend=track.position[0]) != 0
    breaks = np.cumsum(changes | track.after_gap)
    steady = inside & (breaks[before] == breaks[after])
    position = np.where(steady, track.position[before], UNKNOWN)
    return Subscans(begin, end, position, np.cumsum(changes)[before])


def lack_of_positions(track: Track, subscans: Subscans, log: LogHeader) -> str | None:
    """To follow the name of a file that cannot give both ON and OFF."""
    if np.isin(list(needed_positions(log)), subscans.position).all():
        return None
    times = subscans.begin - track.time[0]
    span = f"they run from {times[0]:.0f} to {times[-1]:.0f} s" if len(times) else "none is"
    where = "on the map" if log.is_map else "in one position or both"
    return (
        f"lacks dumps {where}: {span} in a log of {np.ptp(track.time):.0f} s. "
        "It is cut short or misnamed, or its clock is wrong. Restore the file."
    )
