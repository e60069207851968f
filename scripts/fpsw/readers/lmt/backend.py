"""What B4R and WARES do alike: offer a scan to `init`, and pick its files and its calibration."""

import json
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from fpsw.arrays import Window
from fpsw.errors import FpswError, NoCalibration
from fpsw.readers.catalogue import is_ignored
from fpsw.readers.instrument import (
    Discovery,
    File,
    Found,
    Instrument,
    Located,
    Outline,
    Search,
    Selection,
    Size,
)
from fpsw.readers.lmt.catalogue import Catalogue, Format
from fpsw.readers.lmt.files import Feed, Files, LogFile, Mode, conflict
from fpsw.readers.lmt.log import LogHeader
from fpsw.readers.lmt.offsets import beam_of, covers_an_area, footprint_of
from fpsw.readers.scan import Setup
from fpsw.settings.model import Settings
from fpsw.times import iso_date

MAX_CALIBRATION_AGE = 6 * 3600.0  # s; an older one is used only when it is named
POINTING = "a pointing scan (to reduce one, give its own number to `--obsnums`)"
NO_PIXEL = "a Ps scan in which no pixel tracks the source"


@dataclass(frozen=True)
class Science:
    """A scan that can be reduced."""

    files: Files
    feeds: dict[int, Feed]  # by board, of those that have a file
    settings: Settings


class Remarks(NamedTuple):
    """What a backend adds to a new YAML."""

    kind: str  # ends its title
    setup: list[str]  # the lines before `obsnum`
    nearest: str  # the comment on a `calnum` that the log does not name
    hints: list[str]  # the lines after it


