"""The package's version, and a digest of its code."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"
FORMAT_VERSION = 2  # of the stores and of summary.json


@cache
def code_hash() -> str:
    """Snakemake does not watch imported modules, so every rule takes this as a parameter."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".html", ".css", ".js"):
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]
