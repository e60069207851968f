"""Where the antenna pointed, by the series of the LMT's telescope log."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.lmt.log import GRID, MAIN, OFFSETS, REFERENCE, SITE, LogHeader, opened
from fpsw.readers.lmt.values import BACKEND, series, text
from fpsw.readers.positions import projected, turned

MAX_GAP = 1.0  # s between the log's samples
CLOCK_SLACK = 1.0  # s
STILL = 5.0  # arcsec, within which a tracking antenna stays
SAME_PATH = 3.0  # arcsec
_CURE = "Restore it: nothing else says where the telescope pointed."


@dataclass(frozen=True)
class Bearing:
    """Of the source at each of a log's samples, in radians."""

    angle: Floats  # parallactic: from north through east to the zenith; without steps of 2 pi
    elevation: Floats


@dataclass(frozen=True)
class Track:
    time: Floats  # Unix s, rising
    position: Ints  # MAIN, REFERENCE, SKY or HOT
    offset: Floats  # (sample, 2), arcsec from the source, in azimuth and elevation
    held: Bools  # the status `Hold` is not 0
    bearing: Bearing | None = None  # None if the log does not place the source
    findings: list[Finding] = field(default_factory=list)

    @property
    def after_gap(self) -> Bools:
        return np.diff(self.time, prepend=self.time[0]) > MAX_GAP

    def offset_at(self, times: Floats) -> Floats:
        """With a last axis of 2 added to those of `times`."""
        return np.stack([np.interp(times, self.time, axis) for axis in self.offset.T], axis=-1)

    def means(self, values: Floats | Bools, begin: Floats, end: Floats) -> Floats:
        """Of a series, over its samples in each span of time. NaN where it has none."""
        start, stop = np.searchsorted(self.time, begin), np.searchsorted(self.time, end)
        sums = np.concatenate([[0], np.cumsum(values)])
        return np.asarray((sums[stop] - sums[start]) / np.where(stop > start, stop - start, np.nan))

    def mean_offsets(self, begin: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The antenna's mean offset (span, 2), and its rms about that."""
        centre = np.column_stack([self.means(axis, begin, end) for axis in self.offset.T])
        square = self.means((self.offset**2).sum(axis=1), begin, end)
        return centre, np.sqrt((square - (centre**2).sum(axis=1)).clip(0))

    def clock_doubts(self, times: Floats, path: str, mapped: bool) -> list[Finding]:
        """If a file's dumps do not span the time of the log."""
        early, late = self.time[0] - times[0], times[-1] - self.time[-1]
        if min(early, -late) > CLOCK_SLACK or min(late, -early) > CLOCK_SLACK:
            shifted = lmt.MAP_CLOCK_SHIFTED if mapped else lmt.SCAN_CLOCK_SHIFTED
            return [shifted(path=path, seconds=min(-early, late, key=abs))]
        if max(early, late) > CLOCK_SLACK:
            return [lmt.DUMPS_BEYOND_LOG(path=path, seconds=max(early, late))]
        return []


def needed_positions(header: LogHeader) -> dict[int, str]:
    """A map has sky of its own."""
    return {MAIN: "main"} | ({} if header.is_map else {REFERENCE: "reference"})


def science_track(path: str, header: LogHeader) -> Track:
    """For a scan that cannot be reduced without. A map's has a bearing."""
    if (track := read_track(path, header)) is None:
        raise FpswError(f"{path}: has no times and positions (BufPos). {_CURE}")
    for position, name in needed_positions(header).items():
        if position not in track.position:
            raise FpswError(
                f"{path}: never reaches the {name} position (BufPos {position}), so the scan was "
                "aborted, or its log is cut short. Restore the log, or remove the observation."
            )
    if header.is_map and track.bearing is None:
        raise FpswError(
            f"{path}: has neither the parallactic angle nor the source's RA and Dec, so its "
            f"offsets cannot be turned onto the sky. {_CURE}"
        )
    if header.is_map and np.ptp(track.offset[track.position == MAIN], axis=0).max() < STILL:
        raise FpswError(f"{path}: is a map's log, but the antenna stays in one place. {_CURE}")
    return track


def read_track(path: str, header: LogHeader) -> Track | None:
    """None if the log has no samples. Offsets and `Hold` are 0 in one that lacks them."""
    with opened(path, _CURE) as log:
        # WARES has a clock on the spectrometer's side.
        for clock in ("BackendTime", "TelTime") if header.lo1 is None else ("TelTime",):
            if len(rows := _samples(log, BACKEND + clock)):
                break
        else:
            return None
        time, position, azimuth, elevation, hold = (
            np.ravel(log[name][:])[rows] if name in log.variables else np.zeros(len(rows))
            for name in (BACKEND + clock, BACKEND + "BufPos", *OFFSETS, BACKEND + "Hold")
        )
        offset = np.degrees(np.column_stack([azimuth, elevation])) * 3600
        codes = np.where((position >= GRID) & (position < 1e6), MAIN, position)
        track = Track(time, codes, offset, hold != 0, _bearing(log, header, time, rows))
        frame = text(log, "Header.Map.MapCoord")
        if header.is_map and frame.lower() not in ("", "az", "el"):
            return _checked(track, equatorial_offsets(log, header, rows), frame)
        return track


def equatorial_offsets(log: Any, header: LogHeader, rows: Ints) -> Floats | None:
    """Arcsec east and north, from the RA and Dec that the log gives for the antenna."""
    ra, dec = (series(log, name, rows) for name in ("SourceRaAct", "SourceDecAct"))
    if ra is None or dec is None or header.position is None:
        return None
    return 3600 * projected(np.degrees(np.column_stack([ra, dec])), np.array(header.position))


def _checked(track: Track, on_sky: Floats | None, frame: str) -> Track:
    """That TelAzMap is horizontal in a map along the sky's axes is only inferred."""
    if on_sky is None or track.bearing is None or MAIN not in track.position:
        return track
    offset = turned(on_sky, track.bearing.angle)
    apart = np.median(np.hypot(*(offset - track.offset)[track.position == MAIN].T))
    finding = lmt.OFFSETS_NOT_HORIZONTAL(arcsec=apart, frame=frame)
    return replace(track, offset=offset, findings=[finding]) if apart > SAME_PATH else track


def _bearing(log: Any, header: LogHeader, time: Floats, rows: Ints) -> Bearing | None:
    """As logged, or else by the clock. `time` is that of the samples `rows`."""
    angle, elevation = (series(log, name, rows) for name in ("ActParAng", "SourceEl"))
    if angle is None or elevation is None:
        from fpsw.method.lines import doppler  # late, as these two import erfa
        from fpsw.readers.horizon import onto_sky

        if header.position is None:
            return None
        if angle is None:
            up = np.tile([0.0, 1.0], (len(time), 1))
            angle = np.arctan2(*onto_sky(up, time, *header.position, SITE).T)
        if elevation is None:
            elevation = np.radians(doppler.elevation(time, *header.position, SITE))
    return Bearing(np.unwrap(angle), elevation)


def _samples(log: Any, clock: str) -> Ints:
    """Those that can be used, in order of time. A log that was cut short reads as zeros."""
    if not {clock, BACKEND + "BufPos"} <= log.variables.keys():
        return np.zeros(0, int)
    time = np.ravel(log[clock][:])
    usable = (time > 0) & (time < 1e10)
    for name in log.variables.keys() & OFFSETS:
        usable &= np.abs(np.ravel(log[name][:])) < 1e30
    rows = np.flatnonzero(usable)
    return rows[np.argsort(time[rows], kind="stable")]
