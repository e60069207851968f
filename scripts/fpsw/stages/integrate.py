"""Integrate the three spectra, measure their lines, and check their errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Bools, Floats
from fpsw.cautions import tidied
from fpsw.datasets.cut import Cut, cut
from fpsw.datasets.layout import (
    MAX_DENSE_CHANNELS,
    Arrays,
    Stored,
    assemble,
    board_arrays,
    board_numbers,
    inherit,
    spread,
)
from fpsw.datasets.scales import on_scale, scale_factors
from fpsw.datasets.stored_model import MODEL_VARIABLES, polynomial_order, stored_unbiased
from fpsw.facts.board import Board, DecomposedBoard, MethodNoise, Noise, read_board, read_boards
from fpsw.facts.codec import plain
from fpsw.facts.lines import read_declared
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.lines.velocity import chosen_system
from fpsw.method.model import checks
from fpsw.method.model.response import response
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.radiometer import radiometer_noise
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.threads import for_each
from fpsw.method.numerics.windows import inside
from fpsw.method.paper.noise_figures import line_free_scatter
from fpsw.method.paper.spectra import Weighting, conventional, godec_spectrum
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.reports import line_warnings
from fpsw.stages.reports.complaints import complaints
from fpsw.stages.reports.declared import lsrk_over_observed
from fpsw.stages.reports.expected import expected_in, named, tunings_of
from fpsw.stages.reports.idle import is_changed
from fpsw.stages.reports.line_reports import report_lines, with_frame, with_scale, with_velocity
from fpsw.stages.reports.reference_reports import report_reference
from fpsw.stages.reports.vetting import vet_boards


def integrate(
    x: xr.Dataset, drift: xr.Dataset, godec: xr.Dataset, settings: Settings, threads: int = 1
) -> xr.Dataset:
    attrs = inherit(godec, settings.dump(table.INTEGRATE.settings))
    observation = attrs["observation"]
    observation["lsrk_factor"] = to_lsrk = lsrk_over_observed(observation)
    observation["tunings"] = plain(tunings_of(observation, to_lsrk))

    def of_board(board: int) -> tuple[Arrays, Board, BareSpectrum, list[str]]:
        arrays, model, decomposed = (board_arrays(own, board) for own in (x, drift, godec))
        return _board(arrays, model, decomposed, board, attrs, settings)

    numbers = board_numbers(x)
    boards, facts, published = {}, {}, {}
    for board, done in zip(numbers, for_each(of_board, numbers, threads), strict=True):
        boards[board], facts[board], published[board], warnings = done
        attrs["warnings"] += [f"Board {board}: {warning}" for warning in warnings]
    for line in settings.line_windows:
        if not inside(x["frequency"].values, [line.window]).any():
            attrs["warnings"].append(f"The line window {list(line.window)} GHz holds no channel.")
    spectrum = assemble(boards, facts, attrs)
    vet_boards(spectrum, published)
    _name_lines(spectrum, published)
    frame = chosen_system(attrs, to_lsrk).frame
    if is_changed("velocity_system", settings.velocity_system) and (
        not settings.velocity_system.startswith(frame)
    ):
        attrs["warnings"].append(
            f"Velocities are {frame}, not as `velocity_system` asks: the source's position, the "
            "site or the date is unknown."
        )
    spectrum.attrs["warnings"] = tidied(attrs["warnings"] + _of_lines(spectrum, published))
    return spectrum


def _name_lines(spectrum: xr.Dataset, published: Mapping[int, BareSpectrum]) -> None:
    """In place, by the raw files' tuning; and give them velocities."""
    attrs, to_lsrk = spectrum.attrs, spectrum.attrs["observation"]["lsrk_factor"]
    system = chosen_system(attrs, to_lsrk)
    for board, facts in read_boards(Board, attrs).items():
        if facts.lines:
            expected = expected_in(published[board].frequency, attrs, to_lsrk)
            lines = [with_frame(named(line, expected), to_lsrk) for line in facts.lines]
            attrs["boards"][str(board)]["lines"] = plain([with_velocity(n, system) for n in lines])


def _of_lines(spectrum: xr.Dataset, published: Mapping[int, BareSpectrum]) -> list[str]:
    """Of the boards on the source, or of all if none is."""
    facts = read_boards(Board, spectrum.attrs)
    facts = {board: own for board, own in facts.items() if own.on_source} or facts
    return [
        f"Board {board}: {warning}"
        for board, own in facts.items()
        for warning in line_warnings.of_one_band(published[board], own.lines, own.search)
    ] + line_warnings.of_all_bands([(own.lines, own.search) for own in facts.values()])


