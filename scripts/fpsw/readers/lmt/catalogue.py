"""One index of an LMT archive's logs and dumps, from names and headers alone.

The LMT counts all its receivers' scans together, so an obsnum belongs to one backend.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from os.path import basename, isdir

from fpsw.errors import FpswError
from fpsw.facts.codec import plain
from fpsw.readers.catalogue import Facts, Names, described, walk
from fpsw.readers.instrument import Archive, File
from fpsw.readers.lmt.files import DumpFile, LogFile, Mode
from fpsw.readers.lmt.log import LogHeader, read_header

# Any LMT log is read, so that another receiver's is refused as such.
_LOG_NAME = re.compile(r"(?P<kind>ifproc(?=_\d)|lmttpm|tel)\w*?_[\d-]+_(?P<obsnum>\d+)_\d+_\d+\.nc")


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


# By obsnum. Under None are the files that are empty, or cannot say theirs.
DumpIndex = dict[int | None, list[DumpFile]]
_Named = list[tuple[File, re.Match[str]]]


class Catalogue:
    """Each part is made when it is first asked for."""

    def __init__(self, archive: Archive, formats: Sequence[Format]) -> None:
        self.archive, self._formats = archive, formats
        self._dumps: dict[Format, DumpIndex] = {}

    def has_files(self) -> bool:
        return any(self._walked.values())

    def owner(self, obsnum: int) -> Format:
        """The backend whose log it has; failing that, whose dumps; failing that, the likeliest."""
        claims: tuple[Callable[[Format], object], ...] = (
            lambda form: (header := self.header(form, obsnum)) and form.is_own(header),
            lambda form: obsnum in self.dumps(form),
            lambda form: self.logs(form, obsnum),
        )
        claimants = (form for claim in claims for form in self._formats if claim(form))
        return next(claimants, self._formats[0]) if isdir(self.archive.root) else self._formats[0]

    def logs(self, form: Format, obsnum: int) -> list[LogFile]:
        """Those that this backend reads. The best comes first, as a copy may be cut short."""
        logs = self._logs.get(obsnum, ())
        groups = ([log for log in logs if log.kind in kinds] for kinds in form.log_kinds)
        return sorted(next(filter(None, groups), ()), key=lambda g: (bool(g.problem), -g.file.size))

    def header(self, form: Format, obsnum: int) -> LogHeader | None:
        return next((log.header for log in self.logs(form, obsnum)), None)

    def dumps(self, form: Format) -> DumpIndex:
        if form not in self._dumps:
            self._dumps[form] = self._index_dumps(form)
        return self._dumps[form]

    @cached_property
    def logged_obsnums(self) -> list[int]:
        """Rising."""
        return sorted(self._logs)

    @cached_property
    def names(self) -> Names:
        return Names(file.path for files in self._walked.values() for file, _ in files)

    @cached_property
    def _walked(self) -> dict[Format | None, _Named]:
        """The dump files of each backend, and under None the logs."""
        patterns = [(form, pattern) for form in self._formats for pattern in form.dump_names]
        matches: dict[str, tuple[Format | None, re.Match[str]]] = {}

        def is_known(name: str) -> bool:
            for form, pattern in () if name in matches else ((None, _LOG_NAME), *patterns):
                if match := pattern.fullmatch(name):
                    matches[name] = form, match
                    break
            return name in matches

        found: dict[Format | None, _Named] = {form: [] for form in (None, *self._formats)}
        for file in walk(self.archive.root, is_known):
            form, match = matches[basename(file.path)]
            found[form].append((file, match))
        return found

    @cached_property
    def _logs(self) -> dict[int, list[LogFile]]:
        named, logs = self._walked[None], defaultdict(list)
        headers = self._described([file for file, _ in named], _describe_log, "lmt-logs")
        for (file, match), facts in zip(named, headers, strict=True):
            obsnum = facts["header"]["obsnum"] if "header" in facts else int(match["obsnum"])
            logs[obsnum].append(LogFile(file, match["kind"], facts))
        return dict(logs)

    def _index_dumps(self, form: Format) -> DumpIndex:
        def may_be_used(obsnum: str) -> bool:
            header = self.header(form, int(obsnum)) if obsnum else None
            return header is None or header.is_calibration or not form.refusal(header)

        used = [file for file, match in self._walked[form] if may_be_used(match["obsnum"])]
        headers = self._described(used, form.describe, f"{form.name}-dumps")
        by_path = {file.path: facts for file, facts in zip(used, headers, strict=True)}
        dumps: DumpIndex = defaultdict(list)
        for file, match in self._walked[form]:
            facts = by_path.get(file.path, {})
            mode = Mode(*facts["mode"]) if "mode" in facts else None
            obsnum = facts["obsnum"] if "obsnum" in facts else int(match["obsnum"] or 0) or None
            dumps[obsnum].append(DumpFile(file, int(match["unit"]), mode, facts.get("problem")))
        return dict(dumps)

    def _described(
        self, files: list[File], describe: Callable[[File], Facts], name: str
    ) -> list[Facts]:
        cache = self.archive.cache_file(f"{name}.json")
        return described(files, describe, describe.__module__, cache, self.archive.progress)


def _describe_log(file: File) -> Facts:
    try:
        return {"header": plain(read_header(file.path))}
    except FpswError as error:
        return {"problem": str(error)}
