"""Keep a shared setting from the observations that have no use for it, and tell if none has.

So `defaults` can serve a mixed campaign without a warning on every other result. An
observation's own keys always reach their stage, which judges them by the data.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fpsw.readers.instrument import Outline
from fpsw.settings.model import Settings
from fpsw.stages.reports.idle import (
    as_typed,
    covered,
    is_changed,
    no_effect,
    only_boards,
    overruled,
)

# Headers are rough, and a flag that is wrongly held back would spoil a result.
BAND_SLACK = 0.01  # of the frequency
CLOCK_SLACK = 2 * 86400.0  # s
_IN_GHZ = ("flag_frequencies", "line_windows")
_RANGES = (*_IN_GHZ, "flag_times", "flag_scans")
_OVERRIDDEN = "every observation that it applies to overrides it"

Layers = Mapping[str, Mapping[str, Any]]  # by where in config.yaml; a later one overrides


@dataclass(frozen=True)
class Use:
    """Of a key, or of one range or board under it, by one observation."""

    key: str
    what: str  # as typed
    idle: str | None = None  # why it has no effect
    part: Any = None  # the range or the board
    layer: str | None = None  # None for the observation's own


def without_foreign(
    settings: Settings, foreign: Mapping[str, str], own: Mapping[str, Any]
) -> Settings:
    """Less the shared keys that only other instruments read."""
    return _reset(settings, foreign.keys() - own.keys())


def uses_of(
    settings: Settings, outline: Outline, shared: Layers, own: Mapping[str, Any]
) -> list[Use]:
    layer_of: dict[str, str | None] = {key: name for name, keys in shared.items() for key in keys}
    layer_of |= dict.fromkeys(own)
    idle = dict(outline.idle) | _lacking_partners(settings, outline)
    if form := form_of(settings, outline):
        idle |= overruled([vars(settings.for_board(board)) for board in outline.boards], form)
    uses: list[Use] = []
    for key, layer in layer_of.items():
        if key == "per_board":
            uses += _of_boards(settings, outline, shared, own)
        elif key in ("redshift", "velocity") and getattr(settings, key) is None:
            uses.append(Use(key, key, _OVERRIDDEN, layer=layer))  # by the other of the two
        elif key in idle and is_changed(key, getattr(settings, key)):
            uses.append(Use(key, key, idle[key], layer=layer))
        else:
            uses += [Use(key, key, layer=layer), *_of_parts(key, settings, outline, layer)]
    for name, keys in shared.items():
        for key in keys.keys() - {"per_board", "extra_lines"}:  # whose layers add up
            if layer_of[key] != name:
                winner = shared.get(layer_of[key] or "", own)[key]
                why = None if _same(winner, keys[key]) else _OVERRIDDEN
                uses.append(Use(key, key, why, layer=name))
    return uses


def sifted(settings: Settings, uses: Iterable[Use]) -> Settings:
    for use in uses:
        if not (use.layer and use.idle) or use.idle == _OVERRIDDEN:
            continue
        if use.key == "per_board":
            boards = {board: own for board, own in settings.per_board.items() if board != use.part}
            settings = settings.model_copy(update={use.key: boards})
        elif use.key in _RANGES:
            ranges = [part for part in getattr(settings, use.key) if part != use.part]
            settings = settings.model_copy(update={use.key: ranges})
        elif use.part is None:
            settings = _reset(settings, [use.key])
    return settings


def unused(uses: Iterable[Use], told: Iterable[tuple[str, str]] = ()) -> Iterator[str]:
    """A note for each shared setting that serves no observation, but for (layer, key) `told`."""
    reasons: dict[tuple[str, str], list[str | None]] = {}
    for use in uses:
        if use.layer:
            reasons.setdefault((use.layer, use.what), []).append(use.idle)
    for place in told:
        reasons.pop(place, None)
    for (layer, what), own in reasons.items():
        if all(own):
            why = (
                own[0]
                if len(set(own)) == 1
                else f"no observation has a use for it; in one, {own[0]}"
            )
            yield f"{layer}: {no_effect(what, str(why))}"


def form_of(settings: Settings, outline: Outline) -> str | None:
    """The calibration that the headers let expect."""
    if settings.calibration != "auto":
        return settings.calibration
    has_t_sys = all(settings.for_board(board).t_sys for board in outline.boards)
    if has_t_sys and "t_sky" not in outline.calibrations:
        return "t_sys"
    # Where only some boards have `t_sys`, no one form holds.
    mixed = not has_t_sys and any(settings.for_board(board).t_sys for board in outline.boards)
    return None if mixed else next(iter(outline.calibrations), None)


def _lacking_partners(settings: Settings, outline: Outline) -> dict[str, str]:
    idle = {}
    if settings.redshift is None and settings.velocity is None and not outline.tuned:
        idle["line_width"] = "there is no `redshift` or `velocity`"
    if not settings.jy_per_k:
        idle["cosmology"] = "L' needs `jy_per_k`"
    return idle


def _same(one: Any, other: Any) -> bool:
    """Values are still text, as typed."""
    try:
        return float(one) == float(other)
    except (TypeError, ValueError):
        return bool(one == other)


def _reset(settings: Settings, keys: Iterable[str]) -> Settings:
    return settings.model_copy(update={key: Settings.model_fields[key].default for key in keys})


def _of_boards(
    settings: Settings, outline: Outline, shared: Layers, own: Mapping[str, Any]
) -> Iterator[Use]:
    layers: list[tuple[str | None, Mapping[str, Any]]] = [*shared.items(), (None, own)]
    layer_of = {str(n): name for name, keys in layers for n in keys.get("per_board", {})}
    for board in settings.per_board:
        why = None if board in outline.boards else only_boards(outline.boards)
        yield Use("per_board", f"per_board: {board}", why, board, layer_of.get(str(board)))


def _of_parts(key: str, settings: Settings, outline: Outline, layer: str | None) -> Iterator[Use]:
    if key in _RANGES:
        for part in getattr(settings, key):
            ends = part.window if key == "line_windows" else part
            yield Use(key, as_typed(key, ends), _far_off(key, ends, outline), part, layer)
    elif key == "ignore_files":
        for pattern in settings.ignore_files:
            why = "it matches no file" if pattern in outline.unmatched else None
            yield Use(key, f"{key}: {pattern}", why, pattern, layer)


def _far_off(key: str, ends: Sequence[Any], outline: Outline) -> str | None:
    low, high = min(ends), max(ends)
    if key in _IN_GHZ and outline.bands:
        near = (
            low * unit <= top * (1 + BAND_SLACK) and high * unit >= bottom * (1 - BAND_SLACK)
            for bottom, top in outline.bands
            for unit in (1, 1e-3)  # one in MHz must reach its stage, to be refused
        )
        return None if any(near) else covered(outline.bands)
    if key == "flag_times" and isinstance(low, datetime) and outline.span:
        start, end = outline.span
        is_far = low.timestamp() > end + CLOCK_SLACK or high.timestamp() < start - CLOCK_SLACK
        return "the data were taken on another day" if is_far else None
    if key == "flag_scans" and outline.scans:
        return (
            None if any(low <= n <= high for n in outline.scans) else "the data have no such scan"
        )
    return None
