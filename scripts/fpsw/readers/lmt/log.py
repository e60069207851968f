"""The header of the LMT's telescope log: the program, the source, the tuning and the weather."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.record import Finding
from fpsw.readers.lmt import values
from fpsw.readers.lmt.source import read_source
from fpsw.readers.lmt.values import BACKEND, numbers
from fpsw.settings.values import PIXELS

SITE = (-97.314612, 18.986072, 4640.0)  # longitude, latitude, m
MAPS = ("map", "lissajous", "rastajous", "daisy", "otf")  # programs
MAIN, REFERENCE, SKY, HOT, GRID = 0, 1, 2, 3, 100  # BufPos; from GRID on, the points of a map
OFFSETS = (BACKEND + "TelAzMap", BACKEND + "TelElMap")
SEQUOIA, ONE_MM = "SEQUOIA", "MSIP 1 mm"
_RECEIVERS = {"sequoia": (SEQUOIA, "Header.Sequoia."), "msip1mm": (ONE_MM, "Header.Msip1mm.")}
SAMPLED = 25  # one in so many of the log's samples shows how large a map is
_SKY_GHZ = (60.0, 400.0)
_CURE = (
    "Restore it. Only B4R can do without: name it under `ignore_files`, and give `lo1` and `lo2`."
)
_FOCUSING = ("focus", "astig", "oof")  # words in a goal
_TESTING = ("gaincurve", "test", "engineering")


@dataclass(frozen=True)
class Bank:
    centre: float  # GHz on the sky, at the start of the scan
    upper: bool  # sideband
    rest: float | None = None  # GHz, of the line that it was tuned to

    def __str__(self) -> str:
        return f"{self.centre:.4f} GHz in the {'upper' if self.upper else 'lower'} sideband"


@dataclass(frozen=True)
class LogHeader:
    obsnum: int
    program: str
    goal: str
    project: str
    source: str
    position: tuple[float, float] | None  # RA and Dec in degrees, J2000
    velocity: float | None  # km/s, LSR
    source_findings: list[Finding]  # of those two
    temperature: float | None  # K; None without a reading
    opacity: float | None
    start: float | None  # Unix s
    simulated: bool
    has_offsets: bool
    map_width: float | None  # arcsec, of its narrower side
    has_reference: bool  # it is a map that visits a reference position
    map_sides: tuple[float, float] | None  # arcsec, by the header or else by the offsets
    valid: bool  # False for an aborted scan
    receiver: str  # SEQUOIA or ONE_MM, or else as the log has it

    # Of B4R.
    lo1: float | None  # GHz; None in another receiver's log
    lo2: float | None
    modulated: bool

    # Of the receivers that WARES serves.
    banks: list[Bank]  # empty if the tuning is lost
    calnum: int | None
    tracking: int | None  # the pixel to which the log's offsets refer; None for the array's centre
    beams: list[int]  # of a Bs scan
    doppler: bool
    lsr_km_s: float | None  # the LSR's radial velocity from the telescope

    @property
    def is_wares(self) -> bool:
        return self.receiver in (SEQUOIA, ONE_MM)

    @property
    def nods(self) -> bool:
        """Whether two pixels take turns. The 1 mm receiver has only one beam."""
        return self.receiver == SEQUOIA and self.program.lower() == "bs"

    @property
    def has_pixel_on_source(self) -> bool:
        return self.receiver != SEQUOIA or self.is_map or self.nods or self.tracking is not None

    @property
    def is_map(self) -> bool:
        return self.program.lower() in MAPS

    @property
    def is_calibration(self) -> bool:
        return self.program.lower() == "cal" or (not self.program and self.goal == "Calibration")

    @property
    def is_pointing(self) -> bool:
        """Such a scan is sound, but is reduced only for a user who names it."""
        return "point" in self.goal.lower()

    def is_idle(self, bank: int) -> bool:
        """A bank that is not in use has no line, but may keep an old sky frequency."""
        return not self.banks[bank].rest and any(other.rest for other in self.banks)

    def other_purpose(self, programs: Collection[str]) -> str | None:
        """What this is, unless it is a map, or a scan of these lower-case programs."""
        if self.is_calibration:
            return "a calibration, not a science scan"
        if any(word in self.goal.lower() for word in _FOCUSING):
            return f"a focus scan (goal {self.goal})"
        if any(word in re.sub(r"[\W_]", "", self.goal.lower()) for word in _TESTING):
            return f"a test of the telescope, and no science (goal {self.goal})"
        if not self.valid:
            return "an aborted scan, which its log marks invalid (Header.ScanFile.Valid is 0)"
        if self.is_map:
            return None if self.has_offsets else "a map whose log has no offsets"
        if self.program.lower() not in programs and (self.program or self.goal != "SciencePs"):
            return f"a scan that is neither position-switched nor a map (program {self.program})"
        return None


def observation_of(header: LogHeader | None, obsnum: int, receiver: str) -> Observation:
    """What is known of any receiver's scan. Its velocity is in the LSR, by the radio convention."""
    known = Observation(
        label=f"obsnum {obsnum}", obsnum=obsnum, telescope="LMT", receiver=receiver, site=SITE
    )
    if header is None:
        return known
    ra, dec = header.position or (None, None)
    return replace(
        known,
        source=header.source,
        project=header.project,
        procedure=header.program or None,
        ra=ra,
        dec=dec,
        velocity=header.velocity,
        opacity=header.opacity,
        air_temperature=header.temperature,
        simulated=header.simulated,
    )


