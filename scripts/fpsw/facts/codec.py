"""Between records and JSON, whose keys are the records' field names.

- JSON has no NaN: it is written as null, and a null `float` is read as NaN.
- A field whose default is None has no key while it is None, unless it is `NULLABLE`. Any other None
  is null.
- A key that is missing is read as its field's default, or as None where the field has none and
  allows it.
- Settings, which are no dataclass, pass through their own `dump` and `recorded`.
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
UNSTORED = {"unstored": True}

_SCALARS, _CONTAINERS = {float, int, str, bool}, (dict, list, tuple, Mapping)

Record = TypeVar("Record")


def read(kind: type[Record], content: Mapping[str, Any], **values: Any) -> Record:
    """Keys that `kind` does not declare are passed over. `values` are its `UNSTORED` fields."""
    for entry in _fields(kind):
        if entry.derived:
            continue
        if entry.inline and is_dataclass(entry.kind):
            if any(part.name in content for part in _fields(entry.kind)):
                values[entry.name] = _typed(entry.kind, content)
        elif entry.inline:
            declared = {other.name for other in _fields(kind)}
            values[entry.name] = {key: content[key] for key in content if key not in declared}
        elif entry.name in content:
            value = content[entry.name]
            is_as_stored = type(value) is entry.kind or (value is None and entry.null)  # most are
            values[entry.name] = value if is_as_stored else _typed(entry.kind, value)
        elif entry.null:
            values[entry.name] = None
    return kind(**values)


def plain(value: Any) -> Any:
    """As strict JSON holds it: no records, no numpy types, and None for NaN."""
    if type(value) in (str, int, bool, NoneType):  # most are, so they come first
        return value
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value):
        content: dict[str, Any] = {}
        for entry in _fields(type(value)):
            if (item := getattr(value, entry.name)) is not None or entry.null:
                content |= plain(item) if entry.inline else {entry.name: plain(item)}
        return content
    if hasattr(value, "recorded"):
        return value.dump()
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
    for entry in (entry for entry in fields(kind) if "unstored" not in entry.metadata):
        hint, null = hints[entry.name], False
        if NoneType in get_args(hint):
            hint = reduce(or_, (part for part in get_args(hint) if part is not NoneType))
            null = entry.default is MISSING or "nullable" in entry.metadata
        described.append(_Field(entry.name, hint, null, "inline" in entry.metadata, not entry.init))
    return described


_fields: Callable[[Any], list[_Field]] = cache(_described)
_shape: Callable[[Any], tuple[Any, Any]] = cache(lambda kind: (get_origin(kind), get_args(kind)))


def _typed(kind: Any, value: Any) -> Any:
    if value is None:
        return math.nan if kind is float else None
    if kind is Any or type(value) in _SCALARS or not isinstance(value, _CONTAINERS):
        return kind(value) if type(kind) is EnumType else value
    container, parts = _shape(kind)
    if isinstance(value, list | tuple):
        return container([_typed(parts[0], item) for item in value])
    if container is dict:
        key = int if parts[0] is int else str
        return {key(name): _typed(parts[1], item) for name, item in value.items()}
    return kind.recorded(value) if hasattr(kind, "recorded") else read(kind, value)
