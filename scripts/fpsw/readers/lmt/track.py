"""Where the antenna pointed, by the series of the LMT's telescope log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.lmt import values as lmt_values
from fpsw.readers.lmt.log import OFFSETS, SITE, opened
from fpsw.readers.lmt.sky import Bearing, equatorial_offsets, read_bearing
from fpsw.readers.lmt.values import BACKEND
from fpsw.readers.positions import turned

MAIN, REFERENCE, SKY, HOT, GRID = 0, 1, 2, 3, 100  # BufPos; from GRID on, the points of a map
MAX_GAP = 1.0  # s between the log's samples
STILL = 5.0  # arcsec, within which a tracking antenna stays
SAME_PATH = 3.0  # arcsec
_MAP_CURE = "Restore it: nothing else says where the dumps of a map belong."


@dataclass(frozen=True)
class Track:
    time: Floats  # Unix s, rising
    position: Ints  # MAIN, REFERENCE, SKY or HOT
    offset: Floats  # (sample, 2), arcsec from the source, in azimuth and elevation
    held: Bools  # the status `Hold` is not 0
    bearing: Bearing | None = None


def read_track(path: str) -> Track | None:
    with opened(path) as log:
        return track_of(log, "TelTime") if set(OFFSETS) <= log.variables.keys() else None


def read_map_track(path: str, clocks: Sequence[str] = ("TelTime",)) -> tuple[Track, list[Finding]]:
    """A track that has a bearing, by the first of `clocks` that the log has; and any finding."""
    with opened(path, _MAP_CURE) as log:
        clock = next((name for name in clocks if len(_samples(log, name))), None)
        track = track_of(log, clock) if clock else None
        if not (clock and track):
            raise FpswError(f"{path}: has no times and positions (BufPos). {_MAP_CURE}")
        if track.bearing is None:
            raise FpswError(
                f"{path}: has neither the parallactic angle nor the source's RA and Dec, so "
                f"its offsets cannot be turned onto the sky. {_MAP_CURE}"
            )
        frame = lmt_values.text(log, "Header.Map.MapCoord")
        is_horizontal = frame.lower() in ("", "az", "el")
        on_sky = None if is_horizontal else equatorial_offsets(log, _samples(log, clock))
    if not (mapping := track.position == MAIN).any():
        raise FpswError(f"{path}: never reaches the map (BufPos {MAIN}). {_MAP_CURE}")
    findings = []
    # That TelAzMap is horizontal in a map along the sky's axes is inferred, so it is checked.
    offset = track.offset if on_sky is None else turned(on_sky, track.bearing.angle)
    if (apart := np.median(np.hypot(*(offset - track.offset)[mapping].T))) > SAME_PATH:
        track = replace(track, offset=offset)
        findings.append(lmt.OFFSETS_NOT_HORIZONTAL(arcsec=apart, frame=frame))
    if np.ptp(track.offset[mapping], axis=0).max() < STILL:
        raise FpswError(f"{path}: is a map's log, but the antenna stays in one place. {_MAP_CURE}")
    return track, findings


def track_of(log: Any, clock: str) -> Track | None:
    """Of a log that is `opened`. Offsets and `Hold` are 0 in one that lacks them."""
    if not len(rows := _samples(log, clock)):
        return None
    time, position, azimuth, elevation, hold = (
        np.ravel(log[name][:])[rows] if name in log.variables else np.zeros(len(rows))
        for name in (BACKEND + clock, BACKEND + "BufPos", *OFFSETS, BACKEND + "Hold")
    )
    offset = np.degrees(np.column_stack([azimuth, elevation])) * 3600
    codes = np.where((position >= GRID) & (position < 1e6), MAIN, position)
    return Track(time, codes, offset, hold != 0, read_bearing(log, time, rows, SITE))


def _samples(log: Any, clock: str) -> Ints:
    """Those that can be used, in order of time. A log that was cut short reads as zeros."""
    if not {BACKEND + clock, BACKEND + "BufPos"} <= log.variables.keys():
        return np.zeros(0, int)
    time = np.ravel(log[BACKEND + clock][:])
    usable = (time > 0) & (time < 1e10)
    for name in log.variables.keys() & OFFSETS:
        usable &= np.abs(np.ravel(log[name][:])) < 1e30
    rows = np.flatnonzero(usable)
    return rows[np.argsort(time[rows], kind="stable")]
