"""For a map with references: its spectrum, from its cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from fpsw import effects
from fpsw.arrays import MIN_CHANNELS, Floats, Ints, Window
from fpsw.facts.board import Board, Drift, MethodNoise, Noise
from fpsw.facts.cube import CubePosition
from fpsw.facts.search import Baseline, Search
from fpsw.method.maps.spectrum import SkySpectrum
from fpsw.method.model import checks
from fpsw.method.model.difference import Difference
from fpsw.method.model.response import response
from fpsw.method.model.shared import searched_together
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.numerics.windows import inside
from fpsw.method.paper.noise_figures import line_free_scatter
from fpsw.results.boards import joined
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.header import Header
from fpsw.results.model import ModelArrays, with_baseline
from fpsw.results.scales import on_scale, scale_factors
from fpsw.results.spectra import BoardSpectra, SpectrumArrays
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.average import average
from fpsw.stages.integrate import reduction_of, unbiased_arrays
from fpsw.stages.model_drift import describe_baseline, with_off
from fpsw.stages.reports.board_checks import MAX_LINE_SHARE, UNLIKELY
from fpsw.stages.reports.reference_reports import report_reference


@dataclass(frozen=True)
class PositionBand:
    """One band at the position of a map's spectrum, on the cube's channels."""

    spectrum: SkySpectrum
    t_sys: Floats
    off: Floats  # K, the reference's own spectrum, up to a constant
    facts: CubePosition


def cube_spectrum(cube: MapCube, settings: Settings) -> BoardSpectra:
    """`unbiased` (channel) in K for each band, under the number of its first board."""
    bands = []
    for band in cube.cube.bands:
        arrays = cube.arrays(band.number)
        assert band.position and arrays.t_sys is not None and arrays.off_spectrum is not None
        spectrum = cube.position_spectrum(band.number)
        bands.append(PositionBand(spectrum, arrays.t_sys, arrays.off_spectrum, band.position))
    spectra, combined = position_spectra(bands, cube.header, settings)
    boards = {
        number: replace(board, lines=[replace(n, band=None) for n in combined.facts.lines_in(band)])
        for band, (number, board) in enumerate(spectra.boards.items(), 1)
    }
    findings = [finding.in_part("average") for finding in combined.header.findings]
    findings += effects.by_spectra(spectra.header.settings, reduction_of(spectra))
    return replace(spectra, header=spectra.header.with_findings(findings), boards=boards)


def position_spectra(
    bands: Sequence[PositionBand], header: Header, settings: Settings
) -> tuple[BoardSpectra, CombinedSpectrum]:
    """Each band's spectrum without its lines; and all bands as one, with the table of lines."""
    header = header.using(settings, table.CUBE_SPECTRUM.settings)
    done = {band.facts.boards[0]: _searched(band, header) for band in bands}
    spectra = BoardSpectra(
        header=header,
        data=joined({number: arrays for number, (arrays, _) in done.items()}),
        boards={number: board for number, (_, board) in done.items()},
    )
    return spectra, average(spectra)


def _searched(band: PositionBand, header: Header) -> tuple[SpectrumArrays, Board]:
    settings, sky, facts = header.settings, band.spectrum, band.facts
    channels, size = np.flatnonzero(np.isfinite(sky.values + sky.error)), len(sky.frequency)
    clear = _clear_windows(sky, facts.windows_ghz)
    share = inside(sky.frequency[channels], [*header.declared_windows, *clear]).mean()
    crowded = bool(share > MAX_LINE_SHARE or len(channels) < MIN_CHANNELS)
    drift = Drift(
        cycles=facts.rows,
        neighbour_correlation=next(iter(facts.correlation), 0.0),
        levelled=crowded or not facts.whole_band or None,
        crowded=crowded or None,
    )
    model, found, baseline = _modelled(band, channels, drift, clear, header)
    unbiased = Unbiased(model, header.declared_windows + found.masked, settings.guard_width)
    axis = sky.frequency, np.full(size, sky.step), np.full(size, np.nan)
    radiometer = band.t_sys / np.sqrt(1e9 * sky.step * facts.board.t_effective)
    steady = unbiased.steady_baseline()
    arrays = SpectrumArrays.of(
        dict(ModelArrays.holding(model, None, channels, axis).by_name)
        | unbiased_arrays(unbiased, steady, channels, size)
        | {"radiometer": radiometer, "t_sys": band.t_sys, "off_spectrum": band.off}
    )
    for suffix, factor in scale_factors(settings, facts.board.beams).items():
        scaled = factor * arrays.unbiased, factor * arrays.unbiased_err
        arrays = arrays.updated(**on_scale(suffix, *scaled))
    no_null, seconds = np.full(len(channels), np.nan), facts.board.t_on_s + facts.board.t_off_s
    return arrays, Board(
        **vars(facts.board),
        search=found,
        baseline=replace(
            baseline, size=checks.baseline_size(unbiased, steady), response=response([unbiased])
        ),
        drift=drift,
        noise=Noise(
            unbiased=MethodNoise(
                achieved_k=line_free_scatter(unbiased.values, unbiased.in_windows),
                expected_k=finite_median(radiometer),
                median_error_k=finite_median(unbiased.error),
            )
        ),
        checks=checks.check(unbiased, no_null, radiometer[channels], settings.max_line_width),
        reference=report_reference(unbiased, unbiased, [model], [], seconds)[0],
        lines=[],
    )


def _clear_windows(sky: SkySpectrum, windows: Sequence[Window]) -> list[Window]:
    """Those in which this spectrum has a line of either sign, by its chi-square."""
    squares = (sky.values / sky.error) ** 2
    within = (squares[inside(sky.frequency, [own]) & np.isfinite(squares)] for own in windows)
    chances = (chdtrc(len(own), own.sum()) for own in within)
    return [window for window, chance in zip(windows, chances, strict=True) if chance < UNLIKELY]


def _modelled(
    band: PositionBand, channels: Ints, drift: Drift, clear: list[Window], header: Header
) -> tuple[Difference, Search, Baseline]:
    """The drift is gone. What is steady between the map and its reference is still to be learnt.

    Where lines leave too little for that, the cube's level and its `clear` windows stand.
    """
    settings, sky, facts = header.settings, band.spectrum, band.facts
    order = None if drift.levelled else settings.polynomial_order or 0
    model = sky.difference(np.array(facts.correlation), order)
    model = with_baseline(replace(model, cycles=facts.rows), header, drift)
    if drift.crowded:
        return model, Search(found=[], best_rejected=None, windows=clear, absorbed=None), Baseline()
    if model.learns_baseline:
        model = with_off(model, band.off[channels], header.observation.chopped)
    limits = settings.false_alarm, settings.max_line_width, header.is_unbinned
    (model,), found, baselines = searched_together([model], header.declared_windows, *limits)
    return model, found, describe_baseline([model], baselines.sure_parts())
