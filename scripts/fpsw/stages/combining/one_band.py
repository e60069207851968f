"""Combine the spectra of one band: search them together, average them, and measure the lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.combined import Band, PartNames
from fpsw.facts.lines import Line
from fpsw.facts.search import Baseline, Candidate, Search
from fpsw.findings.record import Finding
from fpsw.findings.settings import BINS_TOO_FINE
from fpsw.method.combine.rebinning import Bins
from fpsw.method.combine.stacking import Stack, Substack
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.difference import Difference
from fpsw.method.model.response import response
from fpsw.method.model.search import search
from fpsw.method.model.shared import with_own_baselines, with_shared_baseline
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.reference.pooling import pool_references
from fpsw.method.numerics.windows import inside, lies_in, merged, overlaps_any, to_ghz, to_km_s
from fpsw.method.vetting.doubts import Vetting
from fpsw.results.combined import BandArrays
from fpsw.results.header import Header
from fpsw.results.result import MAX_DENSE_CHANNELS
from fpsw.results.scales import on_scale
from fpsw.results.variables import REBINNED
from fpsw.stages.combining.members import Member
from fpsw.stages.combining.methods import compare_methods
from fpsw.stages.combining.rebinned import least_km_s, rebinned_arrays, with_moments
from fpsw.stages.model_drift import describe_baseline
from fpsw.stages.reports.band_names import Naming
from fpsw.stages.reports.baseline_ranges import lines_in_ranges
from fpsw.stages.reports.line_reports import on_scale_of, report_lines
from fpsw.stages.reports.reference_reports import report_reference
from fpsw.stages.reports.tuned import expected_in, unseen
from fpsw.stages.reports.vetting import board_spectrum, part_spectra


@dataclass(frozen=True)
class CombinedBand:
    arrays: BandArrays
    observations: dict[str, Substack]  # what each gives to it
    facts: Band
    part_names: PartNames
    lines: list[Line]
    findings: list[Finding]


def combine_band(
    members: Sequence[Member],
    number: int,
    header: Header,
    scales: Sequence[str],
    blank: Sequence[Member],
    searched: Search | None = None,
    dense: bool = False,
) -> CombinedBand:
    """Lines are sought in all members at once, and then protected in each.

    A line that only the stack shows would otherwise have bent every member's baseline. `scales`
    are the suffixes of the further scales that all members have. `searched` is an earlier search
    of the same members, which then stands. With `dense`, a large band has its matrix too.
    """
    settings = header.settings
    models, searched, baseline = _modelled(members, header, searched)
    expected = expected_in(_span(members), header)
    # A limit holds only where the baseline keeps out of the window.
    declared = header.declared_lines + unseen(expected, header.declared_windows + searched.windows)
    windows = [line.window for line in declared] + searched.masked

    def stacked(differences: Sequence[Difference]) -> Stack:
        return Stack([Unbiased(model, windows, settings.guard_width) for model in differences])

    spectrum = stacked(models)
    boards = [
        replace(board_spectrum(member, windows), spectrum=own.difference, published=own)
        for member, own in zip(members, spectrum.members, strict=True)
    ]
    feeds = [board_spectrum(feed, [*windows, *feed.masked]) for feed in blank]
    rests = [(m.rest_frequency, _range(m)) for m in members if m.rest_frequency]
    naming, vetting = Naming(expected, rests), Vetting(spectrum, boards, blank=feeds)
    lines, findings = report_lines(spectrum, declared, searched, header, naming, vetting.vetted)
    lines = [replace(line, band=number) for line in lines]
    findings += lines_in_ranges(spectrum.members, searched)
    plain = spectrum
    if any(model.reference for model in models):
        plain = Stack([member.with_plain_off() for member in spectrum.members])
    reference, lines = report_reference(spectrum, plain, models, lines, _telescope_time(members))
    scatter, of_paper = None, [member.paper for member in members if member.paper]
    if len(of_paper) == len(members):
        scatter, lines = compare_methods(spectrum, of_paper, windows, lines)

    by_board, by_time, off, part_names = part_spectra(spectrum, boards)
    is_small = max(len(model.frequency) for model in models) <= MAX_DENSE_CHANNELS
    arrays = BandArrays(
        frequency=spectrum.frequency,
        width=spectrum.width,
        band=np.full(len(spectrum.frequency), number, np.int16),
        unbiased=spectrum.values,
        unbiased_err=spectrum.error,
        unbiased_cov=spectrum.covariance() if is_small or dense else None,
        next_correlation=spectrum.next_correlation,
        line_mask=inside(spectrum.frequency, windows).astype(np.int8),
        t_sys=spectrum.mean_of([member.t_sys for member in members]),
        on_time=spectrum.total_of([member.t_on for member in members]),
        effective_time=spectrum.total_of([member.t_effective for member in members]),
        by_board=by_board,
        by_time=by_time,
        off_spectrum=off,
    )
    further: dict[str, Stack | float] = {}
    for suffix in scales:
        factors = [member.scales[suffix] for member in members]
        scaled = stacked([model.scaled(f) for model, f in zip(models, factors, strict=True)])
        further[suffix] = factors[0] if len(set(factors)) == 1 else scaled
        arrays = arrays.updated(**on_scale(suffix, scaled.values, scaled.error))
        lines = [on_scale_of(line, suffix, spectrum, further[suffix]) for line in lines]
    if km_s := settings.rebin:
        if least := least_km_s(spectrum.frequency, spectrum.width, km_s):
            findings.append(BINS_TOO_FINE(km_s=km_s, band=number, least_km_s=least))
        else:
            arrays = arrays.updated(**_rebinned(spectrum, further, km_s, number))
    facts = Band(
        range_ghz=(float(spectrum.frequency[0]), float(spectrum.frequency[-1])),
        boards=sorted({member.board for member in members}),
        spectra=len(members),
        median_error_k=float(np.median(spectrum.error)),
        channel_km_s=float(np.median(to_km_s(spectrum.width, spectrum.frequency))),
        search=searched,
        baseline=replace(baseline, response=response(spectrum.members)),
        reference=reference,
        tuning=expected.tuning,
        scatter=scatter,
    )
    names = np.array([member.name for member in members], object)
    parts = {name: spectrum.part(np.flatnonzero(names == name)) for name in dict.fromkeys(names)}
    return CombinedBand(arrays, parts, facts, part_names, lines, findings)


def _modelled(
    members: Sequence[Member], header: Header, searched: Search | None
) -> tuple[list[Difference], Search, Baseline]:
    """The members with their baselines. One alone keeps that which was learnt with its search."""
    first, declared, settings = members[0], header.declared_windows, header.settings
    if len(members) == 1 and first.search:
        return [first.difference], first.search, replace(first.baseline, size=None)
    seen_alone = [window for member in members for window in member.masked]
    pooled = pool_references([member.difference for member in members])
    differences, parts = with_own_baselines(pooled, declared + seen_alone)
    limits, shared = (settings.false_alarm, settings.max_line_width), None
    if searched is None:
        searched, shared = search(differences, declared, *limits, all(m.unbinned for m in members))
        found_alone = [line for member in members for line in member.found]
        searched = _with_unlike_members(searched, found_alone)
        if not all(lies_in(line.centre_ghz, declared + searched.masked) for line in found_alone):
            # What one member has and the rest deny is a part of that member's baseline.
            differences, parts = with_own_baselines(pooled, declared + searched.masked)
            shared = None
    if shared is None or searched.masked:
        shared = baselines_outside(differences, declared + searched.masked)
    differences = with_shared_baseline(differences, shared)
    return differences, searched, describe_baseline(differences, parts + shared.sure_parts())


def _with_unlike_members(searched: Search, found_alone: Sequence[Candidate]) -> Search:
    """A line that is stronger in one member than in all has no common profile, so that member's
    search of it stands."""

    def is_unlike(line: Candidate) -> bool:
        met = [abs(one.snr) for one in searched.found if overlaps_any(one.window, [line.window])]
        return bool(met) and abs(line.snr) > max(met)

    found = list(filter(is_unlike, found_alone))
    found += [one for one in searched.found if not any(_is_part(one, line) for line in found)]
    found.sort(key=lambda line: -abs(line.snr))
    return replace(searched, found=found, windows=merged(line.window for line in found))


def _is_part(one: Candidate, line: Candidate) -> bool:
    """A broader feature is not: the line only stands on it."""
    is_narrower = to_ghz(one.fwhm_km_s, one.centre_ghz) < np.ptp(line.window)
    return bool(is_narrower and overlaps_any(one.window, [line.window]))


def _rebinned(
    spectrum: Stack, scales: Mapping[str, Stack | float], km_s: float, band: int
) -> dict[str, np.ndarray]:
    """Under the names that a store has for them."""
    further = {k: with_moments(v) if isinstance(v, Stack) else v for k, v in scales.items()}
    bins = Bins(spectrum.frequency, spectrum.width, km_s)
    arrays = rebinned_arrays(bins, with_moments(spectrum), further, band)
    return {REBINNED + name: values for name, values in arrays.items()}


def _range(member: Member) -> Window:
    return float(member.difference.frequency[0]), float(member.difference.frequency[-1])


def _span(members: Sequence[Member]) -> Floats:
    """The coarsest member's spacing, over all that they cover."""
    ends = np.array([_range(member) for member in members])
    step = max(float(np.median(member.difference.width)) for member in members)
    return np.arange(ends.min(), ends.max() + step / 2, step)


def _telescope_time(members: Sequence[Member]) -> float:
    """An observation's boards were taken at once."""
    by_time = sorted(members, key=lambda member: member.t_on + member.t_off)
    return sum({member.name: member.t_on + member.t_off for member in by_time}.values())
