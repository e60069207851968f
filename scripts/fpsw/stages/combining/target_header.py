"""One header for a target, from its observations', whatever their order."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import erfa
import numpy as np

from fpsw.arrays import Window
from fpsw.facts.lines import Declared
from fpsw.facts.observation import Observation, Tuning
from fpsw.findings import stacks
from fpsw.findings.record import Finding
from fpsw.method.lines.luminosity import cosmology_name
from fpsw.results.header import Header
from fpsw.settings.model import LineWindow, Settings

MAX_SEPARATION = 5.0  # arcsec between the observations of one target
SAME_WINDOW = 0.5  # overlap, over the span of both
_OF_A_TARGET = ("source", "ra", "dec", "site", "telescope", "receiver", "scale")


@dataclass(frozen=True)
class _Declaration:
    observation: str
    line: Declared


def target_header(headers: Mapping[str, Header]) -> Header:
    """`headers` are by name, and the first that knows a fact of the observation gives it."""
    declared = []
    for name, header in headers.items():
        factor = header.observation.lsrk_factor or 1.0
        for line in header.declared_lines:
            low, high = (end * factor for end in line.window)
            declared.append(_Declaration(name, replace(line, window=(low, high))))
    groups = _same_lines(declared)
    lines = _joined(groups)
    settings, findings = _shared_settings([header.settings for header in headers.values()], lines)
    for group in groups:
        if len({entry.line.rest_frequency for entry in group} - {None}) > 1:
            names = sorted({entry.observation for entry in group})
            findings.append(stacks.WINDOW_RESTS_DIFFER(names=names))
    observations = {name: header.observation for name, header in headers.items()}
    return Header(
        observation=shared_observation(list(observations.values())),
        settings=settings,
        input_files=[path for name in sorted(headers) for path in headers[name].input_files],
        declared_lines=lines,
        findings=findings + _apart(observations),
    )


def _shared_settings(
    given: Sequence[Settings], lines: Sequence[Declared]
) -> tuple[Settings, list[Finding]]:
    """Where they differ, the most cautious. What only some set holds for the stack."""
    findings = []

    def chosen(key: str, choose: Callable[[list[Any]], Any], differing: bool = True) -> Any:
        """Defaults give way, unless they count as `differing`."""
        default = Settings.model_fields[key].default
        values = [getattr(settings, key) for settings in given]
        values = [value for value in values if differing or value != default]
        value = choose(values) if values else default
        if any(other != value for other in values):
            findings.append(stacks.SETTINGS_DIFFER(key=key, value=value))
        return value

    redshifts = {settings.source_redshift for settings in given} - {None}
    if len(redshifts) > 1:
        findings.append(stacks.REDSHIFTS_DIFFER())
    rests = {settings.rest_frequency for settings in given}
    species = [settings.species for settings in given if settings.species is not None]
    widths = [settings.line_width for settings in given if settings.line_width != "auto"]
    values = {
        "false_alarm": chosen("false_alarm", min),
        "max_line_width": chosen("max_line_width", max),
        "guard_width": chosen(
            "guard_width", lambda guards: max({*guards} - {"auto"}, default="auto")
        ),
        "cosmology": chosen("cosmology", partial(min, key=cosmology_name), False),
        "velocity_system": chosen("velocity_system", min, False),
        "rebin": chosen("rebin", max, False),
        "line_width": max(widths, default="auto"),
        "redshift": redshifts.pop() if len(redshifts) == 1 else None,
        "velocity": None,
        "rest_frequency": rests.pop() if len(rests) == 1 else None,
        "species": sorted(set().union(*species)) if len(species) == len(given) else None,
        "extra_lines": dict(sorted(pair for one in given for pair in one.extra_lines.items())),
    }
    windows = [LineWindow.model_construct(None, **vars(line)) for line in lines]
    settings = Settings().model_copy(update=values | {"line_windows": windows})
    return settings.only([*values, "line_windows"]), findings


def shared_observation(observations: Sequence[Observation]) -> Observation:
    """Each fact from the first that has it. They are all in LSRK by now, unless none can be."""

    def first(key: str) -> Any:
        known = (getattr(observation, key) for observation in observations)
        return next((value for value in known if value is not None), None)

    # Files hold a velocity of 0 for none, and a topocentric one holds for its own night alone.
    by_motion = sorted(observations, key=lambda observation: not observation.velocity)
    lasting = (one for one in by_motion if one.velocity_frame != "topocentric")
    moving = next((one for one in lasting if one.velocity is not None), Observation())
    tunings: dict[float, Tuning] = {}
    for tuning in (tuning for observation in by_motion for tuning in observation.tunings):
        tunings.setdefault(tuning.rest_frequency_ghz, tuning)
    in_lsrk = any(observation.lsrk_factor for observation in observations)
    return Observation(
        **{key: first(key) for key in _OF_A_TARGET},
        velocity=moving.velocity,
        velocity_frame=moving.velocity_frame,
        velocity_convention=moving.velocity_convention,
        tuned_to_ghz=sorted({ghz for one in observations for ghz in one.tuned_to_ghz}),
        tunings=list(tunings.values()),
        start=min(filter(None, (one.start for one in observations)), default=None),
        end=max(filter(None, (one.end for one in observations)), default=None),
        simulated=any(one.simulated for one in observations),
        frame="lsrk" if in_lsrk else "topocentric",
        lsrk_factor=1.0 if in_lsrk else None,
    )


def _apart(observations: Mapping[str, Observation]) -> list[Finding]:
    placed = {
        name: observations[name].pointed_at or observations[name].position
        for name in sorted(observations)
        if observations[name].position
    }
    if not placed:
        return []
    unit = erfa.s2c(*np.radians(np.array(list(placed.values()))).T)
    apart = np.degrees(np.linalg.norm(unit - unit[:, None], axis=2)) * 3600
    if apart.max() <= MAX_SEPARATION:
        return []
    far = (apart > MAX_SEPARATION).sum(axis=1)
    least = min(len(far) / 2, far.max())
    names = [name for name, count in zip(placed, far, strict=True) if count >= least]
    return [stacks.MEMBERS_APART(arcsec=apart.max(), names=names)]


def _same_lines(declared: list[_Declaration]) -> list[list[_Declaration]]:
    """Windows of one observation are different lines, even where they touch or overlap."""
    groups: list[list[_Declaration]] = []
    named_first = sorted(declared, key=lambda d: (not d.line.name, d.line.window, d.line.name))
    for entry in named_first:
        open_groups = [g for g in groups if all(d.observation != entry.observation for d in g)]
        best = max(
            open_groups, key=lambda group: _likeness(entry.line, group[0].line), default=None
        )
        if best and _likeness(entry.line, best[0].line) > SAME_WINDOW:
            best.append(entry)
        else:
            groups.append([entry])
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
        [min(entry.line.window[0] for entry in group), max(entry.line.window[1] for entry in group)]
        for group in groups
    ]
    for (lower, below), (upper, above) in pairwise(zip(groups, spans, strict=True)):
        end, start = _typical(lower)[1], _typical(upper)[0]
        if end <= start and below[1] > above[0]:
            below[1] = above[0] = (end + start) / 2
    joined = []
    for group, (low, high) in zip(groups, spans, strict=True):
        rests = Counter(sorted(filter(None, (entry.line.rest_frequency for entry in group))))
        rest = next((value for value, _ in rests.most_common()), None)
        joined.append(replace(group[0].line, window=(low, high), rest_frequency=rest))
    return joined


def _typical(group: list[_Declaration]) -> Window:
    low, high = np.median([entry.line.window for entry in group], axis=0)
    return float(low), float(high)
