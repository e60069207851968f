"""The SHA-256 of raw files, taken while a stage reads them, and only once for each."""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fpsw.results.header import RawFile
from fpsw.workflow import paths

# A line for each file, in one of 256 lists: a file for each would count against a quota.
FOLDER = paths.CACHE / "checksums"


def raw_files(names: Iterable[str]) -> list[RawFile]:
    """A folder, such as a zarr store, stands for the files in it."""
    files = []
    for name in dict.fromkeys(names):
        within = sorted(Path(name).rglob("*")) if os.path.isdir(name) else [Path(name)]
        files += [_raw_file(str(file)) for file in within if file.is_file()]
    return files


def _raw_file(path: str) -> RawFile:
    status, real = os.stat(path), os.path.realpath(path)
    # A copy that keeps the time of the last change still has its own `ctime`.
    stamp = json.dumps([real, status.st_size, status.st_mtime_ns, status.st_ctime_ns])
    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / hashlib.sha256(os.fsencode(real)).hexdigest()[:2], "a+") as known:
        with suppress(OSError):  # on a file system without locks, two jobs may both do the work
            fcntl.flock(known, fcntl.LOCK_EX)
        known.seek(0)
        entries = (line.split(" ", 1) for line in known.read().splitlines())
        digest = next((own[0] for own in entries if own[1:] == [stamp]), None)
        if digest is None:
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            # On a line of its own, even after a write that a kill cut short.
            known.write(f"\n{digest} {stamp}")
    return RawFile(path=path, bytes=status.st_size, sha256=digest)
