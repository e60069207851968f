"""Between records and JSON, whose keys are the records' field names.

- JSON has no NaN: it is written as null, and a null `float` is read as NaN.
- A field whose default is None has no key while it is None, unless it is `NULLABLE`. Any other None
  is null.
- A key that is missing is read as its field's default, or as None where the field has none and
  allows it.
- The keys of an `INLINE` field lie among those of the record that holds it.

These are the rules of the released stores. pydantic would need a hook for each of them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum, EnumType
from functools import cache, reduce
from operator import or_
from types import NoneType
from typing import Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

INLINE = {"inline": True}
NULLABLE = {"nullable": True}

Record = TypeVar("Record")


def read(kind: type[Record], content: Mapping[str, Any]) -> Record:
    """Keys that `kind` does not declare are passed over."""
    values: dict[str, Any] = {}
    for own in _fields(kind):
        if own.derived:
            continue
        if own.inline and is_dataclass(own.kind):
            if any(part.name in content for part in _fields(own.kind)):
                values[own.name] = _typed(own.kind, content)
        elif own.inline:
            declared = {other.name for other in _fields(kind)}
            values[own.name] = {key: content[key] for key in content if key not in declared}
        elif own.name in content:
            value = content[own.name]
            values[own.name] = None if value is None and own.null else _typed(own.kind, value)
        elif own.null:
            values[own.name] = None
    return kind(**values)


def plain(value: Any) -> Any:
    """As strict JSON holds it: no records, no numpy types, and None for NaN."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value):
        content: dict[str, Any] = {}
        for own in _fields(type(value)):
            if (item := getattr(value, own.name)) is not None or own.null:
                content |= plain(item) if own.inline else {own.name: plain(item)}
        return content
    if isinstance(value, Enum):
        return value.value
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Field(NamedTuple):
    name: str
    kind: Any  # without its `| None`
    null: bool  # None is written as null
    inline: bool
    derived: bool  # from the other fields, so it is written but not read


def _described(kind: Any) -> list[_Field]:
    hints, described = get_type_hints(kind), []
    for own in fields(kind):
        hint, null = hints[own.name], False
        if NoneType in get_args(hint):
            hint = reduce(or_, (part for part in get_args(hint) if part is not NoneType))
            null = own.default is MISSING or "nullable" in own.metadata
        described.append(_Field(own.name, hint, null, "inline" in own.metadata, not own.init))
    return described


_fields: Callable[[Any], list[_Field]] = cache(_described)


def _typed(kind: Any, value: Any) -> Any:
    if value is None:
        return math.nan if kind is float else None
    if kind is Any or not isinstance(value, Mapping | list | tuple):
        return kind(value) if type(kind) is EnumType else value
    container, parts = get_origin(kind), get_args(kind)
    if not isinstance(value, Mapping):
        return container(_typed(parts[0], item) for item in value)
    if container is dict:
        key = int if parts[0] is int else str
        return {key(name): _typed(parts[1], item) for name, item in value.items()}
    return read(kind, value)
