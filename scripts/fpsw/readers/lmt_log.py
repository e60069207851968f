"""The LMT's telescope log: tuning, source, weather and where the antenna pointed."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.errors import FpswError
from fpsw.readers import lmt_values
from fpsw.readers.lmt_source import read_source

SITE = (-97.314612, 18.986072, 4640.0)  # longitude, latitude, m
SAME_TUNING = 1e-5  # GHz
_BACKEND = "Data.TelescopeBackend."
_OFFSETS = (_BACKEND + "TelAzMap", _BACKEND + "TelElMap")
_CURE = "Restore it, or name it under `ignore_files` and give `lo1` and `lo2`."
_NOT_SCIENCE = ("point", "focus", "astig")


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
    source_warnings: list[str]  # of those three
    lo1: float | None  # GHz; None in another receiver's log
    lo2: float | None
    modulated: bool
    temperature: float | None  # K; None without a reading
    opacity: float | None
    start: float | None  # Unix s
    simulated: bool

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
        """What this is, unless it is a science scan of one of these lower-case programs."""
        if self.is_calibration:
            return "a calibration, not a science scan"
        if any(word in self.goal.lower() for word in _NOT_SCIENCE):
            return f"a pointing or focus scan (goal {self.goal})"
        if self.program.lower() not in programs and (self.program or self.goal != "SciencePs"):
            return f"a map or other scan that is not position-switched (program {self.program})"
        return None


@dataclass(frozen=True)
class Track:
    time: Floats  # Unix s, rising
    position: Ints  # 0 on, 1 off, 2 sky, 3 hot load
    offset: Floats  # (sample, 2), arcsec from the source
    held: Bools  # the status `Hold` is not 0


def read_header(path: str) -> LogHeader:
    with opened(path, _CURE) as log:
        return header_of(log)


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
        source_warnings=source.warnings,
        lo1=number("Header.B4r.LineFreq"),
        lo2=number("Header.B4r.If2Freq"),
        modulated=text("Header.B4r.FreqModulationFilename").lower() not in ("", "null"),
        temperature=celsius + 273.15 if celsius is not None and abs(celsius) < 50 else None,
        opacity=number("Header.Radiometer.Tau") or None,
        start=number(_BACKEND + "TelTime") or None,
        simulated="simulated" in log.ncattrs(),
    )


def read_track(path: str) -> Track | None:
    with opened(path, _CURE) as log:
        return track_of(log, "TelTime") if set(_OFFSETS) <= log.variables.keys() else None


def track_of(log: Any, clock: str) -> Track | None:
    """Of a log that is `opened`. Offsets and `Hold` are 0 in one that lacks them."""
    if not {_BACKEND + clock, _BACKEND + "BufPos"} <= log.variables.keys():
        return None
    time, position = (np.ravel(log[_BACKEND + name][:]) for name in (clock, "BufPos"))
    azimuth, elevation, hold = (
        np.ravel(log[name][:]) if name in log.variables else np.zeros(len(time))
        for name in (*_OFFSETS, _BACKEND + "Hold")
    )
    # A log that was cut short reads as zeros.
    rows = np.flatnonzero((time > 0) & (time < 1e10) & np.isfinite(azimuth + elevation))
    rows = rows[np.argsort(time[rows], kind="stable")]
    offset = np.degrees(np.column_stack([azimuth[rows], elevation[rows]])) * 3600
    return Track(time[rows], position[rows], offset, hold[rows] != 0) if len(rows) else None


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
