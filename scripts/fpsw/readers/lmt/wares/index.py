"""An index of an archive's WARES files and their logs, from names and headers alone."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from os.path import basename

from fpsw.errors import FpswError
from fpsw.facts.codec import plain, read
from fpsw.readers.catalogue import Facts, described, walk
from fpsw.readers.instrument import Archive, File
from fpsw.readers.lmt.wares.log import Log, read_log
from fpsw.readers.lmt.wares.roach import Mode, Roach

_ROACH = re.compile(r"(?!.*allantest)roach(?P<roach>[0-7])_(?P<obsnum>\d+)_.*\.nc")
_LOG = re.compile(r"(?P<kind>ifproc|lmttpm)_[\d-]+_(?P<obsnum>\d+)_\d+_\d+\.nc")


@dataclass(frozen=True)
class LogFile:
    file: File
    log: Log | None
    problem: str | None


@dataclass(frozen=True)
class RoachFile:
    file: File
    roach: int
    mode: Mode | None  # None for that of a refused scan, which is not opened
    problem: str | None


@dataclass
class Index:
    root: str
    logs: dict[int, list[LogFile]] = field(default_factory=lambda: defaultdict(list))
    roaches: dict[int, list[RoachFile]] = field(default_factory=lambda: defaultdict(list))

    def log(self, obsnum: int) -> Log | None:
        return next((own.log for own in self.logs.get(obsnum, ()) if own.log), None)


def index_archive(archive: Archive) -> Index:
    files = walk(archive.root, lambda name: _ROACH.fullmatch(name) or _LOG.fullmatch(name))
    roaches = [(f, match) for f in files if (match := _ROACH.fullmatch(basename(f.path)))]
    logs = [(f, match) for f in files if (match := _LOG.fullmatch(basename(f.path)))]
    # The total-power meter's log, which is B4R's usual one, can stand in for a lost one.
    lacking = {int(match["obsnum"]) for _, match in roaches}
    lacking -= {int(match["obsnum"]) for _, match in logs if match["kind"] == "ifproc"}
    logs = [(f, m) for f, m in logs if m["kind"] == "ifproc" or int(m["obsnum"]) in lacking]

    index, cache = Index(archive.root), archive.cache_file("wares-logs.json")
    headers = described([f for f, _ in logs], _describe_log, __name__, cache, archive.progress)
    for (file, match), facts in zip(logs, headers, strict=True):
        log = read(Log, facts["log"]) if "log" in facts else None
        obsnum = log.header.obsnum if log else int(match["obsnum"])
        index.logs[obsnum].append(LogFile(file, log, facts.get("problem")))

    def may_be_used(log: Log | None) -> bool:
        return log is None or log.header.is_calibration or not log.refusal()

    used = [file for file, match in roaches if may_be_used(index.log(int(match["obsnum"])))]
    cache = archive.cache_file("wares-dumps.json")
    modes = described(used, _describe_roach, __name__, cache, archive.progress)
    by_path = {file.path: facts for file, facts in zip(used, modes, strict=True)}
    for file, match in roaches:
        facts = by_path.get(file.path, {})
        mode = Mode(**facts["mode"]) if "mode" in facts else None
        entry = RoachFile(file, int(match["roach"]), mode, facts.get("problem"))
        index.roaches[int(match["obsnum"])].append(entry)
    return index


def _describe_log(file: File) -> Facts:
    try:
        return {"log": plain(read_log(file.path))}
    except FpswError as error:
        return {"problem": str(error)}


def _describe_roach(file: File) -> Facts:
    try:
        return {"mode": plain(Roach(file.path).mode)}
    except FpswError as error:
        return {"problem": str(error)}
