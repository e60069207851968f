"""Pick an observation's files, and its calibration, out of the index."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from fpsw.errors import FpswError, NoCalibration
from fpsw.readers.catalogue import is_ignored
from fpsw.readers.instrument import File, Selection
from fpsw.readers.lmt.archive import Entry, Index
from fpsw.readers.lmt.log import LogHeader

INSTRUMENT = "b4r"
LOG = "log"  # the role of a log; that of a dump is its board
MAX_CALIBRATION_AGE = 6 * 3600.0  # s; an older one is used only when `calnum` names it
NAME_CLOCK_SLACK = 60.0  # s between the time in a dump's name and the start of its log


@dataclass(frozen=True)
class Files:
    obsnum: int
    dumps: list[Entry]
    log: Entry | None

    @property
    def header(self) -> LogHeader | None:
        return self.log.header if self.log else None

    def describe(self) -> Selection:
        entries = [*self.dumps, *([self.log] if self.log else [])]
        files = [File(e.path, e.size, e.modified, str(e.board or LOG)) for e in entries]
        return Selection(INSTRUMENT, files, self.obsnum)


class Locator:
    def __init__(self, index: Index) -> None:
        self.index = index

    def science(self, obsnum: int, ignore: Sequence[str], boards: Sequence[int] | None) -> Files:
        files = self._files(obsnum, ignore, boards)
        if files.log and files.header and (refusal := files.header.refusal()):
            raise FpswError(
                f"obsnum {obsnum} ({files.log.path}) is {refusal}. "
                "Give the obsnum of a position-switched B4R scan, or of a map."
            )
        return self._with_dumps(files, "obsnum")

    def calibration(
        self,
        science: Files,
        calnum: int | None,
        tuning: tuple[float | None, float | None],
        ignore: Sequence[str],
    ) -> Files:
        """The one named, or else the nearest earlier one with the same `tuning` (LO1, LO2)."""
        boards = [entry.board or 0 for entry in science.dumps]
        files = self._files(calnum or self._nearest(science, tuning, ignore), ignore, boards)
        header = files.header
        if header and None not in tuning and not header.tuned_to(*tuning):
            raise FpswError(
                f"The hot load of calnum {files.obsnum} is mistuned: LO1 {header.lo1} and LO2 "
                f"{header.lo2} GHz, where obsnum {science.obsnum} has {tuning[0]} and {tuning[1]}. "
                "Set `calnum` to a calibration with the same tuning, or remove it."
            )
        return self._with_dumps(files, "calnum")

    @cached_property
    def _calibrations(self) -> list[int]:
        logs = self.index.logs.items()
        return sorted(
            n for n, own in logs if any(e.header and e.header.is_calibration for e in own)
        )

    def _nearest(
        self, science: Files, tuning: tuple[float | None, float | None], ignore: Sequence[str]
    ) -> int:
        start = science.header.start if science.header else None
        for position in reversed(range(bisect_left(self._calibrations, science.obsnum))):
            calnum = self._calibrations[position]
            headers = [e.header for e in _kept(self.index.logs[calnum], ignore) if e.header]
            if any(start and h.start and start - h.start > MAX_CALIBRATION_AGE for h in headers):
                break
            if any(h.tuned_to(*tuning) and h.valid and not h.modulated for h in headers) and _kept(
                self.index.dumps.get(calnum, []), ignore
            ):
                return calnum
        raise NoCalibration(
            f"obsnum {science.obsnum} has no calibration: no hot load with the same tuning was "
            f"taken in the {MAX_CALIBRATION_AGE / 3600:.0f} hours before it. Restore the "
            "calibration's dumps and log to the archive, or set `calnum`."
        )

    def _files(self, obsnum: int, ignore: Sequence[str], boards: Sequence[int] | None) -> Files:
        logs = _kept(self.index.logs.get(obsnum, []), ignore)
        for log in logs:
            if log.problem:
                raise FpswError(log.problem)
            if log.header != logs[0].header:
                raise FpswError(conflict(logs[0].path, log.path, f"the log of obsnum {obsnum}"))
        dumps = _kept(self.index.dumps.get(obsnum, []), ignore)
        dumps = [entry for entry in dumps if boards is None or entry.board in boards]
        files = Files(obsnum, dumps, logs[0] if logs else None)
        for entry in _kept(self.index.unplaced, ignore):
            wanted = entry.board and (boards is None or entry.board in boards)
            missing = all(entry.board != other.board for other in dumps)
            if wanted and missing and _is_damaged_part(entry, files):
                raise FpswError(f"obsnum {obsnum}: {entry.problem}")
        return files

    def _with_dumps(self, files: Files, key: str) -> Files:
        if not files.dumps:
            what = "no hot load: " if key == "calnum" else ""
            raise FpswError(
                f"{key} {files.obsnum}: {what}the archive {self.index.root} has no dump with that "
                f"number, for the boards asked. Correct `{key}`, or restore the files."
            )
        return files


def conflict(one: str, other: str, what: str) -> str:
    return (
        f"Two different files claim to be {what}: {one} and {other}. "
        "Name the wrong one under `ignore_files`."
    )


def _kept(entries: list[Entry], ignore: Sequence[str]) -> list[Entry]:
    return [entry for entry in entries if not is_ignored(entry.path, ignore)]


def _is_damaged_part(entry: Entry, files: Files) -> bool:
    """Whether a file that cannot say its obsnum is, by the time in its name, one of these."""
    stamp = _name_time(entry.path)
    if entry.empty or stamp is None:
        return False
    if files.dumps:
        return any(stamp == _name_time(other.path) for other in files.dumps)
    start = files.header.start if files.header else None
    return start is not None and abs(stamp - start) < NAME_CLOCK_SLACK


def _name_time(path: str) -> float | None:
    match = re.search(r"xffts_?(\d{14})[^/]*$", path)
    try:
        moment = datetime.strptime(match[1] if match else "", "%Y%m%d%H%M%S")
    except ValueError:
        return None
    return moment.replace(tzinfo=UTC).timestamp()
