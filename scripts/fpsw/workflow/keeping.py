"""Keep an earlier result where it is, until a new one is whole.

Snakemake deletes an output as its job starts, and again if that fails. Under `update` it instead
takes a copy, and after a failure deletes the output to copy that back. This needs room for a second
cube, and a kill leaves a part of one. fpsw only ever replaces a result whole, so needs no copy.
"""

import re
from pathlib import Path
from typing import Any

from snakemake.ioflags import update
from snakemake.persistence import PersistenceBase

from fpsw.products.band_files import FURTHER_TABLES

_FOLDER = "(?:targets/)?[^/]+"
_WILDCARDS = dict.fromkeys(("name", "target", "folder"), _FOLDER) | {"table": f"({FURTHER_TABLES})"}
_patterns: set[str] = set()
_back_up, _restore = PersistenceBase.backup_output, PersistenceBase.restore_output


def kept(output: str) -> Any:
    """Flag an output that Snakemake must neither delete nor copy."""
    _patterns.add(output.replace(".", r"\.").format_map(_WILDCARDS))
    # It has no option for this. Every process that runs a job reads the rules, and so comes here.
    PersistenceBase.backup_output = _back_up_unless_kept
    PersistenceBase.restore_output = _restore_unless_kept
    return update(output)


def _is_kept(path: Path) -> bool:
    """Or else it is the output of a user's own rule."""
    return any(re.fullmatch(pattern, path.as_posix()) for pattern in _patterns)


def _back_up_unless_kept(persistence: PersistenceBase, path: Path) -> None:
    if not _is_kept(path):
        _back_up(persistence, path)


def _restore_unless_kept(persistence: PersistenceBase, path: Path) -> bool:
    """Snakemake deletes an output of a failed job unless this says that it is back."""
    return path.exists() if _is_kept(path) else _restore(persistence, path)
