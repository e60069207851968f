"""Let a run go on in an account or a locale that Snakemake and matplotlib would stumble over."""

import os
import sys
import tempfile
from pathlib import Path

from fpsw.workflow import paths

_CACHES = {"XDG_CACHE_HOME": "~/.cache", "MPLCONFIGDIR": "~/.config/matplotlib"}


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
