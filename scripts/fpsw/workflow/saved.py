"""Typed records as JSON, for other processes and later runs."""

import json
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from fpsw.products.atomic import write_text

Kind = TypeVar("Kind")


def to_text(value: Any) -> str:
    return json.dumps(value, default=_by_field, sort_keys=True)


def _by_field(record: Any) -> dict[str, Any]:
    """Not `asdict`, whose deep copy slows a large dry run."""
    return {own.name: getattr(record, own.name) for own in fields(record)}


def from_values(kind: type[Kind], values: object) -> Kind:
    record: Kind = _adapter(kind).validate_python(values)  # type: ignore[arg-type]
    return record


def save(value: object, path: Path) -> None:
    write_text(path, to_text(value))


def load(kind: type[Kind], path: Path) -> Kind | None:
    """None for a file that is absent or damaged."""
    try:
        return from_values(kind, json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


@cache
def _adapter(kind: type[Any]) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
