"""Combine spectra band by band, name their lines, and join the bands in a dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from fpsw.cautions import tidied
from fpsw.datasets.layout import variable
from fpsw.datasets.scales import SCALES
from fpsw.facts.codec import plain
from fpsw.facts.combined import Combined
from fpsw.facts.lines import Line
from fpsw.facts.search import Search
from fpsw.method.combine.stacking import bands
from fpsw.method.lines.velocity import chosen_system
from fpsw.method.numerics.threads import for_each
from fpsw.stages.combining.members import Member
from fpsw.stages.combining.one_band import CombinedBand, combine_band
from fpsw.stages.reports.line_warnings import of_all_bands
from fpsw.stages.reports.naming import name_lines

Groups = Sequence[Sequence[Member]]  # by band


def by_band(members: Sequence[Member]) -> Groups:
    return [[members[i] for i in own] for own in bands([m.difference.frequency for m in members])]


def combine_bands(
    groups: Groups,
    blank: Sequence[Member],
    attrs: dict[str, Any],
    to_lsrk: float | None,
    made: Mapping[int, Search],
    threads: int,
) -> list[CombinedBand]:
    having = [member.scales.keys() for group in groups for member in group]
    scales = [suffix for suffix in SCALES if all(suffix in own for own in having)]
    attrs["warnings"] += [
        f"Only some observations set `{key}`, so there are no {name}."
        for suffix, (key, name) in SCALES.items()
        if suffix not in scales and any(suffix in own for own in having)
    ]

    def band(index: int) -> CombinedBand:
        searched = made.get(groups[index][0].board) if len(groups[index]) == 1 else None
        return combine_band(groups[index], index + 1, attrs, to_lsrk, scales, blank, searched)

    combined = for_each(band, range(len(groups)), threads)
    lines = [line for own in combined for line in own.lines]
    ranges = [own.facts.range_ghz for own in combined]
    named = name_lines(lines, ranges, attrs["settings"], to_lsrk, chosen_system(attrs, to_lsrk))
    attrs["warnings"] += named.warnings
    attrs["warnings"] += of_all_bands([(own.lines, own.facts.search) for own in combined])
    if named.joint_redshift:
        attrs["joint_redshift"] = named.joint_redshift
    return [
        replace(own, lines=[line for line in named.lines if line.band == number])
        for number, own in enumerate(combined, 1)
    ]


def _without_observations(line: Line) -> Line:
    """A stack's `agreement` holds those parts."""
    return replace(line, parts=[own for own in line.parts or () if own.split != "observations"])


def as_dataset(combined: list[CombinedBand], attrs: dict[str, Any]) -> xr.Dataset:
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
