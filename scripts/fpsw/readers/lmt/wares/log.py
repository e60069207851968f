"""What the telescope log says of a WARES scan, beyond what it says for any receiver."""

from dataclasses import dataclass
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.values import number, numbers, text

SEQUOIA, ONE_MM = "SEQUOIA", "MSIP 1 mm"
PIXELS = 16
PROGRAMS = ("ps", "bs")
_RECEIVERS = {"sequoia": (SEQUOIA, "Header.Sequoia."), "msip1mm": (ONE_MM, "Header.Msip1mm.")}
_SKY_GHZ = (60.0, 400.0)
CLOCKS = ("BackendTime", "TelTime")  # the first is on the spectrometer's side
_CURE = "Restore it: nothing else says which dumps are on the source."


@dataclass(frozen=True)
class Bank:
    centre: float  # GHz on the sky, at the start of the scan
    upper: bool  # sideband
    rest: float | None = None  # GHz, of the line that it was tuned to

    def __str__(self) -> str:
        return f"{self.centre:.4f} GHz in the {'upper' if self.upper else 'lower'} sideband"


@dataclass(frozen=True)
class Log:
    header: lmt_log.LogHeader
    receiver: str  # SEQUOIA or ONE_MM, or else as the log has it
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
        return self.receiver == SEQUOIA and self.header.program.lower() == "bs"

    def refusal(self) -> str | None:
        """Why this is not a scan that the method covers, if it is not."""
        if not self.is_wares:
            return f"another receiver's scan ({self.receiver or 'unnamed'})"
        if other := self.header.other_purpose(PROGRAMS):
            return other
        if not self.banks:
            return "a scan whose log has no sky frequency or sideband"
        if self.nods and len(self.beams) != 2:
            return "a Bs scan whose log does not name two pixels"
        return None


def read_log(path: str) -> Log:
    with lmt_log.opened(path, _CURE) as file:
        named = text(file, "Header.Dcs.Receiver")
        receiver, own = _RECEIVERS.get(named.lower(), (named, ""))
        calnum = number(file, "Header.IfProc.CalObsNum") or number(file, "Header.LmtTpm.CalObsNum")
        return Log(
            header=lmt_log.header_of(file),
            receiver=receiver,
            banks=_banks(file, own),
            calnum=int(calnum) if calnum and calnum > 0 else None,
            tracking=next(iter(_pixels(file, own + "BeamSelected")), None),
            beams=_pixels(file, "Header.Bs.Beam"),
            doppler=number(file, own + "DopplerTrack") == 1,
            lsr_km_s=number(file, "Header.Sky.ObsVel"),
        )


def read_track(path: str) -> lmt_log.Track:
    with lmt_log.opened(path, _CURE) as file:
        track = next(filter(None, (lmt_log.track_of(file, clock) for clock in CLOCKS)), None)
    if track is None:
        raise FpswError(f"{path}: has no times and positions (BufPos). {_CURE}")
    return track


def _banks(file: Any, own: str) -> list[Bank]:
    sky, side = numbers(file, own + "SkyFreq"), numbers(file, own + "SideBand1Lo")
    count = 1 if number(file, own + "NumBands") == 1 else 2
    banks = []
    rests = [*numbers(file, own + "LineFreq"), None, None]
    for centre, sideband, rest in zip(sky[:count], side, rests, strict=False):
        if centre is None or sideband is None or not _SKY_GHZ[0] < centre < _SKY_GHZ[1]:
            break
        banks.append(Bank(centre, sideband == 1, rest if rest and rest > 0 else None))
    return banks


def _pixels(file: Any, name: str) -> list[int]:
    known = (int(own) for own in numbers(file, name) if own is not None and 0 <= own < PIXELS)
    return list(dict.fromkeys(known))
