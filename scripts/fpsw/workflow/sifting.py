"""Keep a shared setting from the observations that have no use for it.

So `defaults` can serve a mixed campaign without a warning on every other result. An
observation's own keys always reach their stage, which judges them by the data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fpsw.effects import OVERRIDDEN, RANGES, Use, by_headers, foreign_keys
from fpsw.readers.instrument import Outline
from fpsw.readers.scan import Setup
from fpsw.settings.model import Settings

Layers = Mapping[str, Mapping[str, Any]]  # by where in config.yaml; a later one overrides


def without_foreign(settings: Settings, setup: Setup, own: Mapping[str, Any]) -> Settings:
    """Less the shared keys that only other instruments read."""
    return _reset(settings, foreign_keys(setup) - own.keys())


def uses_of(
    settings: Settings, outline: Outline, shared: Layers, own: Mapping[str, Any]
) -> list[Use]:
    """Of every key that any layer sets, each with that layer."""
    layers: list[tuple[str | None, Mapping[str, Any]]] = [*shared.items(), (None, own)]
    layer_of = {key: name for name, keys in layers for key in keys}
    of_board = {str(n): name for name, keys in layers for n in keys.get("per_board", {})}
    uses = [
        replace(
            use, layer=of_board.get(str(use.part)) if use.key == "per_board" else layer_of[use.key]
        )
        for use in by_headers(settings, outline, layer_of)
    ]
    for name, keys in shared.items():
        for key in keys:
            if layer_of[key] != name and key not in ("per_board", "extra_lines"):  # these add up
                winner = shared.get(layer_of[key] or "", own)[key]
                why = None if _same(winner, keys[key]) else OVERRIDDEN
                uses.append(Use(key, key, why, layer=name))
    return uses


def sifted(settings: Settings, uses: Iterable[Use]) -> Settings:
    for use in uses:
        if not (use.layer and use.idle) or use.idle == OVERRIDDEN:
            continue
        if use.key == "per_board":
            boards = {board: own for board, own in settings.per_board.items() if board != use.part}
            settings = settings.model_copy(update={use.key: boards})
        elif use.key in RANGES:
            ranges = [part for part in getattr(settings, use.key) if part != use.part]
            settings = settings.model_copy(update={use.key: ranges})
        elif use.part is None:
            settings = _reset(settings, [use.key])
    return settings


def _same(one: Any, other: Any) -> bool:
    """Values are still text, as typed."""
    try:
        return float(one) == float(other)
    except (TypeError, ValueError):
        return bool(one == other)


def _reset(settings: Settings, keys: Iterable[str]) -> Settings:
    return settings.model_copy(update={key: Settings.model_fields[key].default for key in keys})
