"""The LMT's telescope log: tuning, source, weather and where the antenna pointed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.errors import FpswError
from fpsw.readers import lmt_values
from fpsw.readers.lmt_source import read_source

SITE = (-97.314612, 18.986072, 4640.0)  # longitude, latitude, m
SAME_TUNING = 1e-5  # GHz
_BACKEND = "Data.TelescopeBackend."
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
        """Why this is not a scan that the method covers, if it is not."""
        if self.lo1 is None:
            return "not B4R (another receiver's log, with no Header.B4r.LineFreq)"
        if self.modulated:
            return "modulated LO, which this method does not cover"
        if self.is_calibration:
            return "a calibration, not a science scan"
        if any(word in self.goal.lower() for word in _NOT_SCIENCE):
            return f"a pointing or focus scan (goal {self.goal})"
        if self.program.lower() != "ps" and (self.program or self.goal != "SciencePs"):
            return f"a map or other scan that is not position-switched (program {self.program})"
        return None


@dataclass(frozen=True)
class Track:
    time: Floats  # Unix s, rising
    position: Ints  # 0 on, 1 off, 2 sky, 3 hot load
    offset: Floats  # (sample, 2), arcsec from the source


def read_header(path: str) -> LogHeader:
    with _opened(path) as log:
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
    names = [_BACKEND + name for name in ("TelTime", "BufPos", "TelAzMap", "TelElMap")]
    with _opened(path) as log:
        if not set(names) <= log.variables.keys():
            return None
        time, position, azimuth, elevation = (np.ravel(log[name][:]) for name in names)
    # A log that was cut short reads as zeros.
    rows = np.flatnonzero((time > 0) & (time < 1e10) & np.isfinite(azimuth + elevation))
    rows = rows[np.argsort(time[rows], kind="stable")]
    offset = np.degrees(np.column_stack([azimuth[rows], elevation[rows]])) * 3600
    return Track(time[rows], position[rows], offset) if len(rows) else None


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    import netCDF4  # late: a campaign whose index is cached is planned without it

    try:
        with netCDF4.Dataset(path) as log:
            log.set_auto_maskandscale(False)
            yield log
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise FpswError(
            f"{path}: cannot be read as an LMT log ({getattr(error, 'strerror', None) or error}). "
            "Restore it, or name it under `ignore_files` and give `lo1` and `lo2`."
        ) from None
