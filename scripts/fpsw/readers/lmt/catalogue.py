"""One index of an LMT archive's logs and dumps, from names and headers alone.

The LMT counts all its receivers' scans together, so an obsnum belongs to one backend.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from os.path import basename, isdir

from fpsw.errors import FpswError
from fpsw.facts.codec import plain
from fpsw.readers.catalogue import Facts, Names, described, walk
from fpsw.readers.instrument import Archive, File
from fpsw.readers.lmt.files import DumpFile, LogFile, Mode
from fpsw.readers.lmt.log import LogHeader, read_header

# Any LMT log is read, so that another receiver's is refused as such.
_LOG_NAME = re.compile(r"(?P<unit>ifproc(?=_\d)|lmttpm|tel)\w*?_[\d-]+_(?P<obsnum>\d+)_\d+_\d+\.nc")


@dataclass(frozen=True, eq=False)
class Format:
    """How one backend's files are recognised."""

    name: str
    dump_names: Sequence[re.Pattern[str]]  # with the groups `unit` and `obsnum`, which may be empty
    # Of a dump file: its "mode", its "obsnum" if its name has none, or else its "problem".
    describe: Callable[[File], Facts]
    log_kinds: Sequence[Sequence[str]]  # a later group stands in if an obsnum has no earlier one
    is_own: Callable[[LogHeader], bool]
    refusal: Callable[[LogHeader], str | None]  # why the method does not cover a scan
    mode: Mode | None = None  # if the spectrometer has only one


# By obsnum. Under None are the files that are empty, or cannot say theirs.
DumpIndex = dict[int | None, list[DumpFile]]
# What a name says: the unit, or a log's kind; and the obsnum, or 0.
_Named = list[tuple[File, str, int]]


class Catalogue:
    """Each part is made when it is first asked for."""

    def __init__(self, archive: Archive, formats: Sequence[Format]) -> None:
        self.archive, self._formats = archive, formats
        self.dumps, self.owner = cache(self._index_dumps), cache(self._owner)

    def has_files(self) -> bool:
        return any(self._walked.values())

    def _owner(self, obsnum: int) -> Format:
        """The backend whose log it has; failing that, whose dumps; failing that, the likeliest."""
        claims: tuple[Callable[[Format], object], ...] = (
            lambda form: (header := self.header(form, obsnum)) and form.is_own(header),
            lambda form: obsnum in self.dumps(form),
            lambda form: self.logs(form, obsnum),
        )
        claimants = (form for claim in claims for form in self._formats if claim(form))
        return next(claimants, self._formats[0]) if isdir(self.archive.root) else self._formats[0]

    def logs(self, form: Format, obsnum: int) -> list[LogFile]:
        """Those that this backend reads, the best first."""
        for kinds in form.log_kinds:
            if logs := [log for log in self._logs.get(obsnum, ()) if log.kind in kinds]:
                return logs
        return []

    def header(self, form: Format, obsnum: int) -> LogHeader | None:
        return next((log.header for log in self.logs(form, obsnum)), None)

    @cached_property
    def logged_obsnums(self) -> list[int]:
        """Rising."""
        return sorted(self._logs)

    @cached_property
    def names(self) -> Names:
        return Names(file.path for files in self._walked.values() for file, *_ in files)

    @cached_property
    def _walked(self) -> dict[Format | None, _Named]:
        """The dump files of each backend, and under None the logs."""
        dumps = [(form, pattern) for form in self._formats for pattern in form.dump_names]
        patterns = [*dumps, (None, _LOG_NAME)]
        known: dict[str, tuple[Format | None, str, int]] = {}

        def is_known(name: str) -> bool:
            for form, pattern in () if name in known else patterns:
                if match := pattern.fullmatch(name):
                    known[name] = form, match["unit"], int(match["obsnum"] or 0)
                    break
            return name in known

        found: dict[Format | None, _Named] = {form: [] for form in (None, *self._formats)}
        for file in walk(self.archive.root, is_known):
            form, unit, obsnum = known[basename(file.path)]
            found[form].append((file, unit, obsnum))
        return found

    @cached_property
    def _logs(self) -> dict[int, list[LogFile]]:
        """The best of an obsnum's comes first, as a copy may be cut short."""
        named, logs = self._walked[None], defaultdict(list)
        headers = self._described([file for file, *_ in named], _describe_log, "lmt-logs")
        for (file, kind, obsnum), facts in zip(named, headers, strict=True):
            obsnum = facts["header"]["obsnum"] if "header" in facts else obsnum
            logs[obsnum].append(LogFile(file, kind, facts))
        for copies in logs.values():
            copies.sort(key=lambda log: (bool(log.problem), -log.file.size))
        return dict(logs)

    def _index_dumps(self, form: Format) -> DumpIndex:
        def may_be_used(obsnum: int) -> bool:
            header = self.header(form, obsnum) if obsnum else None
            return header is None or header.is_calibration or not form.refusal(header)

        used = [file for file, _, obsnum in self._walked[form] if may_be_used(obsnum)]
        headers = self._described(used, form.describe, f"{form.name}-dumps")
        by_path = {file.path: facts for file, facts in zip(used, headers, strict=True)}
        dumps: DumpIndex = defaultdict(list)
        for file, unit, obsnum in self._walked[form]:
            facts = by_path.get(file.path, {})
            mode = Mode(*facts["mode"]) if "mode" in facts else form.mode
            dump = DumpFile(file, int(unit), mode, facts.get("problem"))
            dumps[facts.get("obsnum", obsnum) or None].append(dump)
        return dict(dumps)

    def _described(
        self, files: list[File], describe: Callable[[File], Facts], name: str
    ) -> list[Facts]:
        kept = self.archive.cache_file(f"{name}.json")
        return described(files, describe, describe.__module__, kept, self.archive.progress)


def _describe_log(file: File) -> Facts:
    try:
        return {"header": plain(read_header(file.path))}
    except FpswError as error:
        return {"problem": str(error)}
