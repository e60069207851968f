"""Combine the spectra of one band: search them together, average them, and measure the lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.datasets.layout import MAX_DENSE_CHANNELS, Arrays
from fpsw.datasets.rebinned import rebin_band
from fpsw.datasets.scales import on_scale
from fpsw.facts.combined import Band, PartNames
from fpsw.facts.lines import Line, read_declared
from fpsw.facts.search import Baseline, Search
from fpsw.method.combine.stacking import Part, Stack
from fpsw.method.lines.measure import error_beyond_window, flux
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.model.difference import Difference
from fpsw.method.model.response import response
from fpsw.method.model.search import search
from fpsw.method.model.shared import with_own_baselines, with_shared_baseline
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.reference.pooling import pooled
from fpsw.method.numerics.windows import inside
from fpsw.method.vetting.doubts import Vetting
from fpsw.phrases import ghz_range
from fpsw.stages.combining.members import Member
from fpsw.stages.model_drift import describe_baseline
from fpsw.stages.reports import line_warnings
from fpsw.stages.reports.expected import expected_in, named, unseen
from fpsw.stages.reports.line_reports import report_lines, sound_first, with_frame, with_scale
from fpsw.stages.reports.reference_reports import report_reference
from fpsw.stages.reports.vetting import blank_witnesses, part_spectra, witnesses


@dataclass(frozen=True)
class CombinedBand:
    arrays: Arrays
    covariance: Floats | None  # unless it is too large
    observations: dict[str, Part]  # what each gives to it
    facts: Band
    part_names: PartNames
    lines: list[Line]
    warnings: list[str]


def combine_band(
    members: Sequence[Member],
    number: int,
    attrs: Mapping[str, Any],
    to_lsrk: float | None,
    scales: Sequence[str],
    blank: Sequence[Member],
    searched: Search | None,
) -> CombinedBand:
    """Lines are sought in all members at once, and then protected in each.

    A line that only the stack shows would otherwise have bent every member's baseline. `blank` are
    feeds on blank sky, which only help to vet the lines. A lone board may bring its `searched`.
    `scales` are the suffixes of the further scales that all members have.
    """
    settings, entries = attrs["settings"], read_declared(attrs)
    declared = [line.window for line in entries]
    differences, searched, baseline = _modelled(members, declared, settings, searched)
    expected = expected_in(_span(members), attrs, to_lsrk)
    # A limit holds only where the baseline keeps out of the window.
    entries += unseen(expected, declared + searched.windows)
    windows = [line.window for line in entries] + searched.masked

    def stacked(models: Sequence[Difference]) -> Stack:
        return Stack([Unbiased(model, windows, settings["guard_width"]) for model in models])

    spectrum = stacked(differences)
    lines, warnings = report_lines(spectrum, entries, searched, settings["rest_frequency"], to_lsrk)
    lines = [_with_rest_frequency(line, members, to_lsrk, warnings) for line in lines]
    plain = spectrum
    if any(model.reference for model in differences):
        plain = Stack([member.plain() for member in spectrum.members])
    reference, lines = report_reference(
        spectrum, plain, differences, lines, _telescope_time(members)
    )
    modelled = [replace(m, difference=d) for m, d in zip(members, differences, strict=True)]
    own = witnesses(modelled, windows + [line.window_ghz for line in lines])
    published = BareSpectrum.of(spectrum)
    vetting = Vetting(published, own, blank=blank_witnesses(blank, own[0].masked))
    lines = sound_first([vetting.vetted(line) for line in lines])
    lines = [with_frame(named(line, expected), to_lsrk) for line in lines]
    warnings += line_warnings.of_one_band(published, lines, searched)
    arrays, part_names = part_spectra(spectrum, own)
    arrays |= {
        "frequency": spectrum.frequency,
        "width": spectrum.width,
        "band": np.full(len(spectrum.frequency), number, np.int16),
        "unbiased": spectrum.values,
        "unbiased_err": spectrum.error,
        "next_correlation": spectrum.next_correlation,
        "line_mask": inside(spectrum.frequency, windows).astype(np.int8),
        "t_sys": spectrum.mean_of([member.t_sys for member in members]),
        "on_time": spectrum.total_of([member.t_on for member in members]),
        "effective_time": spectrum.total_of([1 / (1 / m.t_on + 1 / m.t_off) for m in members]),
    }
    further: dict[str, Stack | float] = {}
    for suffix in scales:
        factors = [member.scales[suffix] for member in members]
        scaled = stacked([d.scaled(f) for d, f in zip(differences, factors, strict=True)])
        further[suffix] = factors[0] if len(set(factors)) == 1 else scaled
        arrays |= on_scale(suffix, scaled.values, scaled.error)
        for i, line in enumerate(lines):
            total, error = flux(scaled, line.window_ghz)
            lines[i] = with_scale(line, suffix, total, error * error_beyond_window(spectrum, line))
    if km_s := settings.get("rebin"):
        rebinned, said = rebin_band(spectrum, further, km_s, number)
        arrays |= rebinned
        warnings += said
    facts = Band(
        range_ghz=(float(spectrum.frequency[0]), float(spectrum.frequency[-1])),
        boards=sorted({member.board for member in members}),
        spectra=len(members),
        median_error_k=float(np.median(spectrum.error)),
        search=searched,
        baseline=replace(baseline, response=response(spectrum.members)),
        reference=reference,
        tuning=expected.tuning,
    )
    lines = [replace(line, band=number) for line in lines]
    names = np.array([member.name for member in members], object)
    parts = {name: spectrum.part(np.flatnonzero(names == name)) for name in dict.fromkeys(names)}
    small = max(len(model.frequency) for model in differences) <= MAX_DENSE_CHANNELS
    covariance = spectrum.covariance() if small else None
    return CombinedBand(arrays, covariance, parts, facts, part_names, lines, warnings)


def _modelled(
    members: Sequence[Member],
    declared: list[Window],
    settings: Mapping[str, Any],
    searched: Search | None,
) -> tuple[list[Difference], Search, Baseline]:
    """The members with their baselines. One alone keeps that which was learnt with its search."""
    if searched:
        return [members[0].difference], searched, replace(members[0].baseline, size=None)
    seen_alone = [window for member in members for window in member.masked]
    own, parts = with_own_baselines(pooled([m.difference for m in members]), declared + seen_alone)
    limits = settings["false_alarm"], settings["max_line_width"]
    searched, shared = search(own, declared, *limits, all(m.unbinned for m in members))
    differences = with_shared_baseline(own, shared)
    return differences, searched, describe_baseline(differences, parts + shared.sure_parts())


def _span(members: Sequence[Member]) -> Floats:
    """The coarsest member's spacing, over all that they cover."""
    ends = np.array([member.difference.frequency[[0, -1]] for member in members])
    step = max(float(np.median(member.difference.width)) for member in members)
    return np.arange(ends.min(), ends.max() + step / 2, step)


def _telescope_time(members: Sequence[Member]) -> float:
    """An observation's boards were taken at once."""
    by_time = sorted(members, key=lambda member: member.t_on + member.t_off)
    return sum({member.name: member.t_on + member.t_off for member in by_time}.values())


def _with_rest_frequency(
    line: Line, members: Sequence[Member], to_lsrk: float | None, warnings: list[str]
) -> Line:
    """An observation's `rest_frequency` holds only for lines that it saw."""
    low, high = line.window_ghz
    seeing = [
        m for m in members if m.difference.frequency[0] < high and low < m.difference.frequency[-1]
    ]
    rests = {member.rest_frequency for member in seeing if member.rest_frequency}
    if line.rest_frequency_ghz or line.named_by or not rests:
        return line
    if len(rests) == 1:
        return with_frame(replace(line, rest_frequency_ghz=rests.pop()), to_lsrk)
    warnings.append(
        f"The observations that see the line at {ghz_range(line.window_ghz)} GHz differ in "
        "`rest_frequency`, so it has no redshift. Give it one under `line_windows`."
    )
    return line
