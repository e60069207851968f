"""Integrate the three spectra, measure their lines, and check their errors."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw import effects
from fpsw.arrays import MIN_CHANNELS, Floats, Ints
from fpsw.facts.board import Board, MethodNoise, Noise, on_source
from fpsw.findings.record import Finding
from fpsw.method.model import checks
from fpsw.method.model.line_prior import MAX_WIDTH_SHARE
from fpsw.method.model.response import response
from fpsw.method.model.unbiased import MAX_GUARD_SHARE, Unbiased
from fpsw.method.noise.radiometer import radiometer_noise
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.numerics.threads import for_each
from fpsw.method.paper.noise_figures import line_free_scatter
from fpsw.method.paper.spectra import Weighting, conventional, godec_spectrum
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series
from fpsw.results.boards import joined, spread
from fpsw.results.calibrated import CalibratedScan, UsableSeries
from fpsw.results.header import Header
from fpsw.results.model import DriftModel
from fpsw.results.result import MAX_DENSE_CHANNELS
from fpsw.results.scales import on_scale, scale_factors
from fpsw.results.spectra import BoardSpectra, GodecArrays, GodecParts, SpectrumArrays
from fpsw.results.velocities import velocity_system
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.reports import line_checks
from fpsw.stages.reports.band_names import Naming
from fpsw.stages.reports.baseline_ranges import lines_in_ranges, of_ranges
from fpsw.stages.reports.board_checks import broken_assumptions
from fpsw.stages.reports.line_reports import on_scale_of, report_lines
from fpsw.stages.reports.reference_reports import report_reference
from fpsw.stages.reports.tuned import expected_in
from fpsw.stages.reports.vetting import BoardVetting


@dataclass(frozen=True)
class _Integrated:
    """Of one board, beside its arrays."""

    facts: Board
    findings: list[Finding]


def integrate(
    x: CalibratedScan, drift: DriftModel, godec: GodecParts, settings: Settings, threads: int = 1
) -> BoardSpectra:
    """Each board's `unbiased`, `conventional` and `godec` (channel) in K, with errors and lines."""
    header = godec.header.using(settings, table.INTEGRATE.settings)
    aimed = on_source(x.boards)
    vetting = BoardVetting(drift, aimed, header)
    done = for_each(lambda n: _integrated(n, x, drift, godec, header, vetting), x.numbers, threads)
    arrays, boards = (dict(zip(x.numbers, part, strict=True)) for part in zip(*done, strict=True))
    facts = {number: board.facts for number, board in boards.items()}
    spectra = BoardSpectra(header=header, data=joined(arrays), boards=facts)

    findings = [one.on_board(number) for number in boards for one in boards[number].findings]
    findings += line_checks.of_all_bands([(facts[n].lines, facts[n].search) for n in aimed])
    findings += effects.by_spectra(header.settings, reduction_of(spectra))
    return replace(spectra, header=header.with_findings(findings))


def reduction_of(spectra: BoardSpectra) -> effects.Reduction:
    return effects.Reduction(
        observation=spectra.header.observation,
        frequency=spectra.data["frequency"].values,
        drift_ranks={number: board.drift.rank for number, board in spectra.boards.items()},
        widest={"max_line_width": MAX_WIDTH_SHARE, "guard_width": MAX_GUARD_SHARE},
        velocity_frame=velocity_system(spectra.header).frame,
    )


def _integrated(
    board: int,
    x: CalibratedScan,
    drift: DriftModel,
    godec: GodecParts,
    header: Header,
    vetting: BoardVetting,
) -> tuple[SpectrumArrays, _Integrated]:
    dumps, model, parts = x.arrays(board), drift.arrays(board), godec.arrays(board)
    calibrated, modelled, settings = x.boards[board], drift.boards[board], header.settings
    usable, channels, size = dumps.usable(), model.channels, len(model.frequency)
    unbiased = model.estimator(modelled, header)
    y, order, weighting = filled(usable.series), settings.polynomial_order, settings.weighting
    usual = conventional(
        usable.series, y, unbiased.in_windows, order, unbiased.difference, weighting
    )
    stretches, shares = _stretches(usable.series, y)
    del y
    by_godec, godec_error, godec_response = _godec(usable, parts, unbiased, weighting)
    radiometer = radiometer_noise(usable.series)
    del usable  # before more is read
    null, baseline = model.by_name["null_difference"][channels], unbiased.steady_baseline()

    def spectrum(values: Floats) -> Floats:
        return spread(values, size, channels)

    arrays = SpectrumArrays(
        **{name: model.by_name[name] for name in model.by_name if name != "null_difference"},
        **unbiased_arrays(unbiased, baseline, channels, size),
        conventional=spectrum(usual.values),
        conventional_err=spectrum(usual.error),
        godec=spectrum(by_godec),
        godec_err=spectrum(godec_error),
        godec_response=spectrum(godec_response),
        theta=parts.theta,
        radiometer=spectrum(radiometer),
        null=spectrum(unbiased.apply(null)),
        t_sys=dumps.t_sys,
        off_spectrum=dumps.off_spectrum,
        interference=dumps.interference,
        stretch_difference=spread(stretches, (len(shares), size), np.arange(len(shares)), channels),
        stretch_share=shares,
    )

    naming = Naming(expected_in(unbiased.frequency, header))
    vetted = vetting.of(board, unbiased, arrays.diagnostics())
    declared, search = header.declared_lines, modelled.search
    lines, findings = report_lines(unbiased, declared, search, header, naming, vetted)
    if board not in on_source(x.boards):
        findings = []
    t_on, t_off = calibrated.t_on_s, calibrated.t_off_s
    reference, lines = report_reference(
        unbiased, unbiased.with_plain_off(), [unbiased.difference], lines, t_on + t_off
    )
    for suffix, factor in scale_factors(settings).items():
        scaled = factor * arrays.unbiased, factor * arrays.unbiased_err
        arrays = arrays.updated(**on_scale(suffix, *scaled))
        lines = [on_scale_of(line, suffix, unbiased, factor) for line in lines]
    facts = Board(
        **vars(calibrated),
        search=modelled.search,
        baseline=replace(
            modelled.baseline,
            size=checks.baseline_size(unbiased, baseline),
            response=response([unbiased]),
        ),
        drift=modelled.drift,
        godec=godec.boards[board].godec,
        noise=_noise_table(arrays, t_on, t_off),
        checks=checks.check(unbiased, null, radiometer, settings.max_line_width),
        reference=reference,
        lines=lines,
    )
    findings += broken_assumptions(facts, int(np.isnan(by_godec).sum()), header.observation.is_map)
    findings += of_ranges(unbiased.difference, header) + lines_in_ranges([unbiased], search)
    return arrays, _Integrated(facts, findings)


