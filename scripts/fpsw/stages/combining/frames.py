"""Facts in another velocity frame."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from fpsw.facts.codec import Record

_IN_A_FRAME_OF_THEIR_OWN = ("rest_frequency_ghz", "centroid_lsrk_ghz")


def shifted(facts: Record, factor: float) -> Record:
    """With every observed frequency times `factor`: the windows, and the fields in GHz."""
    return _shifted(facts, factor, "")


def _shifted(value: Any, factor: float, name: str) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        names = (field.name for field in fields(value))
        return replace(value, **{n: _shifted(getattr(value, n), factor, n) for n in names})
    if isinstance(value, list | tuple):
        return type(value)(_shifted(item, factor, name) for item in value)
    observed = name.endswith(("_ghz", "window", "windows")) and name not in _IN_A_FRAME_OF_THEIR_OWN
    return value * factor if observed and value is not None else value
