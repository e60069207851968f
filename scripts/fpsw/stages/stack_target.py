"""Stack the observations of a target in LSRK."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.datasets.variables import REBINNED
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.facts.frames import shifted
from fpsw.facts.members import Membership
from fpsw.method.combine.stacking import Part
from fpsw.stages.average import average as average_of
from fpsw.stages.combining.bands import Groups, as_dataset, by_band, combine_bands
from fpsw.stages.combining.member_reports import report_members
from fpsw.stages.combining.members import admit, members_of
from fpsw.stages.combining.one_band import CombinedBand
from fpsw.stages.combining.stack_settings import (
    MAX_SEPARATION,
    scattered,
    shared_facts,
    shared_settings,
)
from fpsw.stages.reports.vetting import ONLY_BLANK, is_all_blank

_NO_FRAME = "Without position, site and date it has no LSRK."
_MISSED = "It pointed at another position than its target's. Give it a `target` of its own."
_TILE = "Its spectrum is of another part of the map. It is still in the target's cube."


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
    placed = {name: spectra[name].attrs["observation"] for name in factors if name not in refused}
    refused |= _elsewhere(placed)
    warnings += [f"{name} is left out. {why}" for name, why in refused.items() if why != _TILE]

    members = [
        member
        for name, factor in factors.items()
        if name not in refused
        for member in members_of(name, spectra[name], factor)
    ]
    admitted = []
    for admission in map(admit, by_band(members)):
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
    groups = by_band(admitted)
    if len(spectra) == 1:
        ((name, spectrum),) = spectra.items()
        whole = average_of(spectrum, threads) if average is None else average
        combined = _shifted_bands(whole, name, factors[name], attrs)
    else:
        converted = {member.name for member in admitted if member.converted}
        blank = [
            member
            for name in sorted(used.keys() - converted)
            for member in members_of(name, spectra[name], factors[name], blank=True)
        ]
        combined = combine_bands(groups, blank, attrs, 1.0 if in_lsrk else None, {}, threads)
    return as_dataset(combined, attrs | _membership(combined, groups, warnings))


def _elsewhere(observations: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Why each is left out whose spectrum is not of the target's position.

    If none is of it, those of the tile that is nearest to it are kept.
    """
    offsets = {name: own.get("spectrum_offset", (0, 0)) for name, own in observations.items()}
    tiles = {name: complex(*own) for name, own in offsets.items() if any(own)}
    missed = [name for name, own in observations.items() if own.get("pointed_at") or name in tiles]
    if len(missed) < len(observations):
        return {name: _TILE if name in tiles else _MISSED for name in missed}
    nearest = min(tiles.values(), key=lambda own: (abs(own), own.real, own.imag), default=0)
    return {name: _TILE for name, own in tiles.items() if abs(own - nearest) > MAX_SEPARATION}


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


def _membership(
    combined: list[CombinedBand], groups: Groups, warnings: list[str]
) -> dict[str, Any]:
    whole = Membership()
    for number, (band, members) in enumerate(zip(combined, groups, strict=True), 1):
        own, said = report_members(band, members, number)
        whole.contributions.extend(own.contributions)
        whole.agreement.extend(own.agreement)
        whole.noise_with_time.extend(own.noise_with_time)
        warnings += said
    return dict(plain(whole))