def unbiased_arrays(
    unbiased: Unbiased, baseline: Floats, channels: Ints, size: int
) -> dict[str, np.ndarray]:
    """By their names in the store, on all `size` channels. `unbiased` has only `channels`."""
    spectra = {"unbiased": unbiased.values, "unbiased_err": unbiased.error}
    spectra |= {"baseline": baseline, "guard": unbiased.guard}
    arrays = {name: spread(values, size, channels) for name, values in spectra.items()}
    if size <= MAX_DENSE_CHANNELS:
        arrays["unbiased_cov"] = spread(unbiased.covariance(), (size, size), channels, channels)
    line_mask = np.isin(np.arange(size), channels[unbiased.in_windows]).astype(np.int8)
    return arrays | {"line_mask": line_mask}


def _stretches(series: Series, y: Floats) -> tuple[Floats, Floats]:
    """A scan has only one: each part of it sees another part of the source."""
    if not series.held:
        return np.zeros((1, y.shape[1]), np.float32), np.ones(1)
    differences, shares = series.stretches(y)
    return (series.t_scale * (shares @ differences - differences)).astype(np.float32), shares


def _godec(
    usable: UsableSeries, parts: GodecArrays, unbiased: Unbiased, weighting: Weighting
) -> list[Floats]:
    """GoDec's spectrum, its error and its response, with NaN in the channels that X lacks."""
    size, amplitudes = len(usable.channels), parts.courses[usable.dumps]
    amplitudes = amplitudes[:, amplitudes.any(axis=0)]
    low_rank = parts.L[cells(usable.dumps)]
    places = np.flatnonzero(np.isfinite(low_rank[0, usable.channels]))
    if len(places) < MIN_CHANNELS:
        return [np.full(size, np.nan)] * 3
    on, channels = usable.dumps[usable.series.on], usable.channels[places]
    shapes = ((amplitudes - amplitudes.mean(axis=0)).T @ low_rank)[:, channels].T
    del low_rank
    masked = parts.theta[channels] == 1
    if masked.any():
        masked[masked] = (parts.S[cells(on, channels[masked])] != 0).all(axis=0)
    t_ast, white = parts.t_ast[cells(on, channels)], unbiased.difference.white[places]
    result, kept = godec_spectrum(
        usable.series, t_ast, shapes, amplitudes, masked, white, weighting
    )
    return [spread(values, size, places) for values in (result.values, result.error, kept)]


def _noise_table(arrays: SpectrumArrays, t_on: float, t_off: float) -> Noise:
    """The paper's Table 2. It expects of GoDec the noise of the ON dumps alone."""
    channels = arrays.channels
    on_off = float(np.median(arrays.radiometer[channels]))

    def noise(values: Floats, error: Floats, expected: float) -> MethodNoise:
        return MethodNoise(
            achieved_k=line_free_scatter(values[channels], arrays.line_mask[channels] == 1),
            expected_k=expected,
            median_error_k=finite_median(error),
        )

    usual = noise(arrays.conventional, arrays.conventional_err, on_off)
    godec = noise(arrays.godec, arrays.godec_err, on_off * float(np.sqrt(t_off / (t_on + t_off))))
    return Noise(
        unbiased=noise(arrays.unbiased, arrays.unbiased_err, on_off),
        conventional=usual,
        godec=godec,
        conventional_over_godec=usual.achieved_k / godec.achieved_k if godec.achieved_k else np.nan,
    )
