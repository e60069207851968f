"""What fpsw's processes start with: the same package, UTF-8, and caches that they can write."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from fpsw.workflow import paths

_CACHES = {"XDG_CACHE_HOME": "~/.cache", "MPLCONFIGDIR": "~/.config/matplotlib"}


def python_calling(function: Callable[..., object], *arguments: str) -> list[str]:
    """A command that imports what this process does, which may be a checkout."""
    start = f"import sys; sys.path[:] = {[str(folder) for folder in sys.path]!a}"
    call = f"from {function.__module__} import {function.__name__} as f; sys.exit(f(*sys.argv[1:]))"
    return [sys.executable, "-c", f"{start}; {call}", *arguments]


def restart_in_utf8(folder: str = os.curdir) -> None:
    """An ASCII locale cannot spell every name. Python takes to UTF-8 only as it starts."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.chdir(folder)
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONUTF8": "1"})


def move_unwritable_caches(campaign: Path, also_for_nodes: bool) -> None:
    """Into the campaign. A cluster's nodes may have no home folder even if this machine does."""
    for variable, default in _CACHES.items():
        given = os.environ.get(variable)
        doubtful = also_for_nodes and not given and variable == "XDG_CACHE_HOME"
        if doubtful or not _writable(os.path.expanduser(given or default)):
            own = campaign.resolve() / paths.CACHE / "cache"
            os.environ[variable] = str(own) if _writable(own) else tempfile.mkdtemp()


def _writable(folder: str | Path) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")  # a full quota still lets empty files be made
    except OSError:
        return False
    return True
