"""Write under another name and rename, so that a killed job leaves nothing that looks finished."""

import csv
import io
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fpsw.facts.codec import plain


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_at_once(path: Path) -> None:
    """So that a kill leaves no part of a folder under its name."""
    draft = path.with_name(f".{path.name}.draft")
    remove(draft)
    remove(path.rename(draft))


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A path to write a file or folder at. It becomes `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    remove(draft)
    try:
        yield draft
        if draft.is_dir():
            _swap(draft, path)
        else:
            draft.replace(path)
    finally:
        remove(draft)


def _swap(new: Path, path: Path) -> None:
    """A folder cannot be renamed over another. Deleting the old one first would take too long."""
    old = path.with_name(f".{path.name}.old")
    _settle(old)
    try:
        if os.path.lexists(path):
            path.rename(old)
        new.rename(path)
    finally:
        _settle(old)


def settle_swaps(folder: Path) -> None:
    """After a kill. Nothing may be at work in `folder`."""
    for old in list(folder.glob(".*.zarr.old")):
        _settle(old)


def _settle(old: Path) -> None:
    """Delete what was moved aside if its successor has arrived, and put it back if not."""
    path = old.with_name(old.stem[1:])
    if os.path.lexists(path):
        remove(old)
    elif os.path.lexists(old):
        old.rename(path)


def write_text(path: Path, text: str) -> None:
    with drafted(path) as draft:
        draft.write_text(text, "utf-8", "backslashreplace", newline="")


def write_json(content: object, path: Path) -> None:
    write_text(path, json.dumps(plain(content), indent=1, allow_nan=False) + "\n")


def write_csv(
    names: Iterable[str], rows: Iterable[Iterable[object]], path: Path, float_format: str = ""
) -> None:
    write_text(path, as_csv(names, rows, float_format))


def as_csv(names: Iterable[str], rows: Iterable[Iterable[object]], float_format: str = "") -> str:
    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
        return format(value, float_format) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in (names, *rows))
    return text.getvalue()
