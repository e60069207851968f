"""Where the telescope was during each dump. Only the log knows, so they are matched by time."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.findings.record import Finding
from fpsw.method.maps.coverage import resting_place
from fpsw.readers.lmt.log import opened
from fpsw.readers.lmt.offsets import AT_REST
from fpsw.readers.lmt.pointing import off_position
from fpsw.readers.lmt.track import MAIN, MAX_GAP, REFERENCE, Track, read_map_track, track_of
from fpsw.readers.scan import Stream

CLOCKS = ("BackendTime", "TelTime")  # the first is on the spectrometer's side
_CURE = "Restore it: nothing else says which dumps are on the source."
UNKNOWN = -1  # in place of a BufPos
OFF_SLACK = 0.05  # of the throw; a reference that is fixed on the sky turns about the source


@dataclass(frozen=True)
class Stays:
    """For each dump. Its time is known to about its length, so it is taken to last twice that."""

    begin: Floats  # Unix s
    end: Floats
    position: Ints  # UNKNOWN across a change, or where the log is silent
    number: Ints  # of changes before it

    def runs(self, position: int) -> list[Ints]:
        """The dumps of each stay at a position."""
        rows = np.flatnonzero(self.position == position)
        return np.split(rows, np.flatnonzero(np.diff(self.number[rows])) + 1) if len(rows) else []


def read_track(path: str) -> Track:
    with opened(path, _CURE) as file:
        track = next(filter(None, (track_of(file, clock) for clock in CLOCKS)), None)
    if track is None:
        raise FpswError(f"{path}: has no times and positions (BufPos). {_CURE}")
    return track


def science_track(path: str, mapped: bool) -> tuple[Track, list[Finding]]:
    """And any finding."""
    track, findings = read_map_track(path, CLOCKS) if mapped else (read_track(path), [])
    for position, name in _needed(mapped).items():
        if position not in track.position:
            raise FpswError(
                f"{path}: never reaches the {name} position (BufPos {position}), so the scan was "
                "aborted, or its log is cut short. Restore the log, or remove the observation."
            )
    return track, findings


def _needed(mapped: bool) -> dict[int, str]:
    """A map has sky of its own."""
    return {MAIN: "main"} | ({} if mapped else {REFERENCE: "reference"})


def match_log(track: Track, middle: Floats, exposure: Floats) -> Stays:
    length = np.median(exposure[exposure > 0]) if exposure.any() else 0.0
    begin, end = middle - length, middle + length
    before = np.searchsorted(track.time, begin, "right") - 1
    after = np.searchsorted(track.time, end)
    inside = (before >= 0) & (after < len(track.time))
    before, after = before.clip(0), after.clip(max=len(track.time) - 1)
    changes = np.diff(track.position, prepend=track.position[0]) != 0
    breaks = np.cumsum(changes | (np.diff(track.time, prepend=track.time[0]) > MAX_GAP))
    steady = inside & (breaks[before] == breaks[after])
    position = np.where(steady, track.position[before], UNKNOWN)
    return Stays(begin, end, position, np.cumsum(changes)[before])


def lack_of_positions(track: Track, stays: Stays, mapped: bool) -> str | None:
    """To follow the name of a file that cannot give both ON and OFF."""
    if np.isin(list(_needed(mapped)), stays.position).all():
        return None
    times = stays.begin - track.time[0]
    span = f"they run from {times[0]:.0f} to {times[-1]:.0f} s" if len(times) else "none is"
    where = "on the map" if mapped else "in one position or both"
    return (
        f"lacks dumps {where}: {span} in a log of {np.ptp(track.time):.0f} s. "
        "It is cut short or misnamed, or its clock is wrong. Restore the file."
    )


def astray(
    stream: Stream, stays: Stays, track: Track, aims: dict[int, Floats], max_offset: float
) -> tuple[Bools, list[Finding]]:
    """The dumps that were not where their position should be, and any findings.

    `aims` has, for each position in which a pixel is on the source, the offset that puts it there.
    """
    wrong, findings = _held(stays, track), []
    for position, aim in aims.items():
        if (stays.position == position).any():
            state = np.where(stays.position == position, State.ON, State.NONE)
            wide = replace(stream, state=state, time=stays.begin, exposure=stays.end - stays.begin)
            codes = np.where(track.position == position, MAIN, REFERENCE)
            own = replace(track, position=codes, offset=track.offset - aim)
            missed, warning = off_position(wide, own, max_offset)
            wrong |= missed
            findings += [warning] if warning else []
    if REFERENCE not in aims:
        wrong |= _off_the_reference(stays, track, max_offset)
    return wrong, findings


def on_the_way(stays: Stays, wrong: Bools) -> Bools:
    """Those of the `wrong` dumps that open or close a stay. The log has no code for a move."""
    moving = np.zeros(len(wrong), bool)
    for rows in (rows for position in (MAIN, REFERENCE) for rows in stays.runs(position)):
        if len(good := rows[~wrong[rows]]):
            moving[rows] = (rows < good[0]) | (rows > good[-1])
    return moving


def _held(stays: Stays, track: Track) -> Bools:
    """`Hold` is 0 while a real log tracks. Where it is mostly not, it must mean something else."""
    total = np.concatenate([[0], np.cumsum(track.held)])
    first, last = (total[np.searchsorted(track.time, own)] for own in (stays.begin, stays.end))
    held: Bools = last > first
    for position in np.unique(stays.position):
        own = stays.position == position
        held[own] &= held[own].mean() < 0.5
    return held


def _off_the_reference(stays: Stays, track: Track, max_offset: float) -> Bools:
    wrong, runs = np.zeros(len(stays.position), bool), stays.runs(REFERENCE)
    ends = np.array(
        [
            np.column_stack([np.interp(time, track.time, axis) for axis in track.offset.T])
            for time in (stays.begin, stays.end)
        ]
    )
    places = [resting_place(ends[0, rows], AT_REST) for rows in runs]
    throw = float(np.median(np.linalg.norm(places, axis=1))) if runs else 0.0
    for rows, place in zip(runs, places, strict=True):
        distance = np.linalg.norm(ends[:, rows] - place, axis=2).max(axis=0)
        never_left = np.hypot(*place) < throw / 2 - max_offset
        wrong[rows] = never_left | (distance > max(2 * max_offset, OFF_SLACK * throw))
    return wrong
