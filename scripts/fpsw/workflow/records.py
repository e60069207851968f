"""What made each result. This record alone decides whether a result is current.

A store holds its own, as the attribute `made_from`. That of other files lies in `.made_from/`
beside them, as does that of a store which has been freed.
"""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.products.atomic import remove
from fpsw.products.inventory import attributes_if_whole
from fpsw.readers.instrument import Selection
from fpsw.stages.table import Stage
from fpsw.workflow import saved

ATTRIBUTE = "made_from"
FOLDER = ".made_from"


@dataclass(frozen=True)
class Record:
    code: str
    settings: dict[str, Any] = field(default_factory=dict)  # the stage's own, as JSON
    raw: Selection | None = None
    loads: Selection | None = None  # of a stage whose `raw` is the scan, if it reads them too
    inputs: dict[str, str] = field(default_factory=dict)  # the key of each one's record
    left_out: dict[str, str] = field(default_factory=dict)  # of a stack, and why
    title: str | None = None
    target: str | None = None
    target_folder: str | None = None

    @property
    def selections(self) -> list[Selection]:
        return [selection for selection in (self.raw, self.loads) if selection]

    @property
    def raw_paths(self) -> list[str]:
        return [path for selection in self.selections for path in selection.present]

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(saved.to_text(self).encode()).hexdigest()[:20]

    def as_attribute(self) -> dict[str, Any]:
        values = json.loads(saved.to_text(self))
        return {"key": self.key} | {name: value for name, value in values.items() if value}


@dataclass(frozen=True)
class Held:
    """What a folder holds of one stage."""

    record: Record
    files: tuple[str, ...] = ()
    cleaned: bool = False


def is_store(stage: Stage) -> bool:
    return (stage.output or "").endswith(".zarr")


def held(folder: Path, stage: Stage) -> Held | None:
    """None if the stage's output is absent, incomplete, or from before records were kept."""
    try:
        if is_store(stage) and (folder / str(stage.output)).exists():
            attributes = attributes_if_whole(folder / str(stage.output))
            return Held(saved.from_values(Record, attributes[ATTRIBUTE]))
        return held_beside(folder, stage.name)
    except (FpswError, OSError, ValueError, KeyError, TypeError):
        return None


def held_beside(folder: Path, name: str) -> Held | None:
    found = saved.load(Held, folder / FOLDER / f"{name}.json")
    return found if found and all((folder / file).exists() for file in found.files) else None


def files(folder: Path, stage: Stage) -> tuple[str, ...]:
    """That a stage last wrote, whether or not all are still there."""
    found = saved.load(Held, folder / FOLDER / f"{stage.name}.json")
    return (
        tuple(file for file in found.files if ".." not in file and file[0] != "/") if found else ()
    )


def note(folder: Path, name: str, what: Held) -> None:
    saved.save(what, folder / FOLDER / f"{name}.json")


def note_as_cleaned(folder: Path, stage: Stage) -> None:
    """Before a store is deleted, so that what was made from it can stand."""
    if found := held(folder, stage):
        note(folder, stage.name, replace(found, cleaned=True))


def forget(folder: Path, name: str) -> None:
    remove(folder / FOLDER / f"{name}.json")