class Backend(Instrument):
    key = "obsnum"
    format: ClassVar[Format]
    programs: ClassVar[str]  # the scans that it reduces, in words
    no_log: ClassVar[str]  # why `init` passes over a scan that has none
    unit_name: ClassVar[str]  # a template for the unit's number
    inputs: ClassVar[int] = 1  # whose dumps take turns in one file
    default_bin: ClassVar[int] = 1
    t_atm: ClassVar[float | None] = None  # K, for a YAML that gives none

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(catalogue.archive)
        self.catalogue = catalogue

    @abstractmethod
    def feeds(self, files: Files, settings: Settings) -> dict[int, Feed]:
        """By board: those that the settings choose."""

    @abstractmethod
    def band(self, scan: Science, feed: Feed, mode: Mode) -> Window | None:
        """Its two ends in GHz, in any order. None if the tuning is unknown."""

    @abstractmethod
    def misfit(self, calibration: LogHeader, scan: Science) -> str | None:
        """Why the log rules a calibration out for this scan, and the cure."""

    @abstractmethod
    def differ(self, one: File, other: File) -> bool:
        """Whether two files of a unit are plainly no copies. The reduction compares spectra too."""

    @abstractmethod
    def setup_of(self, scan: Science) -> Setup: ...

    @abstractmethod
    def remarks(self, scan: Science, header: LogHeader) -> Remarks: ...

    def handles(self, settings: Settings) -> bool:
        return bool(settings.obsnum and self.catalogue.owner(settings.obsnum) is self.format)

    def has_files(self) -> bool:
        return self.catalogue.has_files()

    def locate(self, settings: Settings) -> Located:
        scan = self.science(settings.obsnum or 0, settings)
        loads: Selection | FpswError
        try:
            loads = self.select_loads(self.calibration(scan), scan)
        except FpswError as error:
            loads = error
        header = scan.files.header
        return Located(
            scan=Selection(self.name, scan.files.with_roles(), scan.files.obsnum),
            loads=loads,
            source=(header and header.source) or None,
            size=self._size(scan),
            t_atm=self.t_atm,
            outline=self._outline(scan),
        )

    def science(self, obsnum: int, settings: Settings) -> Science:
        files = Files(obsnum, self._log(obsnum, settings.ignore_files), [])
        if files.log and files.log.problem:
            raise FpswError(files.log.problem)
        if files.log and files.header and (refusal := self.format.refusal(files.header)):
            raise FpswError(
                f"obsnum {obsnum} ({files.log.file.path}) is {refusal}. "
                f"Give the obsnum of {self.programs}."
            )
        feeds = self.feeds(files, settings)
        files = self.files(obsnum, settings.ignore_files, {feed.unit for feed in feeds.values()})
        if lack := self._lack(files, feeds.values()):
            raise FpswError(f"obsnum {obsnum}: {lack}")
        present = {dump.unit for dump in files.dumps}
        return Science(files, {n: f for n, f in feeds.items() if f.unit in present}, settings)

    def calibration(self, scan: Science) -> Files:
        """The one that the YAML names, or else the log. Failing both, the nearest earlier one."""
        obsnum, header, ignore = scan.files.obsnum, scan.files.header, scan.settings.ignore_files
        units = {feed.unit for feed in scan.feeds.values()}
        if named := scan.settings.calnum or (header and header.calnum):
            files = self.files(named, ignore, units)
            if not (fault := self._unfit(files, scan)):
                return files
        earlier = (self.files(calnum, ignore, units) for calnum in self._earlier(scan))
        nearest = next((files for files in earlier if not self._unfit(files, scan)), None)
        if named:
            cure = f", as to {nearest.obsnum}, the nearest that fits" if nearest else " to another"
            raise NoCalibration(
                f"obsnum {obsnum} has no hot load in calnum {named}"
                f"{'' if scan.settings.calnum else ', which its log names'}: {fault} "
                f"Or set `calnum`{cure}."
            )
        if nearest is None:
            raise NoCalibration(
                f"obsnum {obsnum} has no calibration: no hot load with the same tuning was taken "
                f"in the {MAX_CALIBRATION_AGE / 3600:.0f} hours before it. Restore the "
                "calibration's dumps and log to the archive, or set `calnum`."
            )
        return nearest

    def select_loads(self, calibration: Files, scan: Science) -> Selection:
        return Selection(self.name, calibration.with_roles(), calibration.obsnum)

    def files(self, obsnum: int, ignore: Sequence[str], units: Collection[int]) -> Files:
        dumps = [
            dump
            for dump in self.catalogue.dumps(self.format).get(obsnum, ())
            if dump.unit in units and not is_ignored(dump.file.path, ignore)
        ]
        return Files(obsnum, self._log(obsnum, ignore), dumps)

    def faults(self, files: Files) -> list[str]:
        """Of files that cannot be read, or that claim one unit and differ."""
        faults = [dump.problem for dump in files.dumps if dump.problem]
        first: dict[int, File] = {}
        for dump in (dump for dump in files.dumps if not dump.problem):
            other = first.setdefault(dump.unit, dump.file)
            try:
                if other is not dump.file and self.differ(other, dump.file):
                    what = f"{self.unit_name.format(dump.unit)} of obsnum {files.obsnum}"
                    faults.append(conflict(other.path, dump.file.path, what))
            except FpswError as error:
                faults.append(str(error))
        return faults

    def find(self, search: Search, discovery: Discovery) -> None:
        catalogue, claimed = self.catalogue, search.obsnums
        dumps, shared = catalogue.dumps(self.format), search.defaults.ignore_files
        obsnums = sorted({*catalogue.logged_obsnums, *filter(None, dumps)})
        headers = {
            n: catalogue.header(self.format, n)
            for n in obsnums
            if catalogue.owner(n) is self.format
        }
        calnums = {header.calnum for header in headers.values() if header}
        settings = Settings(ignore_files=shared)
        for obsnum, header in headers.items():
            if header.is_calibration if header else obsnum in calnums:
                continue
            facts = (header.source, [header.project], header.start) if header else ("", [""], None)
            if not search.filters.admit(obsnum, *facts):
                discovery.filtered += 1
                discovery.unjudged |= {str(obsnum)} if obsnum not in claimed else set()
            elif obsnum in claimed:
                discovery.present += 1
            elif header and header.is_pointing and not search.filters.names(obsnum):
                discovery.skipped[POINTING].append(str(obsnum))
            elif cause := self._offer(obsnum, settings, discovery):
                discovery.skipped[cause].append(str(obsnum))
        for dump in dumps.get(None, ()):
            cause = (dump.problem or "has no obsnum").removeprefix(f"{dump.file.path}: ")
            discovery.skipped[f"a file that {cause}"].append(dump.file.path)

    def _offer(self, obsnum: int, settings: Settings, discovery: Discovery) -> str | None:
        """Add the scan's YAML to `discovery`, or give the cause for which it has none."""
        log = next(iter(self.catalogue.logs(self.format, obsnum)), None)
        if log is None or (header := log.header) is None:
            return log.problem if log else self.no_log
        if refusal := self.format.refusal(header):
            return refusal
        if not header.has_pixel_on_source:
            return f"{NO_PIXEL} (write a YAML with `boards`)"
        wanted = {feed.unit for feed in self.feeds(Files(obsnum, log, []), settings).values()}
        present = {dump.unit for dump in self.catalogue.dumps(self.format).get(obsnum, ())}
        if not wanted & present:
            return "a log without dumps" + " of the source" * bool(present)
        try:
            scan = self.science(obsnum, settings)
            calibration = self.calibration(scan)
        except NoCalibration:
            if header.calnum:
                return (
                    "the calibration that its log names is missing, damaged or mistuned (write a "
                    "YAML with `obsnum`, and `fpsw check` will propose a `calnum`)"
                )
            return "no calibration with the same tuning"
        except FpswError as error:
            return str(error)
        discovery.notes += self.faults(scan.files) + self.faults(calibration)
        text = _yaml(header, calibration.obsnum, self.remarks(scan, header))
        discovery.new.append(Found(str(obsnum), text))
        return None

    def _logs(self, obsnum: int, ignore: Sequence[str]) -> list[LogFile]:
        logs = self.catalogue.logs(self.format, obsnum)
        return [log for log in logs if not is_ignored(log.file.path, ignore)]

    def _log(self, obsnum: int, ignore: Sequence[str]) -> LogFile | None:
        logs = self._logs(obsnum, ignore)
        for other in logs[1:]:
            if other.header and other.header != logs[0].header:
                what = f"the log of obsnum {obsnum}"
                raise FpswError(conflict(logs[0].file.path, other.file.path, what))
        return logs[0] if logs else None

    def _earlier(self, scan: Science) -> Iterator[int]:
        """The recent calibrations that have dumps, and whose logs fit. The nearest comes first."""
        obsnums, header = self.catalogue.logged_obsnums, scan.files.header
        start, dumps = header and header.start, self.catalogue.dumps(self.format)
        for place in reversed(range(bisect_left(obsnums, scan.files.obsnum))):
            logs = self._logs(obsnums[place], scan.settings.ignore_files)
            if logs and (other := logs[0].header) and other.is_calibration:
                if start and other.start and start - other.start > MAX_CALIBRATION_AGE:
                    return
                is_sound = other.valid and not other.modulated and other.obsnum in dumps
                if is_sound and not self.misfit(other, scan):
                    yield other.obsnum

    def _unfit(self, calibration: Files, scan: Science) -> str | None:
        """Why these cannot calibrate the scan, and the cure."""
        if lack := self._lack(calibration, scan.feeds.values()):
            return lack
        if calibration.header and (misfit := self.misfit(calibration.header, scan)):
            return misfit
        modes = {dump.unit: dump.mode for dump in scan.files.dumps if dump.mode}
        for dump in calibration.dumps:
            if dump.mode and (mode := modes.get(dump.unit, dump.mode)) != dump.mode:
                return f"it has {dump.mode}, not {mode}. Check the number."
        return None

    def _lack(self, files: Files, feeds: Collection[Feed]) -> str | None:
        """Why there is no file for any of the feeds on the source, if there is none."""
        needed = {feed.unit for feed in feeds if feed.on_source} or {feed.unit for feed in feeds}
        problems = [dump.problem for dump in files.dumps if dump.unit in needed]
        if problems:
            return problems[0] if all(problems) else None
        names = " or ".join(map(self.unit_name.format, sorted(needed)))
        return (
            f"the archive {self.archive.root} has no file of {names} for it. Check the number, or "
            "restore the files."
        )

    def _outline(self, scan: Science) -> Outline:
        header, settings = scan.files.header, scan.settings
        recorded, bands, beams = _recorded(scan), [], []
        for board, (_, mode) in recorded.items():
            chosen = settings.for_board(board)
            if ends := chosen.frequency_axis or self.band(scan, scan.feeds[board], mode):
                bands.append((min(ends), max(ends)))
                beams.append(beam_of(sum(ends) / 2, chosen))
        mapped = bool(header and beams and covers_an_area(header, min(beams)))
        return Outline(
            boards=list(recorded),
            channels=min(mode.channels for _, mode in recorded.values()),
            file_channels=max(mode.channels for _, mode in recorded.values()),
            bands=bands if len(bands) == len(recorded) else (),
            span=(header.start, header.start) if header and header.start else None,
            calibrations=("hot",),
            setup=self.setup_of(scan),
            unmatched=[
                name for name in settings.ignore_files if not self.catalogue.names.match(name)
            ],
            mapped=mapped,
            referenced=bool(mapped and header and header.has_reference),
            footprint=footprint_of(header, min(beams)) if header and beams else None,
            tuned=bool(header and header.banks),
        )

    def _size(self, scan: Science) -> Size:
        recorded, binned = _recorded(scan).values(), scan.settings.bin or self.default_bin
        raw_bytes = sum(file.size for file, _ in recorded)  # each input reads all of its file
        bins = sum(mode.channels for _, mode in recorded) // binned
        return Size(raw_bytes, raw_bytes // self.inputs // 4 // binned, bins, len(recorded))


def _recorded(scan: Science) -> dict[int, tuple[File, Mode]]:
    """The file and the mode of each board whose file can be read."""
    units = {dump.unit: (dump.file, dump.mode) for dump in scan.files.dumps if dump.mode}
    return {board: units[feed.unit] for board, feed in scan.feeds.items() if feed.unit in units}


def _yaml(header: LogHeader, calnum: int, remarks: Remarks) -> str:
    source, project = (json.dumps(text) for text in (header.source, header.project))
    start = iso_date(header.start) or ""
    lines = [
        f"# {source}{' (simulated)' * header.simulated}, project {project}, {start} UTC"
        + remarks.kind,
        *remarks.setup,
        f"obsnum: {header.obsnum}",
        f"calnum: {calnum}  # {'as the log names it' if header.calnum else remarks.nearest}",
        *remarks.hints,
    ]
    return "\n".join(lines) + "\n"
