"""Pick a WARES observation's files, and its calibration's, out of the index."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from fpsw.errors import FpswError, NoCalibration
from fpsw.readers.catalogue import is_ignored
from fpsw.readers.instrument import File
from fpsw.readers.lmt.locate import LOG, MAX_CALIBRATION_AGE, conflict
from fpsw.readers.lmt.wares.feeds import Feed, all_feeds, chosen_feeds
from fpsw.readers.lmt.wares.index import Index, LogFile, RoachFile
from fpsw.readers.lmt.wares.log import Log
from fpsw.settings.model import Settings

MAX_DETUNING = 0.1  # GHz; a calibration may have been tuned to another source's velocity
NO_LOG = "no telescope log, which alone says where the telescope pointed"
NO_PIXEL = "a Ps scan in which no pixel tracks the source"


@dataclass(frozen=True)
class Files:
    obsnum: int
    log_file: LogFile | None
    roaches: list[RoachFile]

    @property
    def log(self) -> Log | None:
        return self.log_file.log if self.log_file else None

    def described(self, prefix: str = "") -> list[File]:
        files = [replace(own.file, role=f"{prefix}{own.roach}") for own in self.roaches]
        logs = [self.log_file.file] if self.log_file and self.log else []
        return files + [replace(file, role=prefix + LOG) for file in logs]


@dataclass(frozen=True)
class Science:
    files: Files
    log: Log
    feeds: dict[int, Feed]  # by board


def science(index: Index, obsnum: int, settings: Settings) -> Science:
    files = _files(index, obsnum, settings.ignore_files, ())
    if files.log_file and files.log_file.problem:
        raise FpswError(files.log_file.problem)
    if not (files.log_file and (log := files.log)):
        raise FpswError(f"obsnum {obsnum} has {NO_LOG}. Restore its ifproc file to {index.root}.")
    where = f"obsnum {obsnum} ({files.log_file.file.path})"
    if refusal := log.refusal():
        raise FpswError(f"{where} is {refusal}. Give the obsnum of a Ps, Bs or Map scan.")
    every, feeds = all_feeds(log), chosen_feeds(log, settings)
    if not (settings.boards or every[1].on_source):
        raise FpswError(f"{where} is {NO_PIXEL}. Choose with `boards`: board 1 is pixel 0.")
    if not feeds:
        raise FpswError(
            f"{where} has none of the boards {settings.boards}, but 1 to {len(every)}. "
            "Correct `boards`."
        )
    files = _files(index, obsnum, settings.ignore_files, {own.roach for own in feeds.values()})
    if lack := _lack(files, feeds.values()):
        raise FpswError(f"obsnum {obsnum}: {lack}")
    return Science(files, log, feeds)


def calibration(index: Index, scan: Science, calnum: int | None, ignore: Sequence[str]) -> Files:
    """The one that the YAML names, or else the log. Failing both, the nearest earlier one."""
    obsnum, named = scan.files.obsnum, calnum or scan.log.calnum
    if named:
        files = _files(index, named, ignore, {own.roach for own in scan.files.roaches})
        if not (fault := _unfit(files, scan)):
            return files
    nearest = _nearest(index, scan, ignore)
    if named:
        cure = f", as to {nearest.obsnum}, the nearest that fits" if nearest else " to another"
        raise NoCalibration(
            f"obsnum {obsnum} has no hot load in calnum {named}"
            f"{'' if calnum else ', which its log names'}: {fault} Or set `calnum`{cure}."
        )
    if nearest is None:
        raise NoCalibration(
            f"obsnum {obsnum} has no calibration: its log names none, and none with the same "
            f"tuning was taken in the {MAX_CALIBRATION_AGE / 3600:.0f} hours before it. Restore "
            "the calibration's files to the archive, or set `calnum`."
        )
    return nearest


def _nearest(index: Index, scan: Science, ignore: Sequence[str]) -> Files | None:
    start, roaches = scan.log.header.start, {own.roach for own in scan.files.roaches}
    for calnum in sorted((n for n in index.logs if n < scan.files.obsnum), reverse=True):
        if (log := index.log(calnum)) and log.header.is_calibration:
            if start and log.header.start and start - log.header.start > MAX_CALIBRATION_AGE:
                break
            if not _unfit(files := _files(index, calnum, ignore, roaches), scan):
                return files
    return None


def _unfit(files: Files, scan: Science) -> str | None:
    """Why these cannot calibrate the scan, and the cure."""
    present = {own.roach for own in scan.files.roaches}
    feeds = [feed for feed in scan.feeds.values() if feed.roach in present]
    if lack := _lack(files, feeds):
        return lack
    if log := files.log:
        if not log.header.is_calibration:
            return f"it is no calibration, but of program {log.header.program}. Check the number."
        if not log.header.valid:
            return "it was aborted, and its log marks it invalid. Choose another."
        for bank in sorted({feed.bank for feed in feeds if feed.bank < len(log.banks)}):
            own, wanted = log.banks[bank], scan.log.banks[bank]
            if own.upper != wanted.upper or abs(own.centre - wanted.centre) > MAX_DETUNING:
                return f"it is mistuned: bank {bank} is at {own}, not {wanted}. Check the number."
    modes = {own.roach: own.mode for own in scan.files.roaches if own.mode}
    for roach in files.roaches:
        if roach.mode and (mode := modes.get(roach.roach, roach.mode)) != roach.mode:
            return f"it has {roach.mode}, not {mode}. Check the number."
    return None


def _lack(files: Files, feeds: Collection[Feed]) -> str | None:
    """Why there is no file for any of the feeds on the source, if there is none."""
    needed = {own.roach for own in feeds if own.on_source} or {own.roach for own in feeds}
    found = [own for own in files.roaches if own.roach in needed]
    if any(not own.problem for own in found):
        return None
    names = " or ".join(f"roach{number}" for number in sorted(needed))
    return found[0].problem if found else f"the archive has no file of {names} for it. Restore it."


def _files(index: Index, obsnum: int, ignore: Sequence[str], wanted: Collection[int]) -> Files:
    logs = [own for own in index.logs.get(obsnum, ()) if not is_ignored(own.file.path, ignore)]
    logs.sort(key=lambda own: (own.log is None, -own.file.size))  # a copy may be cut short
    for other in logs[1:]:
        if other.log and other.log != logs[0].log:
            what = f"the log of obsnum {obsnum}"
            raise FpswError(conflict(logs[0].file.path, other.file.path, what))
    roaches = [
        own
        for own in index.roaches.get(obsnum, ())
        if own.roach in wanted and not is_ignored(own.file.path, ignore)
    ]
    return Files(obsnum, logs[0] if logs else None, roaches)
