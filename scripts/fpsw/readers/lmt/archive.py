"""An index of an LMT archive's dumps and logs, from names and headers alone."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from fpsw.errors import FpswError
from fpsw.facts.codec import plain, read
from fpsw.readers.catalogue import Facts, described, walk
from fpsw.readers.instrument import File
from fpsw.readers.lmt.b4r.xffts import RECORD_BYTES, open_dumps
from fpsw.readers.lmt.log import LogHeader, read_header

HEADERS_READ = 3  # of a dump whose name has no obsnum, as the first may be garbage

_DUMP_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"xffts\d+\.obsnum(?P<obsnum>\d+)\.xfftsx\.(?P<board>0[1-4])(\.nc)?",
        r"(?P<obsnum>\d+)_xffts\d+\.xfftsx\.(?P<board>0[1-4])(\.nc)?",
        r"xffts(?P<obsnum>)\d+\.xfftsx\.(?P<board>0[1-4])(\.nc)?",
        r"xffts_\d+_(?P<obsnum>\d+)_(?P<board>0[1-4])\.nc",
    )
]
# Any LMT log is read, so that another receiver's is refused as such.
_LOG_NAME = re.compile(r"(lmttpm|tel)\w*?_[\d-]+_(?P<obsnum>\d+)_\d+_\d+\.nc")


@dataclass(frozen=True)
class Entry:
    path: str
    size: int
    modified: int  # ns
    board: int | None  # None for a log
    obsnum: int | None
    header: LogHeader | None = None
    problem: str | None = None

    @property
    def empty(self) -> bool:
        return _is_empty(self.path, self.size)


def _is_empty(path: str, size: int) -> bool:
    return size == 0 or (0 < size < RECORD_BYTES and not path.endswith(".nc"))


@dataclass
class Index:
    root: str
    dumps: dict[int, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    logs: dict[int, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    unplaced: list[Entry] = field(default_factory=list)  # empty, or of no known obsnum


def index_archive(root: str, cache: Path | None, progress: bool = False) -> Index:
    files, index = walk(root, _by_name), Index(root)
    for file, facts in zip(
        files, described(files, _describe, __name__, cache, progress), strict=True
    ):
        header = read(LogHeader, facts["header"]) if "header" in facts else None
        board, obsnum, problem = facts["board"], facts["obsnum"], facts.get("problem")
        entry = Entry(file.path, file.size, file.modified, board, obsnum, header, problem)
        if obsnum is None:
            index.unplaced.append(entry)
        else:
            (index.dumps if board else index.logs)[obsnum].append(entry)
    return index


def _by_name(name: str) -> tuple[int | None, int | None] | None:
    """The board and the obsnum, as far as the name of a dump or log gives them."""
    match = next(filter(None, (p.fullmatch(name) for p in (*_DUMP_NAMES, _LOG_NAME))), None)
    if match is None:
        return None
    return int(match.groupdict().get("board") or 0) or None, int(match["obsnum"] or 0) or None


def _describe(file: File) -> Facts:
    path, size = file.path, file.size
    board, obsnum = _by_name(os.path.basename(path)) or (None, None)
    facts: Facts = {"board": board, "obsnum": obsnum}
    try:
        if board is None:
            header = read_header(path)
            return facts | {"obsnum": header.obsnum, "header": plain(header)}
        if _is_empty(path, size):
            return facts | {"obsnum": None, "problem": f"{path}: is empty: it has no whole record."}
        facts["obsnum"] = obsnum or open_dumps(path, HEADERS_READ).obsnum
        if facts["obsnum"] is None:
            facts["problem"] = (
                f"{path}: has an obsnum of 0 or garbage. Link it under a name that has the obsnum."
            )
    except FpswError as error:
        facts["problem"] = str(error)
    return facts
