"""Stage 7: average an observation's polarisations, or stack a target's observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from fpsw.arrays import Floats, Window
from fpsw.facts.board import CalibratedBoard, ModelledBoard, read_boards
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Band, Combined
from fpsw.facts.lines import Declared, Line, read_declared
from fpsw.facts.search import Candidate, Search
from fpsw.method.difference import Difference
from fpsw.method.lines import flux
from fpsw.method.search import baseline_left, search
from fpsw.method.stacking import Stack, bands
from fpsw.method.unbiased import Unbiased
from fpsw.method.windows import inside, merged
from fpsw.stages.drift import describe_baseline, describe_search, masked_windows, stored_difference
from fpsw.stages.layout import MAX_DENSE_CHANNELS, Arrays, each_board, label, variable
from fpsw.stages.line_reports import report_lines, with_jansky
from fpsw.stages.threads import for_each

MAX_SEPARATION = 5.0  # arcsec between the observations of one target
_Searches = Mapping[tuple[int, ...], Search]  # already made, by the boards that were searched


@dataclass(frozen=True)
class _Member:
    board: int
    difference: Difference
    t_sys: Floats
    t_on: float
    gain: float | None
    unbinned: bool


@dataclass(frozen=True)
class _Part:
    """One band of the result."""

    spectrum: Stack
    arrays: Arrays
    facts: Band
    lines: list[Line]
    warnings: list[str]


def average(spectrum: xr.Dataset, threads: int = 1) -> xr.Dataset:
    """The boards of one observation that share a band, in the frame that they were taken in."""
    observation = spectrum.attrs["observation"]
    attrs = {key: spectrum.attrs[key] for key in ("observation", "settings", "input_files")}
    attrs["frame"] = "LSRK" if observation.get("frame") == "lsrk" else "topocentric"
    members = _members(spectrum, 1.0)
    made = _searches(spectrum, None)
    return _combine(members, attrs | {"warnings": []}, observation["lsrk_factor"], made, threads)


def stack(
    spectra: Mapping[str, xr.Dataset],
    left_out: Mapping[str, str] | None = None,
    average: xr.Dataset | None = None,
    threads: int = 1,
) -> xr.Dataset:
    """Observations by name, each shifted to LSRK. Search settings are those of the first.

    `left_out` says, by name, why each of the target's other observations has no spectrum.
    Given the `average` of a lone observation, the stack takes its lines, and so agrees with it.
    """
    left_out = dict(left_out or {})
    factors = {name: s.attrs["observation"]["lsrk_factor"] for name, s in spectra.items()}
    in_lsrk = any(factors.values())
    warnings = [f"{name} failed, and is left out." for name in left_out]
    if not in_lsrk:
        warnings.append("Position, site or date is unknown, so frequencies stay topocentric.")

    members: list[_Member] = []
    used: dict[str, xr.Dataset] = {}
    seen: dict[tuple[str, int], str] = {}
    windows = []
    for name, spectrum in spectra.items():
        if in_lsrk and not factors[name]:
            warnings.append(f"{name} is left out: without position, site and date it has no LSRK.")
            continue
        factor = factors[name] or 1.0
        for member in _members(spectrum, factor):
            first = seen.setdefault((label(spectrum.attrs), member.board), name)
            if first == name:
                members.append(member)
                used[name] = spectrum
            else:
                warnings.append(f"{name} repeats the data of {first}, which count only once.")
        for line in read_declared(spectrum.attrs):
            low, high = (end * factor for end in line.window)
            rest = line.rest_frequency or spectrum.attrs["settings"]["rest_frequency"]
            windows.append(replace(line, window=(low, high), rest_frequency=rest))

    observations = [spectrum.attrs["observation"] for spectrum in used.values()]
    settings = [spectrum.attrs["settings"] for spectrum in used.values()]
    shared = {key: settings[0][key] for key in ("false_alarm", "max_line_width", "guard_width")}
    shared["rest_frequency"] = next(filter(None, (own["rest_frequency"] for own in settings)), None)
    warnings += _scattered(observations)
    if len({own.get("scale", "T_A*") for own in observations}) > 1:
        warnings.append("Some observations are on the T_A scale and some on T_A*. Part them.")
    warnings += [
        f"{name} has warnings of its own." for name, s in used.items() if s.attrs["warnings"]
    ]
    attrs = {
        "observation": _shared_facts(observations),
        "settings": shared | {"line_windows": plain(_joined(windows))},
        "input_files": [path for s in used.values() for path in s.attrs["input_files"]],
        "frame": "LSRK" if in_lsrk else "topocentric",
        "members": list(used),
        "left_out": left_out,
        "warnings": warnings,
    }
    made: _Searches = {}
    if len(spectra) == 1 and average is not None:
        ((name, spectrum),) = spectra.items()
        made = _searches(spectrum, average, factors[name] or 1.0)
    return _combine(members, attrs, 1.0 if in_lsrk else None, made, threads)


def _searches(spectrum: xr.Dataset, average: xr.Dataset | None, factor: float = 1.0) -> _Searches:
    """Of each board alone and of each band of the average, with frequencies times `factor`."""
    if "correlation" not in spectrum:  # format 1 was searched in another way
        return {}
    boards = read_boards(ModelledBoard, spectrum.attrs)
    made: dict[tuple[int, ...], Search] = {(board,): own.search for board, own in boards.items()}
    if average is not None:
        made |= {tuple(band.boards): band.search for band in read(Combined, average.attrs).bands}
    return {key: _shifted(found, factor) for key, found in made.items()}


def _shifted(found: Search, factor: float) -> Search:
    def window(own: Window) -> Window:
        return own[0] * factor, own[1] * factor

    def line(own: Candidate) -> Candidate:
        return replace(own, centre_ghz=own.centre_ghz * factor, window=window(own.window))

    return replace(
        found,
        found=list(map(line, found.found)),
        best_rejected=found.best_rejected and line(found.best_rejected),
        windows=list(map(window, found.windows)),
        artefacts=list(map(line, found.artefacts)),
        absorbed=found.absorbed and line(found.absorbed),
    )


def _members(spectrum: xr.Dataset, factor: float) -> list[_Member]:
    """The boards that see the source; or, if only others were reduced, those."""
    facts, settings = read_boards(CalibratedBoard, spectrum.attrs), spectrum.attrs["settings"]
    wanted = [board for board in facts if facts[board].on_source] or list(facts)
    members = []
    for board, arrays in each_board(spectrum):
        if board in wanted:
            difference, channels = stored_difference(arrays, spectrum.attrs)
            own = (arrays["t_sys"][channels], facts[board].t_on_s, settings["jy_per_k"])
            members.append(_Member(board, difference.shifted(factor), *own, settings["bin"] == 1))
    return members


def _combine(
    members: list[_Member],
    attrs: dict[str, Any],
    to_lsrk: float | None,
    made: _Searches,
    threads: int,
) -> xr.Dataset:
    in_jy = all(member.gain for member in members)
    if not in_jy and any(member.gain for member in members):
        attrs["warnings"].append("Only some observations set `jy_per_k`, so there are no Jy.")
    groups = [[members[i] for i in own] for own in bands([m.difference for m in members])]
    parts = for_each(
        lambda i: _band(groups[i], i + 1, attrs, to_lsrk, in_jy, made), range(len(groups)), threads
    )
    data = {
        name: variable(name, np.concatenate([part.arrays[name] for part in parts]))
        for name in parts[0].arrays
    }
    if all(len(m.difference.frequency) <= MAX_DENSE_CHANNELS for m in members):
        covariance = block_diag(*(part.spectrum.covariance() for part in parts))
        data["unbiased_cov"] = variable("unbiased_cov", covariance)
    warnings = attrs["warnings"] + [warning for part in parts for warning in part.warnings]
    attrs["warnings"] = list(dict.fromkeys(warnings))
    facts = Combined(
        frame=attrs["frame"],
        bands=[part.facts for part in parts],
        lines=[line for part in parts for line in part.lines],
    )
    return xr.Dataset(data, attrs=plain(attrs) | plain(facts))


def _band(
    members: list[_Member],
    number: int,
    attrs: Mapping[str, Any],
    to_lsrk: float | None,
    in_jy: bool,
    made: _Searches,
) -> _Part:
    """Lines are sought in all members at once, and then protected in each.

    A line that only the stack shows would otherwise have bent every member's baseline.
    """
    settings, entries = attrs["settings"], read_declared(attrs)
    declared = [line.window for line in entries]
    own, boards = [m.difference for m in members], sorted({m.board for m in members})
    if searched := made.get(tuple(boards)):
        model = baseline_left(own, declared + masked_windows(searched))
    else:
        limits = settings["false_alarm"], settings["max_line_width"]
        found, model = search(own, declared, *limits, all(m.unbinned for m in members))
        searched = describe_search(found)
    differences, windows = model.independent(), declared + masked_windows(searched)

    def stacked(models: Sequence[Difference]) -> Stack:
        return Stack([Unbiased(model, windows, settings["guard_width"]) for model in models])

    spectrum = stacked(differences)
    lines, warnings = report_lines(spectrum, entries, searched, settings["rest_frequency"], to_lsrk)
    arrays = {
        "frequency": spectrum.frequency,
        "width": spectrum.width,
        "band": np.full(len(spectrum.frequency), number, np.int16),
        "unbiased": spectrum.values,
        "unbiased_err": spectrum.error,
        "next_correlation": spectrum.next_correlation,
        "line_mask": inside(spectrum.frequency, windows).astype(np.int8),
        "t_sys": spectrum.mean_of([member.t_sys for member in members]),
        "on_time": spectrum.total_of([member.t_on for member in members]),
    }
    if in_jy:
        jansky = stacked(
            [d.scaled(m.gain or 1.0) for d, m in zip(differences, members, strict=True)]
        )
        arrays |= {"unbiased_jy": jansky.values, "unbiased_err_jy": jansky.error}
        lines = [with_jansky(line, *flux(jansky, line.window_ghz)) for line in lines]
    facts = Band(
        range_ghz=(float(spectrum.frequency[0]), float(spectrum.frequency[-1])),
        boards=boards,
        spectra=len(members),
        median_error_k=float(np.median(spectrum.error)),
        search=searched,
        baseline=describe_baseline(model),
    )
    return _Part(spectrum, arrays, facts, [replace(line, band=number) for line in lines], warnings)


def _joined(lines: list[Declared]) -> list[Declared]:
    """One window where several observations declare about the same."""
    joined = []
    for low, high in merged(line.window for line in lines):
        own = [line for line in lines if low <= line.window[0] <= high]
        rest = next((line.rest_frequency for line in own if line.rest_frequency), None)
        name = next((line.name for line in own if line.name), None)
        joined.append(Declared(window=(low, high), rest_frequency=rest, name=name))
    return joined


def _shared_facts(observations: list[dict[str, Any]]) -> dict[str, Any]:
    keys = ("source", "ra", "dec", "velocity", "site", "telescope", "receiver", "scale")
    facts = {key: observations[0].get(key) for key in keys}
    facts["start"] = min(filter(None, (own["start"] for own in observations)), default=None)
    facts["end"] = max(filter(None, (own["end"] for own in observations)), default=None)
    return facts | {"simulated": any(own.get("simulated") for own in observations)}


def _scattered(observations: list[dict[str, Any]]) -> list[str]:
    placed = [own for own in observations if None not in (own.get("ra"), own.get("dec"))]
    if not placed:
        return []
    ra, dec = np.radians([[own["ra"], own["dec"]] for own in placed]).T
    unit = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    separation = np.degrees(np.linalg.norm(unit - unit[0], axis=1).max()) * 3600
    warning = f'The observations lie up to {separation:.0f}" apart. Set `target` to part them.'
    return [warning] if separation > MAX_SEPARATION else []
