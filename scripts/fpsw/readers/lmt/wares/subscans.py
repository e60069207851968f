"""Where the telescope was during each dump. Only the log knows, so they are matched by time."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.findings.record import Finding
from fpsw.method.prepare.mispointing import mispointed_dumps, unsettled_dumps
from fpsw.readers.lmt.log import opened
from fpsw.readers.lmt.pointing import mean_offsets
from fpsw.readers.lmt.track import MAIN, MAX_GAP, REFERENCE, Track, read_map_track, track_of

CLOCKS = ("BackendTime", "TelTime")  # the first is on the spectrometer's side
_CURE = "Restore it: nothing else says which dumps are on the source."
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


def match_log(track: Track, middle: Floats, exposure: Floats) -> Subscans:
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
    return Subscans(begin, end, position, np.cumsum(changes)[before])


def lack_of_positions(track: Track, subscans: Subscans, mapped: bool) -> str | None:
    """To follow the name of a file that cannot give both ON and OFF."""
    if np.isin(list(_needed(mapped)), subscans.position).all():
        return None
    times = subscans.begin - track.time[0]
    span = f"they run from {times[0]:.0f} to {times[-1]:.0f} s" if len(times) else "none is"
    where = "on the map" if mapped else "in one position or both"
    return (
        f"lacks dumps {where}: {span} in a log of {np.ptp(track.time):.0f} s. "
        "It is cut short or misnamed, or its clock is wrong. Restore the file."
    )


def mispointed(
    subscans: Subscans, track: Track, aims: dict[int, Floats], max_offset: float
) -> tuple[Bools, list[Finding]]:
    """The dumps that were not where their position should be, and any findings.

    `aims` has, for each position in which a pixel is on the source, the offset that puts it there.
    """
    wrong, findings = _held(subscans, track), []
    offset, jitter = mean_offsets(track, subscans.begin, subscans.end)
    is_off = (subscans.position == REFERENCE) & (REFERENCE not in aims)
    for position, aim in aims.items():
        state = np.select(
            [subscans.position == position, is_off], [State.ON, State.OFF], State.NONE
        )
        verdict = mispointed_dumps(
            state, subscans.number, offset - aim, max_offset, jitter=jitter, follows_source=True
        )
        wrong |= verdict.dumps
        findings += verdict.findings
    if is_off.any():  # the log has no code for a move
        times = np.array([subscans.begin, subscans.end])
        ends = np.stack([np.interp(times, track.time, axis) for axis in track.offset.T], axis=2)
        wrong |= unsettled_dumps(subscans.runs(REFERENCE), ends, max_offset)
    return wrong, findings


def _held(subscans: Subscans, track: Track) -> Bools:
    """`Hold` is 0 while a real log tracks. Where it is mostly not, it must mean something else."""
    total = np.concatenate([[0], np.cumsum(track.held)])
    first, last = (
        total[np.searchsorted(track.time, time)] for time in (subscans.begin, subscans.end)
    )
    held: Bools = last > first
    for position in np.unique(subscans.position):
        there = subscans.position == position
        held[there] &= held[there].mean() < 0.5
    return held
