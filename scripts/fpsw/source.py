"""Digests of fpsw's code, so that an upgrade remakes only what it changed; and its libraries."""

import hashlib
import platform
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent
# `ast` would add a third of a second to every command. A test holds this pattern against it.
_IMPORT = re.compile(r"^ *from (fpsw[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# All stages import these, yet they only declare. What they resolve to is recorded by value.
DECLARATIONS = (
    "fpsw.errors",
    "fpsw.facts",
    "fpsw.settings",
    "fpsw.source",
    "fpsw.stages.table",
    "fpsw.results.variables",
    "fpsw.version",
)
_LIBRARIES = ("numpy", "scipy", "astropy", "pyerfa", "xarray", "zarr", "netcdf4")  # touch numbers
_DATA = {"fpsw.products.pages": "products/templates"}


@cache
def code_of(*modules: str) -> str:
    """A digest of these modules, of all in fpsw that they import, and of their data files."""
    used = modules_used(modules)
    files = [_file(module) for module in used]
    files += [file for name in used & _DATA.keys() for file in (_ROOT / _DATA[name]).iterdir()]
    return _digest(files)


@cache
def code_hash() -> str:
    """Of the whole package."""
    return _digest(f for f in _ROOT.rglob("*") if f.suffix in (".py", ".html", ".css", ".js"))


@cache
def library_versions() -> dict[str, str]:
    from importlib.metadata import version  # planning has no need of it

    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def modules_used(modules: Iterable[str]) -> set[str]:
    used: set[str] = set()
    waiting = list(modules)
    while waiting:
        if (module := waiting.pop()) not in used:
            used.add(module)
            waiting += _imports(module)
    return used


@cache
def _imports(module: str) -> list[str]:
    named: list[str] = []
    for origin, names in _IMPORT.findall(_file(module).read_text("utf-8")):
        named += [origin] if _file(origin).is_file() else _members(origin, names)
    return [name for name in named if not name.startswith(DECLARATIONS)]


def _members(package: str, names: str) -> list[str]:
    members = [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    return [member for member in members if _file(member).is_file()]


@cache
def _file(module: str) -> Path:
    return _ROOT.parent / f"{module.replace('.', '/')}.py"


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(_content(file))
    return digest.hexdigest()[:16]


@cache
def _content(file: Path) -> bytes:
    return file.relative_to(_ROOT).as_posix().encode() + file.read_bytes()
