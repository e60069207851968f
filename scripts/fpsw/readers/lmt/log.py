"""The LMT's telescope log: tuning, source, weather and where the antenna pointed."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.lmt import values as lmt_values
from fpsw.readers.lmt.sky import Bearing, equatorial_offsets, read_bearing, turned
from fpsw.readers.lmt.source import read_source
from fpsw.readers.lmt.values import BACKEND

SITE = (-97.314612, 18.986072, 4640.0)  # longitude, latitude, m
SAME_TUNING = 1e-5  # GHz
MAIN, REFERENCE, SKY, HOT, GRID = 0, 1, 2, 3, 100  # BufPos; from GRID on, the points of a map
MAX_GAP = 1.0  # s between the log's samples
MAPS = ("map", "lissajous", "rastajous", "daisy", "otf")  # programs
STILL = 5.0  # arcsec, within which a tracking antenna stays
SAME_PATH = 3.0  # arcsec
_OFFSETS = (BACKEND + "TelAzMap", BACKEND + "TelElMap")
_MAP_CURE = "Restore it: nothing else says where the dumps of a map belong."
_CURE = "Restore it, or name it under `ignore_files` and give `lo1` and `lo2`."
_ALIGNING = ("point", "focus", "astig", "oof")  # words in a goal
_TESTING = ("gaincurve", "test", "engineering")


@dataclass(frozen=True)
class LogHeader:
    obsnum: int
    program: str
    goal: str
    project: str
    source: str
    ra: float | None  # degrees, J2000
    dec: float | None
    velocity: float | None  # km/s, LSR
    source_findings: list[Finding]  # of those three
    lo1: float | None  # GHz; None in another receiver's log
    lo2: float | None
    modulated: bool
    temperature: float | None  # K; None without a reading
    opacity: float | None
    start: float | None  # Unix s
    simulated: bool
    has_offsets: bool
    map_width: float | None  # arcsec, of its narrower side
    valid: bool  # False for an aborted scan

    @property
    def is_map(self) -> bool:
        return self.program.lower() in MAPS

    @property
    def is_calibration(self) -> bool:
        return self.program.lower() == "cal" or (not self.program and self.goal == "Calibration")

    def tuned_to(self, lo1: float | None, lo2: float | None) -> bool:
        pairs = ((self.lo1, lo1), (self.lo2, lo2))
        return all(a is not None and b is not None and abs(a - b) < SAME_TUNING for a, b in pairs)

    def refusal(self) -> str | None:
        """Why this is not a B4R scan that the method covers, if it is not."""
        if self.lo1 is None:
            return "not B4R (another receiver's log, with no Header.B4r.LineFreq)"
        if self.modulated:
            return "modulated LO, which this method does not cover"
        return self.other_purpose(["ps"])

    def other_purpose(self, programs: Collection[str]) -> str | None:
        """What this is, unless it is a science map, or a scan of these lower-case programs."""
        if self.is_calibration:
            return "a calibration, not a science scan"
        if any(word in self.goal.lower() for word in _ALIGNING):
            return f"a pointing or focus scan (goal {self.goal})"
        if any(word in re.sub(r"[\W_]", "", self.goal.lower()) for word in _TESTING):
            return f"a test of the telescope, and no science (goal {self.goal})"
        if not self.valid:
            return "an aborted scan, which its log marks invalid (Header.ScanFile.Valid is 0)"
        if self.is_map:
            return None if self.has_offsets else "a map whose log has no offsets"
        if self.program.lower() not in programs and (self.program or self.goal != "SciencePs"):
            return f"a scan that is neither position-switched nor a map (program {self.program})"
        return None


@dataclass(frozen=True)
class Track:
    time: Floats  # Unix s, rising
    position: Ints  # MAIN, REFERENCE, SKY or HOT
    offset: Floats  # (sample, 2), arcsec from the source, in azimuth and elevation
    held: Bools  # the status `Hold` is not 0
    bearing: Bearing | None = None


def read_header(path: str) -> LogHeader:
    with opened(path, _CURE) as log:
        return header_of(log)


def observation_of(header: LogHeader | None, obsnum: int, receiver: str) -> Observation:
    """What is known of any receiver's scan. Its velocity is in the LSR, by the radio convention."""
    known = Observation(obsnum=obsnum, telescope="LMT", receiver=receiver, site=SITE)
    if header is None:
        return known
    return replace(
        known,
        source=header.source,
        project=header.project,
        ra=header.ra,
        dec=header.dec,
        velocity=header.velocity,
        opacity=header.opacity,
        air_temperature=header.temperature,
        simulated=header.simulated,
    )


