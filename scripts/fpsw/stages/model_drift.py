"""Model noise, drift and baseline, and search for lines. GoDec's `auto` rests on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Window
from fpsw.datasets.cut import cut
from fpsw.datasets.layout import (
    Arrays,
    Stored,
    assemble,
    board_arrays,
    board_numbers,
    inherit,
    spread,
)
from fpsw.datasets.stored_model import (
    MODES,
    with_baseline,
)
from fpsw.facts.board import CalibratedBoard, Drift, ModelledBoard, read_board
from fpsw.facts.codec import plain
from fpsw.facts.lines import read_declared
from fpsw.facts.search import Baseline, Search
from fpsw.method.model.baseline_prior import Part
from fpsw.method.model.baselines import Baselines, baselines_outside
from fpsw.method.model.continuum import continuum
from fpsw.method.model.difference import Difference
from fpsw.method.model.search import search
from fpsw.method.model.shared import with_shared_baseline
from fpsw.method.model.tellurics import off_templates, telluric_modes
from fpsw.method.noise.drift import DriftFit, NoiseModel
from fpsw.method.noise.reference.choice import Off, choose_reference
from fpsw.method.numerics.threads import for_each
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.reports.declared import with_listed
from fpsw.stages.reports.idle import refuse_mhz

_OF_OFF = ("off_spectrum", "off_level", "off_null", "off_kelvin", "off_variance")


def model_drift(x: xr.Dataset, settings: Settings, threads: int = 1) -> xr.Dataset:
    attrs = inherit(x, settings.dump(table.DRIFT.settings))
    declared = [line.window for line in settings.line_windows]
    refuse_mhz("line_windows", declared, list(x["frequency"].values))
    lines, warnings = with_listed(attrs, x)
    attrs["warnings"] += warnings
    if lines != read_declared(attrs):
        attrs["declared_lines"] = plain(lines)
    numbers = board_numbers(x)
    done = for_each(
        lambda board: _board(board_arrays(x, board), board, attrs, settings.for_board(board)),
        numbers,
        threads,
    )
    boards, facts = (dict(zip(numbers, own, strict=True)) for own in zip(*done, strict=True))
    return assemble(boards, facts, attrs)


def _board(
    arrays: Stored, board: int, attrs: Mapping[str, Any], settings: Settings
) -> tuple[Arrays, ModelledBoard]:
    declared = [line.window for line in read_declared(attrs)]
    part = cut(arrays)
    y = filled(part.series)
    off = {name: arrays[name][part.channels] for name in _OF_OFF}
    same_airmass = bool(attrs["observation"].get("chopped"))  # its OFF lies on both sides
    if attrs["observation"].get("filter_bank"):  # each filter has a gain of its own
        settings = settings.model_copy(update={"reference": "plain"})
    fit, found, baselines = _modelled(
        part.series, y, off, declared, settings, is_unbinned(attrs), same_airmass
    )
    (difference,) = with_shared_baseline([fit.difference], baselines)
    free = ~inside(difference.frequency, declared + found.masked)
    level = continuum(part.series, y, arrays["time"][part.dumps], difference, free)
    facts = ModelledBoard(
        **vars(read_board(CalibratedBoard, attrs, board)),
        search=found,
        baseline=describe_baseline([difference], baselines.sure_parts()),
        drift=Drift(
            cycles=part.series.cycles,
            samples=int(np.count_nonzero(part.series.valid)),
            rank=fit.rank,
            modes=difference.modes.shape[1],
            power_over_edge=fit.power.tolist(),
            excess_variance=fit.excess,
            neighbour_correlation=next(map(float, difference.correlation), 0.0),
            continuum_k=level.value,
            continuum_err_k=level.error,
        ),
    )
    size = len(arrays["frequency"])
    stored = {name: arrays[name] for name in ("frequency", "width", "t_scale")} | {
        "difference": spread(difference.plain().values, size, part.channels),
        "white": spread(difference.white, size, part.channels),
        "correlation": difference.correlation,
        "null_difference": spread(fit.null, size, part.channels),
    }
    own, nothing = difference.reference, np.zeros(len(part.channels))
    stored |= {
        "reference_correction": spread(own.correction if own else nothing, size, part.channels),
        "reference_sigma": spread(own.sigma if own else nothing, size, part.channels),
        "reference_filter": own.passed if own else np.zeros(0),
    }
    for name, field in MODES.items():
        modes = getattr(difference, field)
        stored[name] = np.zeros((size, modes.shape[1]))
        if modes.size:
            stored[name][part.channels] = modes
    return stored, facts


def is_unbinned(attrs: Mapping[str, Any]) -> bool:
    """Whether a lone channel is too narrow for a line. One filter of a bank may hold a galaxy's."""
    return attrs["settings"]["bin"] == 1 and not attrs["observation"].get("filter_bank")


def _modelled(
    series: Series,
    y: Floats,
    off: Stored,
    declared: list[Window],
    settings: Settings,
    unbinned: bool,
    same_airmass: bool,
) -> tuple[DriftFit, Search, Baselines]:
    """Lines raise the noise that is measured in ON - OFF itself. So once they are found, noise
    and baseline are taken from the rest of the band."""
    noise = NoiseModel(series, y, None if settings.drift_rank == "auto" else settings.drift_rank)

    def outside(windows: list[Window]) -> DriftFit:
        fit = noise.outside(windows)
        fit = _with_reference(fit, off) if settings.reference == "auto" else fit
        spectrum = with_baseline(fit.difference, settings.baseline)
        if spectrum.learns:
            spectrum = _with_off(spectrum, off["off_spectrum"], same_airmass)
        return replace(fit, difference=spectrum)

    fit, limits = outside(declared), (settings.false_alarm, settings.max_line_width)
    found, baselines = search([fit.difference], declared, *limits, unbinned)
    if not found.masked:
        return fit, found, baselines
    fit = outside(declared + found.masked)
    return fit, found, baselines_outside([fit.difference], declared + found.masked)


def _with_reference(fit: DriftFit, arrays: Stored) -> DriftFit:
    sigma = np.sqrt(fit.of_dumps * arrays["off_variance"])
    off = Off(arrays["off_level"], arrays["off_null"], sigma, arrays["off_kelvin"])
    if (chosen := choose_reference(fit.difference, off)) is None:
        return fit
    reference, of_null = chosen
    return replace(
        fit, difference=fit.difference.with_reference(reference), null=fit.null + of_null
    )


def describe_baseline(spectra: Sequence[Difference], parts: Sequence[Part]) -> Baseline:
    tellurics = [
        float(spectrum.frequency[mode.argmax()])
        for spectrum in spectra
        for mode in spectrum.tellurics.T
    ]
    periods = [part.period for part in parts if part.period]
    return Baseline(
        parts=sorted({part.name for part in parts}),
        wave_periods_ghz=sorted(periods),
        tellurics_ghz=sorted(tellurics),
    )


def _with_off(difference: Difference, off: Floats, same_airmass: bool) -> Difference:
    noise = np.sqrt(difference.broad_white)
    tellurics = np.zeros((len(off), 0)) if same_airmass else telluric_modes(off, noise)
    return replace(difference, tellurics=tellurics, templates=off_templates(off, noise))
