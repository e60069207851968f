"""The settings that made a result, as its page shows them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from fpsw.results.header import Header, Provenance
from fpsw.settings.model import Settings

ROUNDING = 0.006  # K; a reading is written to two decimals


@dataclass(frozen=True)
class Shown:
    """Each value as it would be typed in a YAML file."""

    changed: dict[str, str]  # from its default, by the user or by the data
    usual: dict[str, str]


def settings_shown(settings: Settings) -> Shown:
    shown = Shown({}, {})
    for key, value in settings.dump().items():
        (shown.usual if value == _defaults().get(key) else shown.changed)[key] = _typed(value)
    return shown


def settings_of_members(
    members: Mapping[str, Provenance],
) -> tuple[Shown, dict[str, dict[str, str]]]:
    """Those that all share, and by name each one's values of the others, unless the default."""
    each = {name: settings_shown(made.settings) for name, made in members.items()}
    first = next(iter(each.values()), Shown({}, {}))
    shared = dict(
        set(first.changed.items()).intersection(*(s.changed.items() for s in each.values()))
    )
    set_by_any = {key for shown in each.values() for key in shown.changed}
    return Shown(
        {key: value for key, value in first.changed.items() if key in shared},
        {key: value for key, value in first.usual.items() if key not in set_by_any},
    ), {
        name: {key: value for key, value in shown.changed.items() if key not in shared}
        for name, shown in each.items()
    }


def t_atm_is_weather(header: Header) -> bool:
    """By its value, as `fpsw init` writes a weather reading among the user's own settings."""
    reading = header.observation.air_temperature
    return bool(reading and abs(header.settings.T_atm - reading) < ROUNDING)


@cache
def _defaults() -> dict[str, Any]:
    return Settings().dump()


def _typed(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {_typed(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    return value if isinstance(value, str) else json.dumps(value)
