"""Average an observation's polarisations, or stack a target's observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from fpsw.cautions import tidied
from fpsw.facts.board import ModelledBoard, read_boards
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.facts.frames import shifted
from fpsw.facts.lines import Line
from fpsw.facts.members import Membership
from fpsw.facts.search import Search
from fpsw.method.combine.stacking import Part, bands
from fpsw.stages.band import CombinedBand, combine_band
from fpsw.stages.layout import variable
from fpsw.stages.line_warnings import of_all_bands
from fpsw.stages.member_reports import report_members
from fpsw.stages.members import Member, admit, members_of
from fpsw.stages.naming import name_lines
from fpsw.stages.stack_settings import scattered, shared_facts, shared_settings
from fpsw.stages.threads import for_each
from fpsw.stages.variables import REBINNED
from fpsw.stages.vetting import ONLY_BLANK, blank_warnings, is_all_blank

_NO_FRAME = "Without position, site and date it has no LSRK."
_MISSED = "It pointed at another position than its target's. Give it a `target` of its own."
_Groups = Sequence[Sequence[Member]]  # by band


def average(spectrum: xr.Dataset, threads: int = 1) -> xr.Dataset:
    """The boards of one observation that share a band, in the frame that they were taken in."""
    observation = spectrum.attrs["observation"]
    kept = ("observation", "settings", "input_files", "declared_lines")
    attrs = {key: spectrum.attrs[key] for key in kept if key in spectrum.attrs}
    attrs["frame"] = "LSRK" if observation.get("frame") == "lsrk" else "topocentric"
    attrs["warnings"] = []
    groups, blank = _by_band(members_of("", spectrum)), members_of("", spectrum, blank=True)
    boards = read_boards(ModelledBoard, spectrum.attrs)
    # Format 1, which has no `correlation`, was searched in another way.
    made = {board: own.search for board, own in boards.items() if "correlation" in spectrum}
    combined = _combined(groups, blank, attrs, observation["lsrk_factor"], made, threads)
    attrs["warnings"] += blank_warnings(spectrum, [line for own in combined for line in own.lines])
    return _dataset(combined, attrs)


_average = average  # `stack` has an argument of that name


def stack(
    spectra: Mapping[str, xr.Dataset],
    left_out: Mapping[str, str] | None = None,
    average: xr.Dataset | None = None,
    threads: int = 1,
) -> xr.Dataset:
    """Observations by name, each shifted to LSRK. No number depends on their names or order.

    `left_out` says, by name, why each of the target's other observations has no spectrum.
    The stack of a lone observation is its `average`, shifted.
    """
    left_out = dict(sorted((left_out or {}).items()))
    warnings = [f"{name} failed, and is left out." for name in left_out]
    factors = {name: spectra[name].attrs["observation"]["lsrk_factor"] for name in sorted(spectra)}
    in_lsrk = any(factors.values())
    if not in_lsrk:
        factors = dict.fromkeys(factors, 1.0)
        warnings.append("Position, site or date is unknown, so frequencies stay topocentric.")
    refused = {name: _NO_FRAME for name, factor in factors.items() if not factor}
    missed = [name for name in factors if spectra[name].attrs["observation"].get("pointed_at")]
    if any(f for name, f in factors.items() if name not in missed):
        refused |= dict.fromkeys(missed, _MISSED)
    warnings += [f"{name} is left out. {why}" for name, why in refused.items()]

    members = [
        member
        for name, factor in factors.items()
        if name not in refused
        for member in members_of(name, spectra[name], factor)
    ]
    admitted = []
    for admission in map(admit, _by_band(members)):
        admitted += admission.members
        refused |= admission.refused
        warnings += admission.warnings
    admitted.sort(key=lambda member: member.place)
    used = {member.name: spectra[member.name].attrs for member in admitted}
    observations = {name: own["observation"] for name, own in used.items()}
    settings, said = shared_settings(used, factors)
    warnings += said + scattered(observations)
    if len({member.dish.scale for member in admitted if not member.converted}) > 1:
        warnings.append("Some bands are on the T_A scale and some on T_A*. Part them.")
    if warned := [name for name in sorted(used) if used[name]["warnings"]]:
        have = "has warnings of its own" if len(warned) == 1 else "have warnings of their own"
        warnings.append(f"{', '.join(warned)} {have}.")
    warnings += [f"{name}: {ONLY_BLANK}" for name in sorted(used) if is_all_blank(spectra[name])]
    by_scale = sorted(admitted, key=lambda member: member.converted)
    attrs = {
        "observation": shared_facts([observations[m.name] for m in by_scale]),
        "settings": settings,
        "input_files": [path for name in sorted(used) for path in used[name]["input_files"]],
        "frame": "LSRK" if in_lsrk else "topocentric",
        "members": sorted(used),
        "left_out": left_out | {name: why for name, why in refused.items() if name not in used},
        "warnings": warnings,
    }
    groups = _by_band(admitted)
    if len(spectra) == 1:
        ((name, spectrum),) = spectra.items()
        whole = _average(spectrum, threads) if average is None else average
        combined = _shifted_bands(whole, name, factors[name], attrs)
    else:
        converted = {member.name for member in admitted if member.converted}
        blank = [
            member
            for name in sorted(used.keys() - converted)
            for member in members_of(name, spectra[name], factors[name], blank=True)
        ]
        combined = _combined(groups, blank, attrs, 1.0 if in_lsrk else None, {}, threads)
    return _dataset(combined, attrs | _membership(combined, groups, warnings))


def _by_band(members: Sequence[Member]) -> _Groups:
    return [[members[i] for i in own] for own in bands([m.difference for m in members])]


def _shifted_bands(
    average: xr.Dataset, name: str, factor: float, attrs: dict[str, Any]
) -> list[CombinedBand]:
    """Of one observation's average, with frequencies times `factor`."""
    facts = shifted(read(Combined, average.attrs), factor)
    attrs["warnings"] += average.attrs["warnings"]
    if facts.joint_redshift:
        attrs["joint_redshift"] = facts.joint_redshift
    combined = []
    for number, (band, names) in enumerate(
        zip(facts.bands, facts.part_names or (), strict=True), 1
    ):
        rows = {"channel": average["band"].values == number}
        rows["channel2"] = rows["channel"]
        if "bin" in average.dims:
            rows["bin"] = average[REBINNED + "band"].values == number
        own = average.isel(rows, missing_dims="ignore")
        arrays = {
            key: own[key].values * factor if own[key].attrs["units"] == "GHz" else own[key].values
            for key in map(str, own)
        }
        covariance = arrays.pop("unbiased_cov", None)
        whole = Part(np.ones(own.sizes["channel"]), arrays["unbiased"], arrays["unbiased_err"])
        lines = [line for line in facts.lines if line.band == number]
        combined.append(CombinedBand(arrays, covariance, {name: whole}, band, names, lines, []))
    return combined


