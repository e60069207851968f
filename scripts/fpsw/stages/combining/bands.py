"""Combine boards band by band, name their lines, and join the bands in one spectrum."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from fpsw.facts.combined import Combined
from fpsw.findings.stacks import SCALE_INCOMPLETE
from fpsw.method.combine.stacking import Substack
from fpsw.method.numerics.threads import for_each
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.header import Header
from fpsw.results.result import variable
from fpsw.results.scales import SCALES
from fpsw.stages.combining.members import Member, by_band
from fpsw.stages.combining.one_band import CombinedBand, combine_band
from fpsw.stages.reports.line_checks import of_all_bands
from fpsw.stages.reports.naming import name_lines

PartsByBand = list[dict[str, Substack]]  # what each observation gives to each band


def combine(
    header: Header,
    members: Sequence[Member],
    blank: Sequence[Member],
    threads: int,
    earlier: Combined | None = None,
    dense: bool = False,
) -> tuple[CombinedSpectrum, PartsByBand]:
    """The weighted mean of `members`, which are boards of one observation or of several.

    They are in the frame of `header`. `blank` are feeds on blank sky, which help to vet the lines.
    An `earlier` result of the same members lends its windows, in place of a search.
    """
    groups = by_band(members)
    scales = [suffix for suffix in SCALES if all(suffix in member.scales for member in members)]
    findings = [
        SCALE_INCOMPLETE(key=key, scale=name)
        for suffix, (key, name) in SCALES.items()
        if suffix not in scales and any(suffix in member.scales for member in members)
    ]

    def of_band(index: int) -> CombinedBand:
        searched = earlier.bands[index].search if earlier else None
        return combine_band(groups[index], index + 1, header, scales, blank, searched, dense)

    bands = for_each(of_band, range(len(groups)), threads)
    spectra = [(b.arrays.frequency, b.arrays.unbiased, b.arrays.unbiased_err) for b in bands]
    lines, joint, of_names = name_lines([line for b in bands for line in b.lines], spectra, header)
    findings += of_names + of_all_bands([(band.lines, band.facts.search) for band in bands])
    findings += [finding for band in bands for finding in band.findings]
    facts = Combined(
        frame=header.observation.frame_name,
        bands=[band.facts for band in bands],
        lines=lines,
        joint_redshift=joint,
        part_names=[band.part_names for band in bands],
    )
    result = CombinedSpectrum(
        header=header.with_findings(findings), data=_joined(bands), facts=facts
    )
    return result, [band.observations for band in bands]


def _joined(bands: Sequence[CombinedBand]) -> xr.Dataset:
    arrays = [band.arrays.taken() for band in bands]
    matrices = [band.pop("unbiased_cov") for band in arrays if "unbiased_cov" in band]
    names = dict.fromkeys(name for band in arrays for name in band)
    data = {n: np.concatenate([band[n] for band in arrays if n in band]) for n in names}
    if len(matrices) == len(bands):
        data["unbiased_cov"] = block_diag(*matrices)
    return xr.Dataset({name: variable(name, values) for name, values in data.items()})