def _board(
    arrays: Stored,
    model: Stored,
    decomposed: Stored,
    board: int,
    attrs: Mapping[str, Any],
    settings: Settings,
) -> tuple[Arrays, Board, BareSpectrum, list[str]]:
    """Also gives the warnings."""
    declared, to_lsrk = read_declared(attrs), attrs["observation"]["lsrk_factor"]
    part, earlier = cut(arrays), read_board(DecomposedBoard, attrs, board)
    unbiased, channels = stored_unbiased(model, attrs, board)
    order = polynomial_order(attrs)
    y = filled(part.series)
    paper = _conventional(part.series, y, unbiased, order, settings.weighting)
    stretches, shares = _stretches(part.series, y)
    del y
    paper |= _godec(part, decomposed, unbiased, settings.weighting)
    radiometer = radiometer_noise(part.series)
    del part  # before more is read
    null = model["null_difference"][channels]
    spectra = {
        "unbiased": unbiased.values,
        "unbiased_err": unbiased.error,
        **paper,
        "radiometer": radiometer,
        "null": unbiased.apply(null),
        "baseline": unbiased.steady_baseline(),
        "guard": unbiased.guard,
    }
    lines, warnings = report_lines(
        unbiased, declared, earlier.search, settings.rest_frequency, to_lsrk
    )
    seconds = earlier.t_on_s + earlier.t_off_s
    reference, lines = report_reference(
        unbiased, unbiased.plain(), [unbiased.difference], lines, seconds
    )
    for suffix, factor in scale_factors(attrs["settings"]).items():
        spectra |= on_scale(suffix, factor * unbiased.values, factor * unbiased.error)
        lines = [
            with_scale(line, suffix, factor * line.flux_k_km_s, factor * line.flux_err_k_km_s)
            for line in lines
        ]

    baseline = replace(
        earlier.baseline,
        size=checks.baseline_size(unbiased, spectra["baseline"]),
        response=response([unbiased]),
    )
    facts = Board(
        **vars(replace(earlier, baseline=baseline)),
        noise=_noise_table(spectra, unbiased.protected, earlier.t_on_s, earlier.t_off_s),
        checks=checks.check(unbiased, null, radiometer, attrs["settings"]["max_line_width"]),
        reference=reference,
        lines=lines,
    )
    is_map = "spectrum_offset" in attrs["observation"]
    warnings += complaints(facts, int(np.isnan(paper["godec"]).sum()), is_map)

    size = len(arrays["frequency"])
    stored = {name: spread(values, size, channels) for name, values in spectra.items()}
    stored |= {name: model[name] for name in MODEL_VARIABLES} | {
        "theta": decomposed["theta"],
        "line_mask": np.isin(np.arange(size), channels[unbiased.protected]).astype(np.int8),
        "t_sys": arrays["t_sys"],
        "off_spectrum": arrays["off_spectrum"],
        "interference": arrays.get("interference", np.zeros(size)),  # older stores lack it
        "stretch_difference": spread(
            stretches, (len(shares), size), np.arange(len(shares)), channels
        ),
        "stretch_share": shares,
    }
    if size <= MAX_DENSE_CHANNELS:
        covariance = unbiased.covariance()
        stored["unbiased_cov"] = spread(covariance, (size, size), channels, channels)
    return stored, facts, BareSpectrum.of(unbiased), warnings


def _stretches(series: Series, y: Floats) -> tuple[Floats, Floats]:
    """A scan has only one: each part of it sees another part of the source."""
    if not series.held:
        return np.zeros((1, y.shape[1]), np.float32), np.ones(1)
    differences, shares = series.stretches(y)
    return (series.t_scale * (shares @ differences - differences)).astype(np.float32), shares


def _conventional(
    series: Series, y: Floats, unbiased: Unbiased, order: int | None, weighting: Weighting
) -> Arrays:
    usual = conventional(series, y, unbiased.protected, order, unbiased.difference, weighting)
    return {"conventional": usual.values, "conventional_err": usual.error}


def _godec(part: Cut, godec: Stored, unbiased: Unbiased, weighting: Weighting) -> Arrays:
    """NaN in the channels that X lacks."""
    names, size = ("godec", "godec_err", "godec_response"), len(part.channels)
    courses = godec["courses"][part.dumps]
    courses = courses[:, courses.any(axis=0)]
    low_rank = godec["L"][cells(part.dumps)]
    places = np.flatnonzero(np.isfinite(low_rank[0, part.channels]))
    if len(places) < MIN_CHANNELS:
        return dict.fromkeys(names, np.full(size, np.nan))
    on, channels = part.dumps[part.series.on], part.channels[places]
    shapes = ((courses - courses.mean(axis=0)).T @ low_rank)[:, channels].T
    del low_rank
    masked = godec["theta"][channels] == 1
    if masked.any():
        masked[masked] = (godec["S"][cells(on, channels[masked])] != 0).all(axis=0)
    dumps, white = godec["t_ast"][cells(on, channels)], unbiased.difference.white[places]
    result, response = godec_spectrum(part.series, dumps, shapes, courses, masked, white, weighting)
    spectra = zip(names, (result.values, result.error, response), strict=True)
    return {name: spread(values, size, places) for name, values in spectra}


def _noise_table(spectra: Arrays, line: Bools, t_on: float, t_off: float) -> Noise:
    """The paper's Table 2. It expects of GoDec the noise of the ON dumps alone."""
    on_off = float(np.median(spectra["radiometer"]))

    def noise(method: str, expected: float) -> MethodNoise:
        return MethodNoise(
            achieved_k=line_free_scatter(spectra[method], line),
            expected_k=expected,
            median_error_k=_median(spectra[f"{method}_err"]),
        )

    usual = noise("conventional", on_off)
    godec = noise("godec", on_off * float(np.sqrt(t_off / (t_on + t_off))))
    return Noise(
        unbiased=noise("unbiased", on_off),
        conventional=usual,
        godec=godec,
        conventional_over_godec=usual.achieved_k / godec.achieved_k if godec.achieved_k else np.nan,
    )


def _median(values: Floats) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan
