"""Stack the observations of a target in LSRK."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.facts.combined import Combined
from fpsw.facts.observation import Observation
from fpsw.findings import stacks
from fpsw.findings.merging import of_observation, serious_of
from fpsw.findings.record import Finding
from fpsw.method.combine.stacking import Substack
from fpsw.results.combined import CombinedSpectrum, StackedSpectrum
from fpsw.results.header import Header, Provenance
from fpsw.results.result import variable
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.average import average
from fpsw.stages.combining.agreement import membership_of
from fpsw.stages.combining.bands import PartsByBand, combine
from fpsw.stages.combining.frames import shifted
from fpsw.stages.combining.members import admit, members_of, without_lsrk
from fpsw.stages.combining.target_header import MAX_SEPARATION, target_header


def stack_target(
    spectra: Mapping[str, BoardSpectra],
    failed: Mapping[str, str] | None = None,
    averages: Mapping[str, CombinedSpectrum] | None = None,
    threads: int = 1,
    earlier: Combined | None = None,
    dense: bool = False,
) -> StackedSpectrum:
    """Observations by name, each shifted to LSRK. No number depends on their names or order.

    `failed` says, by name, why each of the target's other observations has no spectrum.
    `averages` lend their findings; and that of a lone observation is its stack, once shifted.
    An `earlier` stack of the same spectra lends its windows, in place of a search.
    With `dense` it has its covariance as a matrix, however many channels there are.
    """
    failed, averages = dict(sorted((failed or {}).items())), averages or {}
    observations = {name: spectra[name].header.observation for name in sorted(spectra)}
    findings = [stacks.MEMBER_FAILED(name=name) for name in failed]
    refused = without_lsrk(observations)
    if not any(observation.lsrk_factor for observation in observations.values()):
        findings.append(stacks.STACK_TOPOCENTRIC())
    refused |= _elsewhere({name: observations[name] for name in observations.keys() - refused})
    placed = [name for name in observations if name not in refused]
    admitted = admit([m for name in placed for m in members_of(spectra[name], name)])
    refused |= admitted.refused
    # A tile is no loss, as it is in the cube.
    findings += [
        refused[n] for n in sorted(refused) if refused[n].code != stacks.MEMBER_IS_TILE.code
    ]
    findings += admitted.findings

    members = admitted.members
    by_scale = sorted(members, key=lambda member: member.converted)
    used = {member.name: spectra[member.name].header for member in by_scale}
    header = target_header(used).with_findings(findings)
    if len(spectra) == 1:
        (name,) = spectra
        earlier = earlier and shifted(earlier, 1 / (observations[name].lsrk_factor or 1.0))
        whole = averages.get(name) or average(spectra[name], threads, earlier, dense)
        result, parts = _shifted(whole, name, header)
    else:
        unconverted = used.keys() - {member.name for member in members if member.converted}
        blank = [
            member
            for name in sorted(unconverted)
            for member in members_of(spectra[name], name, blank=True)
        ]
        result, parts = combine(header, members, blank, threads, earlier, dense)

    left_out = failed | {name: refused[name].message for name in sorted(refused.keys() - used)}
    membership, findings = membership_of(result, parts, members, left_out)
    of_averages = {name: averages[name].header.findings for name in averages}
    findings += serious_of(
        {name: of_observation(used[name].findings, of_averages.get(name, ())) for name in used}
    )
    # `membership` has the lines' fluxes by observation.
    lines = [
        replace(line, parts=[part for part in line.parts if part.split != "observations"])
        for line in result.facts.lines
    ]
    return StackedSpectrum(
        header=result.header.with_findings(findings),
        data=result.data,
        facts=replace(result.facts, lines=lines),
        membership=membership,
        provenance={n: Provenance.of(spectra[n].header, spectra[n].made_by) for n in observations},
    )


def _elsewhere(observations: Mapping[str, Observation]) -> dict[str, Finding]:
    """Those whose spectrum is not of the target's position.

    If none is of it, those of the tile that is nearest to it are kept.
    """
    offsets = {name: observations[name].spectrum_offset or (0, 0) for name in observations}
    tiles = {name: complex(*offset) for name, offset in offsets.items() if any(offset)}
    missed = [name for name in observations if observations[name].pointed_at or name in tiles]
    if len(missed) == len(observations):
        nearest = min(tiles.values(), key=lambda at: (abs(at), at.real, at.imag), default=0)
        missed = [name for name in tiles if abs(tiles[name] - nearest) > MAX_SEPARATION]
    return {
        name: (stacks.MEMBER_IS_TILE if name in tiles else stacks.MEMBER_ELSEWHERE)(name=name)
        for name in missed
    }


def _shifted(
    whole: CombinedSpectrum, name: str, header: Header
) -> tuple[CombinedSpectrum, PartsByBand]:
    """One observation's average in the frame of its target, and under its header."""
    factor = whole.header.observation.lsrk_factor or 1.0
    data = {
        key: variable(
            str(key), array.values * factor if array.attrs["units"] == "GHz" else array.values
        )
        for key, array in whole.data.variables.items()
    }
    result = CombinedSpectrum(
        header=header.with_findings(whole.header.findings),
        data=xr.Dataset(data),
        facts=replace(shifted(whole.facts, factor), frame=header.observation.frame_name),
    )
    bands = (result.arrays(number) for number in range(1, len(result.facts.bands) + 1))
    return result, [
        {name: Substack(np.ones(len(band.unbiased)), band.unbiased, band.unbiased_err)}
        for band in bands
    ]
