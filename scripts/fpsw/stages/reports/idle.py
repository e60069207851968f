"""Settings that have no effect on these data, or less than they ask for.

A stage judges only keys that it or an earlier one records, so a warning goes when its key does.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fpsw.arrays import Window
from fpsw.errors import FpswError
from fpsw.findings.record import Finding
from fpsw.findings.settings import NO_EFFECT
from fpsw.method.numerics.windows import merged
from fpsw.phrases import ghz_range
from fpsw.settings.model import Settings
from fpsw.times import iso_date

_TWO_LOADS = ("two_load", "two_load_sky")
_Values = Mapping[str, Any]


def no_effect(what: str, why: str) -> Finding:
    return NO_EFFECT(setting=what, why=why)


def is_changed(key: str, value: object) -> bool:
    return bool(value != Settings.model_fields[key].default)


def ignored(settings: Settings, reasons: Mapping[str, str]) -> list[Finding]:
    """A warning for each key of `reasons` that is set, of those that a stage may read."""
    values = vars(settings)
    given = (key for key in reasons if key in values and is_changed(key, values[key]))
    return [no_effect(key, reasons[key]) for key in given]


def as_typed(key: str, ends: Sequence[Any]) -> str:
    """One of the ranges under a key."""
    low, high = (iso_date(e.timestamp()) if isinstance(e, datetime) else f"{e:.10g}" for e in ends)
    return f"{key}: {low}" if low == high else f"{key}: [{low}, {high}]"


def covered(bands: Sequence[tuple[float, float]]) -> str:
    return f"the data cover {', '.join(map(ghz_range, merged(bands)[:4]))} GHz"


def refuse_mhz(key: str, windows: Sequence[Window], axes: Sequence[Any]) -> None:
    """Below 5 GHz, only the band shows that a range was typed in MHz."""
    bands = [(np.min(axis), np.max(axis)) for axis in axes] if windows else []
    for window in windows:
        in_ghz, in_mhz = (
            any(window[0] * f <= top and window[1] * f >= bottom for bottom, top in bands)
            for f in (1, 1e-3)
        )
        if in_mhz and not in_ghz:
            raise FpswError(f"`{key}` has {list(window)}, which looks like MHz. Give it in GHz.")


def only_boards(boards: Sequence[int]) -> str:
    return f"the boards reduced are {', '.join(map(str, boards))}"


def overruled(boards: Sequence[_Values], form: str) -> dict[str, str]:
    """Keys that the calibration or another key leaves idle on every board that has them."""
    reasons = [_overruled(values, form) for values in boards]
    idle = {}
    for key in dict.fromkeys(key for own in reasons for key in own):
        pairs = zip(boards, reasons, strict=True)
        having = [own.get(key) for values, own in pairs if is_changed(key, values[key])]
        if having and all(having):
            idle[key] = str(having[0])
    return idle


def _overruled(values: _Values, form: str) -> dict[str, str]:
    reasons: dict[str, str] = {}
    if form not in _TWO_LOADS:
        why = f"it is for two loads, and the calibration is `{form}`"
        reasons |= {"T_hot": why, "T_cold": why}
    if form in ("hot", *_TWO_LOADS):
        reasons["t_sys"] = f"the calibration is `{form}`"
    if values["sparse_id"] == "elementwise":
        reasons["w"] = "`sparse_id: elementwise` has no median filter"
    if values["k"] == 0:
        reasons |= dict.fromkeys(("w", "emission_only"), "with `k: 0`, GoDec has no mask")
    return reasons