def header_of(log: Any) -> LogHeader:
    """Of a log that is `opened`."""
    number, text = partial(lmt_values.number, log), partial(lmt_values.text, log)
    obsnum = number("Header.Dcs.ObsNum")
    if obsnum is None:
        raise ValueError("it has no Header.Dcs.ObsNum")
    celsius = number("Header.Weather.Temperature")
    if celsius == 0 and not text("Header.Weather.UpdateDate"):
        celsius = None
    source = read_source(log)
    return LogHeader(
        obsnum=int(obsnum),
        program=text("Header.Dcs.ObsPgm"),
        goal=text("Header.Dcs.ObsGoal"),
        project=text("Header.Dcs.ProjectId"),
        source=text("Header.Source.SourceName"),
        ra=source.ra,
        dec=source.dec,
        velocity=source.velocity,
        source_findings=source.findings,
        lo1=number("Header.B4r.LineFreq"),
        lo2=number("Header.B4r.If2Freq"),
        modulated=text("Header.B4r.FreqModulationFilename").lower() not in ("", "null"),
        temperature=celsius + 273.15 if celsius is not None and abs(celsius) < 50 else None,
        opacity=number("Header.Radiometer.Tau") or None,
        start=number(BACKEND + "TelTime") or None,
        simulated="simulated" in log.ncattrs(),
        has_offsets=set(_OFFSETS) <= log.variables.keys(),
        map_width=_map_width(log),
        valid=number("Header.ScanFile.Valid") != 0,
    )


def _map_width(log: Any) -> float | None:
    sides = [
        [abs(lmt_values.number(log, f"Header.{program}.{axis}Length") or 0) for axis in "XY"]
        for program in ("Map", "Lissajous")
    ]
    widths = [min(own) for own in sides if any(own)]
    return float(np.degrees(max(widths)) * 3600) if widths else None


def read_track(path: str) -> Track | None:
    with opened(path, _CURE) as log:
        return track_of(log, "TelTime") if set(_OFFSETS) <= log.variables.keys() else None


def read_map_track(
    path: str, clocks: Collection[str] = ("TelTime",)
) -> tuple[Track, list[Finding]]:
    """A track that has a bearing, by the first of `clocks` that the log has; and any finding."""
    with opened(path, _MAP_CURE) as log:
        clock = next((own for own in clocks if len(_samples(log, own))), None)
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
        for name in (BACKEND + clock, BACKEND + "BufPos", *_OFFSETS, BACKEND + "Hold")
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
    for name in log.variables.keys() & _OFFSETS:
        usable &= np.abs(np.ravel(log[name][:])) < 1e30
    rows = np.flatnonzero(usable)
    return rows[np.argsort(time[rows], kind="stable")]


@contextmanager
def opened(path: str, cure: str) -> Iterator[Any]:
    import netCDF4  # late: a campaign whose index is cached is planned without it

    try:
        with netCDF4.Dataset(path) as log:
            log.set_auto_maskandscale(False)
            yield log
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise FpswError(
            f"{path}: cannot be read as an LMT log ({getattr(error, 'strerror', None) or error}). "
            f"{cure}"
        ) from None
