"""Walk an archive, and remember what its files' headers said."""

import json
import os
import stat
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from fnmatch import fnmatch
from itertools import chain
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.instrument import File
from fpsw.source import code_of

Facts = dict[str, Any]  # plain JSON. With the key "problem" they are not remembered
PARALLEL_FROM = 2000  # files
TIMED_FILES, POOL_WORTH = 20, 3.0  # s of reading, that repay the start of more processes
MAX_PROCESSES = 8


def walk(root: str, wanted: Callable[[str], object]) -> list[File]:
    """The files with a `wanted` name. Links are followed, but nothing is met twice by one name."""
    if not os.path.isdir(root):
        raise FpswError(f"The archive {root} is not a folder. Mount it, or correct `archive`.")
    return sorted(_walk(root, wanted), key=lambda file: file.path)


def broken_links(root: str) -> list[str]:
    """In the top two levels, where whole seasons are linked in."""
    found = (*Path(root).glob("*"), *Path(root).glob("*/*")) if root else ()
    return sorted(str(path) for path in found if os.path.islink(path) and not os.path.exists(path))


def stamped(path: str, role: str = "") -> File:
    status = os.stat(path)
    return File(path, status.st_size, status.st_mtime_ns, role)


def stamped_whole(path: str) -> File:
    """A file, or a zarr store with all that is in it."""
    stats = [part.stat() for part in (Path(path), *Path(path).rglob("*")) if part.is_file()]
    return File(path, sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0))


def is_ignored(path: str, patterns: Sequence[str]) -> bool:
    """A pattern matches the end of a path, from any folder down."""
    return any(
        f"/{path}".endswith(f"/{pattern}") or fnmatch(f"/{path}", f"*/{pattern}")
        for pattern in patterns
    )


class Names:
    """Tells whether a pattern of `ignore_files` matches any of these paths."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._paths = list(paths)
        self._names = {os.path.basename(path) for path in self._paths}
        self._known: dict[str, bool] = {}

    def match(self, pattern: str) -> bool:
        if pattern not in self._known:
            found = pattern in self._names or any(is_ignored(p, [pattern]) for p in self._paths)
            self._known[pattern] = found
        return self._known[pattern]


def described(
    files: list[File],
    describe: Callable[[File], Facts],
    module: str,
    cache: Path | None,
    progress: bool,
) -> list[Facts]:
    """The facts of each file. It is opened only if it, or the code of `module`, has changed."""
    code = code_of(module)
    known = _load(cache, code) if cache else {}
    fresh = [f for f in files if known.get(f.path, {}).get("stamp") != [f.size, f.modified]]
    for file, facts in zip(fresh, _describe_all(fresh, describe, progress), strict=True):
        known[file.path] = facts | {"stamp": [file.size, file.modified]}
    # A fault may pass without the file changing, so faults are not remembered.
    if cache and any("problem" not in known[file.path] for file in fresh):
        _save(cache, code, {f.path: known[f.path] for f in files if "problem" not in known[f.path]})
    return [known[file.path] for file in files]


def _walk(root: str, wanted: Callable[[str], object]) -> Iterator[File]:
    seen: set[tuple[int, int, str]] = set()
    folders = [root]
    while folders:
        try:
            entries = sorted(os.scandir(folders.pop()), key=lambda entry: entry.name)
        except OSError:
            continue
        for entry in entries:
            name = entry.name
            if name.startswith(".") or (name.endswith(".zarr") and not wanted(name)):
                continue
            try:
                if not (wanted(name) or entry.is_dir()):
                    continue
                status = entry.stat()
            except OSError:
                if wanted(name):  # a broken link: reported when it cannot be read
                    yield File(entry.path, -1, -1)
                continue
            is_folder = stat.S_ISDIR(status.st_mode)
            identity = (status.st_dev, status.st_ino, "" if is_folder else name)
            if identity in seen:
                continue
            seen.add(identity)
            if name.endswith(".zarr"):
                yield stamped_whole(entry.path)
            elif is_folder:
                folders.append(entry.path)
            elif stat.S_ISREG(status.st_mode):
                yield File(entry.path, status.st_size, status.st_mtime_ns)


def _describe_all(
    files: list[File], describe: Callable[[File], Facts], progress: bool
) -> list[Facts]:
    with ExitStack() as stack:
        began, rest = time.perf_counter(), files[TIMED_FILES:]
        first = [describe(file) for file in files[:TIMED_FILES]]
        seconds = (time.perf_counter() - began) * len(rest) / TIMED_FILES
        facts: Any = chain(first, map(describe, rest))
        if len(files) >= PARALLEL_FROM and seconds > POOL_WORTH:
            count = min(MAX_PROCESSES, os.cpu_count() or 1)
            pool = stack.enter_context(ProcessPoolExecutor(count, get_context("spawn")))
            facts = chain(first, pool.map(describe, rest, chunksize=50))
        if progress and files:
            from tqdm import tqdm

            facts = tqdm(facts, "Reading headers", len(files), unit="file", disable=None)
        return list(facts)


def _load(cache: Path, code: str) -> dict[str, Facts]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(cache.read_text())
        if content["code"] == code:
            return dict(content["files"])
    return {}


def _save(cache: Path, code: str, files: dict[str, Facts]) -> None:
    with suppress(OSError):  # only a cache
        cache.parent.mkdir(parents=True, exist_ok=True)
        draft = cache.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({"code": code, "files": files}))
        draft.replace(cache)