def _combined(
    groups: _Groups,
    blank: Sequence[Member],
    attrs: dict[str, Any],
    to_lsrk: float | None,
    made: Mapping[int, Search],
    threads: int,
) -> list[CombinedBand]:
    gains = [member.gain for group in groups for member in group]
    if any(gains) and not all(gains):
        attrs["warnings"].append("Only some observations set `jy_per_k`, so there are no Jy.")

    def band(index: int) -> CombinedBand:
        searched = made.get(groups[index][0].board) if len(groups[index]) == 1 else None
        return combine_band(groups[index], index + 1, attrs, to_lsrk, all(gains), blank, searched)

    combined = for_each(band, range(len(groups)), threads)
    lines = [line for own in combined for line in own.lines]
    ranges = [own.facts.range_ghz for own in combined]
    named = name_lines(lines, ranges, attrs["settings"], to_lsrk)
    attrs["warnings"] += named.warnings
    attrs["warnings"] += of_all_bands([(own.lines, own.facts.search) for own in combined])
    if named.joint_redshift:
        attrs["joint_redshift"] = named.joint_redshift
    return [
        replace(own, lines=[line for line in named.lines if line.band == number])
        for number, own in enumerate(combined, 1)
    ]


def _membership(
    combined: list[CombinedBand], groups: _Groups, warnings: list[str]
) -> dict[str, Any]:
    whole = Membership()
    for number, (band, members) in enumerate(zip(combined, groups, strict=True), 1):
        own, said = report_members(band, members, number)
        whole.contributions.extend(own.contributions)
        whole.agreement.extend(own.agreement)
        whole.noise_with_time.extend(own.noise_with_time)
        warnings += said
    return dict(plain(whole))


def _without_observations(line: Line) -> Line:
    """A stack's `agreement` holds those parts."""
    return replace(line, parts=[own for own in line.parts or () if own.split != "observations"])


def _dataset(combined: list[CombinedBand], attrs: dict[str, Any]) -> xr.Dataset:
    names = dict.fromkeys(name for band in combined for name in band.arrays)
    data = {
        name: variable(name, np.concatenate([b.arrays[name] for b in combined if name in b.arrays]))
        for name in names
    }
    if all(band.covariance is not None for band in combined):
        covariance = block_diag(*(band.covariance for band in combined))
        data["unbiased_cov"] = variable("unbiased_cov", covariance)
    warnings = attrs["warnings"] + [warning for band in combined for warning in band.warnings]
    attrs["warnings"] = tidied(warnings)
    facts = Combined(
        frame=attrs["frame"],
        bands=[band.facts for band in combined],
        lines=[_without_observations(line) for band in combined for line in band.lines],
        part_names=[band.part_names for band in combined],
    )
    return xr.Dataset(data, attrs=plain(attrs) | plain(facts))