def read_header(path: str) -> LogHeader:
    with opened(path, _CURE) as log:
        return _header_of(log)


def _header_of(log: Any) -> LogHeader:
    number, text = partial(values.number, log), partial(values.text, log)
    obsnum = number("Header.Dcs.ObsNum")
    if obsnum is None:
        raise ValueError("it has no Header.Dcs.ObsNum")
    celsius = number("Header.Weather.Temperature")
    if celsius == 0 and not text("Header.Weather.UpdateDate"):
        celsius = None
    position, velocity, findings = read_source(log)
    is_map = text("Header.Dcs.ObsPgm").lower() in MAPS
    named = text("Header.Dcs.Receiver")
    receiver, section = _RECEIVERS.get(named.lower(), (named, ""))
    # That B4R's logs name the right calibration is not known.
    calnum = section and (number("Header.IfProc.CalObsNum") or number("Header.LmtTpm.CalObsNum"))
    return LogHeader(
        obsnum=int(obsnum),
        program=text("Header.Dcs.ObsPgm"),
        goal=text("Header.Dcs.ObsGoal"),
        project=text("Header.Dcs.ProjectId"),
        source=text("Header.Source.SourceName"),
        position=position,
        velocity=velocity,
        source_findings=findings,
        lo1=number("Header.B4r.LineFreq"),
        lo2=number("Header.B4r.If2Freq"),
        modulated=text("Header.B4r.FreqModulationFilename").lower() not in ("", "null"),
        temperature=celsius + 273.15 if celsius is not None and abs(celsius) < 50 else None,
        opacity=number("Header.Radiometer.Tau") or None,
        start=number(BACKEND + "TelTime") or None,
        simulated="simulated" in log.ncattrs(),
        has_offsets=set(OFFSETS) <= log.variables.keys(),
        has_reference=is_map and _visits_reference(log),
        map_width=min(sides) if (sides := _stated_sides(log)) else None,
        map_sides=sides or (_logged_sides(log) if is_map else None),
        valid=number("Header.ScanFile.Valid") != 0,
        receiver=receiver,
        banks=_banks(log, section),
        calnum=int(calnum) if calnum and calnum > 0 else None,
        tracking=next(iter(_pixels(log, section + "BeamSelected")), None),
        beams=_pixels(log, "Header.Bs.Beam") if section else [],
        doppler=number(section + "DopplerTrack") == 1,
        lsr_km_s=number("Header.Sky.ObsVel"),
    )


def _visits_reference(log: Any) -> bool:
    positions = log.variables.get(BACKEND + "BufPos")
    return positions is not None and bool((positions[:] == REFERENCE).any())


def _stated_sides(log: Any) -> tuple[float, float] | None:
    sides = [
        [abs(values.number(log, f"Header.{program}.{axis}Length") or 0) for axis in "XY"]
        for program in ("Map", "Lissajous")
    ]
    widest = max(filter(any, sides), key=min, default=None)
    return None if widest is None else tuple((np.degrees(widest) * 3600).tolist())


def _logged_sides(log: Any) -> tuple[float, float] | None:
    """Twice the span of the middle half of the offsets, which no way to the reference widens."""
    names = (*OFFSETS, BACKEND + "BufPos")
    if not set(names) <= log.variables.keys() or len({log[name].shape for name in names}) > 1:
        return None
    *offsets, position = (np.ravel(log[name][:])[::SAMPLED] for name in names)
    places = np.degrees(offsets)[:, (position != REFERENCE) & np.isfinite(offsets).all(axis=0)]
    if not places.size:
        return None
    return tuple((2 * 3600 * np.ptp(np.quantile(places, [0.25, 0.75], axis=1), axis=0)).tolist())


def _banks(log: Any, section: str) -> list[Bank]:
    sky, side = numbers(log, section + "SkyFreq"), numbers(log, section + "SideBand1Lo")
    count = 1 if values.number(log, section + "NumBands") == 1 else 2
    banks = []
    rests = [*numbers(log, section + "LineFreq"), None, None]
    for centre, sideband, rest in zip(sky[:count], side, rests, strict=False):
        if centre is None or sideband is None or not _SKY_GHZ[0] < centre < _SKY_GHZ[1]:
            break
        banks.append(Bank(centre, sideband == 1, rest if rest and rest > 0 else None))
    return banks


def _pixels(log: Any, name: str) -> list[int]:
    known = (int(n) for n in numbers(log, name) if n is not None and 0 <= n < PIXELS)
    return list(dict.fromkeys(known))


@contextmanager
def opened(path: str, cure: str) -> Iterator[Any]:
    import netCDF4  # late: a campaign whose index is cached is planned without it

    try:
        # Without weak references, each log leaves hundreds of objects to the garbage collector.
        with netCDF4.Dataset(path, keepweakref=True) as log:
            log.set_auto_maskandscale(False)
            yield log
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise FpswError(
            f"{path}: cannot be read as an LMT log ({getattr(error, 'strerror', None) or error}). "
            f"{cure}"
        ) from None
