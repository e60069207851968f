"""One set of settings and facts for a stack, from its observations', whatever their order."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fpsw.arrays import Window
from fpsw.facts.codec import plain
from fpsw.facts.lines import Declared, read_declared
from fpsw.facts.tuning import Tuning, read_tunings
from fpsw.method.lines.luminosity import DEFAULT_COSMOLOGY, cosmology_name
from fpsw.method.lines.velocity import given_redshift

MAX_SEPARATION = 5.0  # arcsec between the observations of one target
SAME_WINDOW = 0.5  # overlap, over the span of both


def _widest_guard(guards: set[Any]) -> Any:
    return max(guards - {"auto"}, default="auto")


# Where observations differ, the most cautious.
_SEARCH: dict[str, Callable[[set[Any]], Any]] = {
    "false_alarm": min,
    "max_line_width": max,
    "guard_width": _widest_guard,
}
_VELOCITY = ("velocity", "velocity_frame", "velocity_convention")
Attrs = Mapping[str, Any]


@dataclass(frozen=True)
class _Declaration:
    observation: str
    line: Declared


def shared_settings(
    observations: Mapping[str, Attrs], factors: Mapping[str, float]
) -> tuple[dict[str, Any], list[str]]:
    """And any warnings. `factors` shift each observation's frequencies into the stack's frame."""
    settings: dict[str, Any] = {}
    warnings = []
    for key, choose in _SEARCH.items():
        values = {attrs["settings"][key] for attrs in observations.values()}
        settings[key] = choose(values)
        if len(values) > 1:
            warnings.append(f"The observations differ in `{key}`. The stack has {settings[key]:g}.")
    rests = {attrs["settings"]["rest_frequency"] for attrs in observations.values()}
    settings["rest_frequency"] = rests.pop() if len(rests) == 1 else None
    of_lines, said = _line_settings([attrs["settings"] for attrs in observations.values()])
    settings |= of_lines
    warnings += said

    declared = []
    for name, attrs in observations.items():
        for line in read_declared(attrs):
            low, high = (end * factors[name] for end in line.window)
            declared.append(_Declaration(name, replace(line, window=(low, high))))
    groups = _same_lines(declared)
    for group in groups:
        if len({own.line.rest_frequency for own in group} - {None}) > 1:
            names = ", ".join(sorted({own.observation for own in group}))
            warnings.append(f"{names} give one line window different rest frequencies. Mend them.")
    return settings | {"line_windows": plain(_joined(groups))}, warnings


def _line_settings(own: Sequence[Attrs]) -> tuple[dict[str, Any], list[str]]:
    """What one observation sets holds for the stack. Older stores lack these keys."""
    redshifts = {z for settings in own if (z := given_redshift(settings)) is not None}
    widths = {settings["rebin"] for settings in own if settings.get("rebin")}
    given = (settings.get("cosmology", DEFAULT_COSMOLOGY) for settings in own)
    cosmologies = {cosmology_name(one): one for one in given if one != DEFAULT_COSMOLOGY}
    systems = {settings.get("velocity_system", "LSRK radio") for settings in own} - {"LSRK radio"}
    windows = {settings.get("line_width", "auto") for settings in own} - {"auto"}
    species = [settings["species"] for settings in own if settings.get("species") is not None]
    extra = {pair for settings in own for pair in settings.get("extra_lines", {}).items()}
    shared = {
        "redshift": min(redshifts) if len(redshifts) == 1 else None,
        "species": sorted(set().union(*species)) if len(species) == len(own) else None,
        "extra_lines": dict(sorted(extra)),
        "cosmology": cosmologies[min(cosmologies)] if cosmologies else DEFAULT_COSMOLOGY,
        "rebin": max(widths, default=None),
        "velocity_system": min(systems, default="LSRK radio"),
        "line_width": max(windows, default="auto"),
    }
    outcomes = {
        "`redshift` or `velocity`": (redshifts, "windows that span theirs, and no redshift given"),
        "`cosmology`": (cosmologies, min(cosmologies, default="")),
        "`velocity_system`": (systems, min(systems, default="")),
        "`rebin`": (widths, f"{max(widths, default=0):g}"),
    }
    return shared, [
        f"The observations differ in {key}. The stack has {outcome}."
        for key, (values, outcome) in outcomes.items()
        if len(values) > 1
    ]


def shared_facts(observations: Sequence[Attrs]) -> dict[str, Any]:
    """Of the first that has each. `observations` are in order of date, not of name."""
    keys = ("source", "ra", "dec", "site", "telescope", "receiver", "scale")
    facts = {
        key: next((own[key] for own in observations if own.get(key) is not None), None)
        for key in keys
    }
    # Files hold a velocity of 0 for none.
    by_motion = sorted(observations, key=lambda own: not own.get("velocity"))
    # A topocentric one holds for its own night alone.
    lasting = (own for own in by_motion if own.get("velocity_frame") != "topocentric")
    first = next((own for own in lasting if own.get("velocity") is not None), {"velocity": None})
    facts |= {key: first[key] for key in _VELOCITY if key in first}
    tunings: dict[float, Tuning] = {}
    for tuning in (tuning for own in by_motion for tuning in read_tunings(own)):
        tunings.setdefault(tuning.rest_frequency_ghz, tuning)
    facts["tunings"] = plain(list(tunings.values()))
    facts["start"] = min(filter(None, (own["start"] for own in observations)), default=None)
    facts["end"] = max(filter(None, (own["end"] for own in observations)), default=None)
    return facts | {"simulated": any(own.get("simulated") for own in observations)}


def scattered(observations: Mapping[str, Attrs]) -> list[str]:
    placed = {
        name: own.get("pointed_at") or (own["ra"], own["dec"])
        for name, own in sorted(observations.items())
        if None not in (own.get("ra"), own.get("dec"))
    }
    if not placed:
        return []
    ra, dec = np.radians(list(placed.values())).T
    unit = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    apart = np.degrees(np.linalg.norm(unit - unit[:, None], axis=2)) * 3600
    if apart.max() <= MAX_SEPARATION:
        return []
    far = (apart > MAX_SEPARATION).sum(axis=1)
    astray = [name for name, count in zip(placed, far, strict=True) if count >= len(far) / 2]
    which = f", with {', '.join(astray[:5])} far from the rest" * bool(astray)
    return [
        f'The observations lie up to {apart.max():.0f}" apart{which}. Set `target` to part them.'
    ]


def _same_lines(declared: list[_Declaration]) -> list[list[_Declaration]]:
    """Windows of one observation are different lines, even where they touch or overlap."""
    groups: list[list[_Declaration]] = []
    named_first = sorted(declared, key=lambda d: (not d.line.name, d.line.window, d.line.name))
    for own in named_first:
        open_groups = [g for g in groups if all(d.observation != own.observation for d in g)]
        best = max(open_groups, key=lambda group: _likeness(own.line, group[0].line), default=None)
        if best and _likeness(own.line, best[0].line) > SAME_WINDOW:
            best.append(own)
        else:
            groups.append([own])
    return groups


def _likeness(one: Declared, other: Declared) -> float:
    (low, high), (start, end) = one.window, other.window
    overlap = (min(high, end) - max(low, start)) / (max(high, end) - min(low, start))
    if overlap <= 0:
        return 0.0
    if one.name and other.name:
        alike = one.name.casefold().split() == other.name.casefold().split()
        same_rest = one.rest_frequency and one.rest_frequency == other.rest_frequency
        return 1 + overlap if alike or same_rest else 0.0
    return overlap


def _joined(groups: list[list[_Declaration]]) -> list[Declared]:
    """Each window spans its observations', but stops short of a neighbour that they keep apart."""
    groups = sorted(groups, key=_typical)
    spans = [
        [min(own.line.window[0] for own in group), max(own.line.window[1] for own in group)]
        for group in groups
    ]
    for (lower, below), (upper, above) in pairwise(zip(groups, spans, strict=True)):
        end, start = _typical(lower)[1], _typical(upper)[0]
        if end <= start and below[1] > above[0]:
            below[1] = above[0] = (end + start) / 2
    joined = []
    for group, (low, high) in zip(groups, spans, strict=True):
        rests = Counter(sorted(filter(None, (own.line.rest_frequency for own in group))))
        rest = next((value for value, _ in rests.most_common()), None)
        joined.append(replace(group[0].line, window=(low, high), rest_frequency=rest))
    return joined


def _typical(group: list[_Declaration]) -> Window:
    low, high = np.median([own.line.window for own in group], axis=0)
    return float(low), float(high)
