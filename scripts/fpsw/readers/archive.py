"""An index of an archive's dumps and logs, from names and headers alone, with a cache."""

import json
import os
import re
import stat
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.lmt_log import LogHeader, read_header
from fpsw.readers.xffts import RECORD_BYTES, open_dumps
from fpsw.version import code_hash

HEADERS_READ = 3  # of a dump whose name has no obsnum, as the first may be garbage
PARALLEL_FROM = 2000  # files
MAX_PROCESSES = 8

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


def index_archive(root: str, cache: Path, progress: bool = False) -> Index:
    """Walk `root`, and open only those files that are new or changed since the cache."""
    if not os.path.isdir(root):
        raise FpswError(f"The archive {root} is not a folder. Mount it, or correct `archive`.")
    known = _load(cache)
    files = sorted(_walk(root))
    fresh = [file for file in files if known.get(file[0], {}).get("stamp") != list(file[1:3])]
    for file, facts in zip(fresh, _describe_all(fresh, progress), strict=True):
        known[file[0]] = facts
    # A fault may pass without the file changing, so faults are not remembered.
    if any("problem" not in known[path] for path, *_ in fresh):
        _save(cache, {path: known[path] for path, *_ in files if "problem" not in known[path]})

    index = Index(root)
    for path, size, modified, board, _ in files:
        facts = known[path]
        header = LogHeader(**facts["header"]) if "header" in facts else None
        entry = Entry(path, size, modified, board, facts["obsnum"], header, facts.get("problem"))
        if entry.obsnum is None:
            index.unplaced.append(entry)
        else:
            (index.dumps if board else index.logs)[entry.obsnum].append(entry)
    return index


_File = tuple[str, int, int, int | None, int | None]  # path, size, time, board, obsnum by name


def _walk(root: str) -> Iterator[_File]:
    """Follow links, but meet each folder and each file under one name once."""
    seen: set[tuple[int, int, str]] = set()
    folders = [root]
    while folders:
        folder = folders.pop()
        try:
            names = sorted(os.listdir(folder))
        except OSError:
            continue
        for name in names:
            path = os.path.join(folder, name)
            match = next(filter(None, (p.fullmatch(name) for p in (*_DUMP_NAMES, _LOG_NAME))), None)
            try:
                status = os.stat(path)
            except OSError:
                size = modified = -1  # a broken link: reported when it cannot be read
            else:
                is_folder = stat.S_ISDIR(status.st_mode)
                identity = (status.st_dev, status.st_ino, "" if is_folder else name)
                if identity in seen or name.startswith(".") or name.endswith(".zarr"):
                    continue
                seen.add(identity)
                if is_folder:
                    folders.append(path)
                if not stat.S_ISREG(status.st_mode):
                    continue
                size, modified = status.st_size, status.st_mtime_ns
            if match:
                board = match.groupdict().get("board")
                obsnum = int(match["obsnum"] or 0) or None
                yield path, size, modified, int(board) if board else None, obsnum


def _describe_all(files: list[_File], progress: bool) -> list[dict[str, Any]]:
    with ExitStack() as stack:
        described: Any = map(_describe, files)
        if len(files) >= PARALLEL_FROM:
            count = min(MAX_PROCESSES, os.cpu_count() or 1)
            pool = stack.enter_context(ProcessPoolExecutor(count, get_context("spawn")))
            described = pool.map(_describe, files, chunksize=200)
        if progress and files:
            from tqdm import tqdm

            described = tqdm(described, "Reading headers", len(files), unit="file")
        return list(described)


def _describe(file: _File) -> dict[str, Any]:
    path, size, modified, board, obsnum = file
    facts: dict[str, Any] = {"stamp": [size, modified], "obsnum": obsnum}
    try:
        if board is None:
            header = read_header(path)
            return facts | {"obsnum": header.obsnum, "header": vars(header)}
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


def _load(cache: Path) -> dict[str, dict[str, Any]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(cache.read_text())
        if content["code"] == code_hash():
            return dict(content["files"])
    return {}


def _save(cache: Path, files: dict[str, dict[str, Any]]) -> None:
    with suppress(OSError):  # only a cache
        cache.parent.mkdir(parents=True, exist_ok=True)
        draft = cache.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({"code": code_hash(), "files": files}))
        draft.replace(cache)
