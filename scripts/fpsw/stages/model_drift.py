"""Model noise, drift and baseline, and search for lines. GoDec's `auto` rests on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.board import BoardModel, Drift
from fpsw.facts.search import Baseline
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.continuum import continuum
from fpsw.method.model.difference import Difference
from fpsw.method.model.search import search
from fpsw.method.model.shared import with_shared_baseline
from fpsw.method.model.tellurics import off_templates, telluric_modes
from fpsw.method.noise.drift import DriftFit, NoiseModel
from fpsw.method.noise.reference.choice import MeanOff, choose_reference
from fpsw.method.numerics.threads import for_each
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.gaps import filled
from fpsw.results.boards import joined
from fpsw.results.calibrated import CalibratedDumps, CalibratedScan
from fpsw.results.header import Header
from fpsw.results.model import DriftModel, ModelArrays, with_baseline
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.reports.declared import with_declared_lines

# Of the variance that a search went by. A smaller fall raises no S/N by more than a tenth.
SAME_VARIANCE, MAX_SEARCHES = 0.8, 3


def model_drift(x: CalibratedScan, settings: Settings, threads: int = 1) -> DriftModel:
    """Each board's mean ON - OFF in K, the factors of its covariance, and the lines found in it."""
    calibrated = map(x.arrays, x.numbers)
    bands = [np.sort(own.frequency[np.isfinite(own.expected_variance)]) for own in calibrated]
    header = with_declared_lines(x.header.using(settings, table.DRIFT.settings), bands)
    done = for_each(
        lambda board: _modelled(x.arrays(board), header, settings.for_board(board)),
        x.numbers,
        threads,
    )
    boards, facts = (dict(zip(x.numbers, part, strict=True)) for part in zip(*done, strict=True))
    return DriftModel(header=header, data=joined(boards), boards=facts)


def _modelled(
    dumps: CalibratedDumps, header: Header, settings: Settings
) -> tuple[ModelArrays, BoardModel]:
    """Lines and standing waves raise the noise that is measured in ON - OFF itself. So once they
    are found it is measured without them, and if that matters the band is searched anew."""
    usable, declared = dumps.usable(), header.declared_windows
    series, channels = usable.series, usable.channels
    y = filled(series)
    noise = NoiseModel(series, y, None if settings.drift_rank == "auto" else settings.drift_rank)
    # Each filter of a bank has a gain of its own, so its OFF is not smooth.
    smooths_off = settings.reference == "auto" and not header.observation.filter_bank

    def outside(windows: list[Window], steady: Floats | float = 0.0) -> DriftFit:
        fit = noise.outside(windows, steady)
        if smooths_off:
            sigma = np.sqrt(fit.dump_variance * dumps.off_variance[channels])
            level, null = dumps.off_level[channels], dumps.off_null[channels]
            fit = _with_reference(fit, MeanOff(level, null, sigma, dumps.off_kelvin[channels]))
        model = with_baseline(fit.difference, header)
        if model.learns_baseline:
            model = with_off(model, dumps.off_spectrum[channels], header.observation.chopped)
        return replace(fit, difference=model)

    fit, limits = outside(declared), (settings.false_alarm, settings.max_line_width)
    for _ in range(MAX_SEARCHES):
        found, baselines = search([fit.difference], declared, *limits, header.is_unbinned)
        searched, masked = fit, declared + found.masked
        parts = baselines.of_parts(fit.difference)
        if found.masked or (parts.any() and fit.excess > 1):
            fit = outside(masked, parts)
        if fit.variance > SAME_VARIANCE * searched.variance:
            break
    if fit is not searched:
        baselines = baselines_outside([fit.difference], masked)
    (model,) = with_shared_baseline([fit.difference], baselines)
    free = ~inside(model.frequency, masked)
    level = continuum(series, y, dumps.time[usable.dumps], model, free)
    facts = BoardModel(
        search=found,
        baseline=describe_baseline([model], baselines.sure_parts()),
        drift=Drift(
            cycles=series.cycles,
            samples=int(np.count_nonzero(series.valid)),
            rank=fit.rank,
            modes=model.modes.shape[1],
            power_over_edge=fit.power.tolist(),
            excess_variance=fit.excess,
            neighbour_correlation=next(map(float, model.correlation), 0.0),
            continuum_k=level.value,
            continuum_err_k=level.error,
        ),
    )
    axis = dumps.frequency, dumps.width, dumps.t_scale
    return ModelArrays.holding(model, fit.null, channels, axis), facts


def _with_reference(fit: DriftFit, off: MeanOff) -> DriftFit:
    if (chosen := choose_reference(fit.difference, off)) is None:
        return fit
    reference, of_null = chosen
    return replace(
        fit, difference=fit.difference.with_reference(reference), null=fit.null + of_null
    )


def with_off(difference: Difference, off: Floats, same_airmass: bool) -> Difference:
    noise = np.sqrt(difference.broad_white)
    tellurics = np.zeros((len(off), 0)) if same_airmass else telluric_modes(off, noise)
    return replace(difference, tellurics=tellurics, templates=off_templates(off, noise))


def describe_baseline(
    spectra: Sequence[Difference], parts: Sequence[tuple[str, float | None]]
) -> Baseline:
    tellurics = [
        float(spectrum.frequency[mode.argmax()])
        for spectrum in spectra
        for mode in spectrum.tellurics.T
    ]
    return Baseline(
        parts=sorted({name for name, _ in parts}),
        wave_periods_ghz=sorted(period for _, period in parts if period),
        tellurics_ghz=sorted(tellurics),
    )
