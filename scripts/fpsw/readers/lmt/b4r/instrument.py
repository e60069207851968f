"""B4R among the LMT's backends: how its files are recognised, and which calibration fits."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import numpy as np

from fpsw.arrays import Window
from fpsw.errors import FpswError
from fpsw.readers.catalogue import is_ignored
from fpsw.readers.instrument import File, Located, Selection, t_atm_line
from fpsw.readers.lmt.b4r import scan as b4r
from fpsw.readers.lmt.b4r import xffts
from fpsw.readers.lmt.backend import Backend, Remarks, Science
from fpsw.readers.lmt.catalogue import Format
from fpsw.readers.lmt.files import Feed, Files, Mode
from fpsw.readers.lmt.log import LogHeader
from fpsw.readers.scan import Setup
from fpsw.settings.model import Settings

SAME_TUNING = 1e-5  # GHz
NAME_CLOCK_SLACK = 60.0  # s between the time in a dump's name and the start of its log
_FEEDS = {board: Feed(unit=board) for board in b4r.BOARDS}


def _refusal(header: LogHeader) -> str | None:
    if header.lo1 is None:
        return "not B4R (another receiver's log, with no Header.B4r.LineFreq)"
    if header.modulated:
        return "modulated LO, which this method does not cover"
    return header.other_purpose(["ps"])


class B4r(Backend):
    name = "b4r"
    format = Format(
        name,
        xffts.NAMES,
        xffts.describe,
        log_kinds=[("lmttpm", "tel")],
        is_own=lambda header: header.lo1 is not None,
        refusal=_refusal,
        mode=Mode(xffts.CHANNELS, xffts.BANDWIDTH),
    )
    programs = "a position-switched B4R scan, or of a map"
    no_log = "no telescope log (write a YAML with `lo1` and `lo2`)"
    unit_name = "board {}"
    default_bin = b4r.DEFAULT_BIN
    setup = b4r.SETUP
    open_scan = staticmethod(b4r.open_scan)
    open_loads = staticmethod(b4r.open_loads)

    def feeds(self, files: Files, settings: Settings) -> dict[int, Feed]:
        return {n: Feed(unit=n) for n in sorted(settings.boards)} if settings.boards else _FEEDS

    def band(self, scan: Science, feed: Feed, mode: Mode) -> Window | None:
        lo1, lo2 = b4r.oscillators(scan.files.header, scan.settings)
        ends = np.array([0, mode.channels])
        return (
            tuple(b4r.frequency_axis(feed.unit, lo1, lo2, ends).tolist()) if lo1 and lo2 else None
        )

    def calibration(self, scan: Science) -> Files:
        if _tuning(scan) is None and not scan.settings.calnum:
            raise FpswError(b4r.no_tuning(scan.files.obsnum))
        return super().calibration(scan)

    def misfit(self, calibration: LogHeader, scan: Science) -> str | None:
        lo1, lo2, wanted = calibration.lo1, calibration.lo2, _tuning(scan)
        if wanted is None or (
            lo1 and lo2 and max(abs(lo1 - wanted[0]), abs(lo2 - wanted[1])) < SAME_TUNING
        ):
            return None
        return (
            f"it is mistuned: LO1 and LO2 are {lo1} and {lo2} GHz, not {wanted[0]} and "
            f"{wanted[1]}. Check the number."
        )

    def differ(self, one: File, other: File) -> bool:
        return xffts.open_records(one.path).date != xffts.open_records(other.path).date

    def files(self, obsnum: int, ignore: Sequence[str], units: Collection[int]) -> Files:
        """A file too damaged to say its obsnum may still be the one that a board lacks."""
        files = super().files(obsnum, ignore, units)
        missing = set(units) - {dump.unit for dump in files.dumps}
        for dump in self.catalogue.dumps(self.format).get(None, ()) if missing else ():
            wanted = dump.unit in missing and not is_ignored(dump.file.path, ignore)
            if wanted and _is_named_for(dump.file, files):
                raise FpswError(f"obsnum {obsnum}: {dump.problem}")
        return files

    def setup_of(self, scan: Science) -> Setup:
        return b4r.setup_of(scan.files.header)

    def remarks(self, scan: Science, header: LogHeader) -> Remarks:
        opacity = header.opacity or "unknown"
        return Remarks(
            kind=f", a map (program {header.program})" * header.is_map,
            setup=[f"# LO1 {header.lo1} GHz, LO2 {header.lo2} GHz, opacity at 220 GHz {opacity}"],
            nearest="the nearest earlier calibration with this tuning",
            hints=[t_atm_line(header.temperature, "log")],
        )

    def inspect(self, located: Located, settings: Settings) -> None:
        scan = self.science(located.scan.number, settings)
        if not located.outline.bands:
            raise FpswError(b4r.no_tuning(located.scan.number))
        faults = self.faults(scan.files)
        if isinstance(located.loads, Selection):
            calibration = self.calibration(scan)
            faults += self.faults(calibration)
            if not (calibration.header and calibration.header.is_calibration):
                self.open_loads(located.loads)  # only its records can tell if it saw the load
        if faults:
            raise FpswError(faults[0])
        if scan.files.header is None or scan.files.header.is_map:
            self.open_scan(located.scan, settings)  # only the records tell if it can be placed


def _tuning(scan: Science) -> tuple[float, float] | None:
    """LO1 and LO2. The logs are compared with each other, even where the YAML corrects them."""
    source = scan.files.header or scan.settings
    return (source.lo1, source.lo2) if source.lo1 and source.lo2 else None


def _is_named_for(file: File, files: Files) -> bool:
    """Whether the time in the file's name is that of these files."""
    stamp = _name_time(file.path)
    if xffts.is_empty(file) or stamp is None:
        return False
    if files.dumps:
        return any(stamp == _name_time(dump.file.path) for dump in files.dumps)
    start = files.header.start if files.header else None
    return start is not None and abs(stamp - start) < NAME_CLOCK_SLACK


def _name_time(path: str) -> float | None:
    match = re.search(r"xffts_?(\d{14})[^/]*$", path)
    try:
        moment = datetime.strptime(match[1] if match else "", "%Y%m%d%H%M%S")
    except ValueError:
        return None
    return moment.replace(tzinfo=UTC).timestamp()
