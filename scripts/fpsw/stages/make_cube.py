"""For a map: grid its dumps into a cube, with maps of each line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.effects import without_velocities
from fpsw.errors import FpswError
from fpsw.facts.cube import CubeFacts
from fpsw.facts.lines import Line
from fpsw.findings.maps import LINES_FILL_CUBE
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding
from fpsw.method.maps.band import BandCube, Search, band_cube
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.emission import line_windows
from fpsw.method.maps.gridding import Pixels
from fpsw.method.numerics.windows import inside, is_centred_in, overlaps_any
from fpsw.readers.scan import Loads, Scan
from fpsw.results.combined import BandArrays, CombinedSpectrum, Rest
from fpsw.results.cube import MapCube
from fpsw.results.header import Header
from fpsw.results.velocities import velocities, velocity_system
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.area import area_of
from fpsw.stages.raw.map_boards import map_boards
from fpsw.stages.raw.map_dumps import MappedBoard
from fpsw.stages.reports import cube_reports, map_checks
from fpsw.stages.reports.board_checks import MAX_LINE_SHARE
from fpsw.stages.reports.cube_reports import NamedWindow, ReportedBand
from fpsw.stages.reports.tuned import Expected, expected_in, unseen

PIXELS_A_BEAM = 3


def make_cube(
    scan: Scan, loads: Loads, average: CombinedSpectrum, settings: Settings, threads: int = 1
) -> MapCube:
    """`cube` (channel, y, x) in K, in the frame of the spectrum, with its errors and moment maps.

    The raw dumps are read one board at a time. `average` gives the bands, and the lines that are
    known already. docs/method/maps.md has the method.
    """
    header = replace(average.header, findings=[]).using(settings, table.CUBE_KEYS)
    area, label = area_of(scan, settings), header.observation.label
    if not area:
        raise FpswError(
            f"{label}: the dumps that are left cover no area of three beams a side, so "
            "there is no map. Loosen the flags, check `beam`, or set `cube: false`."
        )
    read = map_boards(scan, loads, area, settings, threads)
    boards = read.mapped
    findings = [one for one in read.header.findings if one.code == BOARD_LEFT_OUT.code]
    beams = {number: read.facts[number].beam_arcsec or np.nan for number in boards}
    dumps = (mapped.board.dumps for mapped in boards.values())
    offset = np.concatenate([board.offset[board.mapped] for board in dumps])
    beam, size = min(beams.values()), settings.pixel_size or min(beams.values()) / PIXELS_A_BEAM
    if size > beam:
        raise FpswError(
            f'{label}: `pixel_size: {size:g}` is wider than the beam of {beam:.3g}". '
            "Give it in arcsec, or leave it out for a third of the beam."
        )
    pixels, bands, checks = Pixels.around(offset, size), [], []
    for number, averaged in enumerate(average.facts.bands, 1):
        within = _in_band(boards, averaged.range_ghz)
        frequency, step = _frequencies(within, average.arrays(number))
        axes = Axes(frequency, step, pixels, max(beams[board] for board in within))
        band, made = _band(within, axes, number, average, header)
        checks.append(own := map_checks.of_boards(within, made, read.facts, band.facts))
        bands.append(replace(band, facts=own.facts, findings=own.findings + band.findings))
    findings += map_checks.of_sampling(pixels, offset, beam) + cube_reports.band_findings(bands)
    return MapCube(
        header=header.with_findings(findings),
        data=cube_reports.cube_dataset(bands, pixels).merge(map_checks.joined_rows(checks)),
        frame=header.observation.frame_name,
        fingerprints=sorted(str(read.facts[number].fingerprint) for number in boards),
        cube=CubeFacts(
            pixel_arcsec=size,
            bands=[band.facts for band in bands],
            axes=settings.cube_axes,
            velocities=str(velocity_system(header)),
        ),
    )


def _in_band(boards: Mapping[int, MappedBoard], band: Window) -> dict[int, MappedBoard]:
    axes = {number: mapped.board.channels.frequency for number, mapped in boards.items()}
    return {n: boards[n] for n, axis in axes.items() if axis[0] < band[1] and band[0] < axis[-1]}


def _frequencies(boards: Mapping[int, MappedBoard], average: BandArrays) -> tuple[Floats, float]:
    """The even grid of the average, wherever it or any board has data."""
    grid, step = average.frequency, float(average.width[0])
    axes = [grid, *(mapped.board.channels.frequency for mapped in boards.values())]
    return grid[0] + step * np.unique(np.rint((np.concatenate(axes) - grid[0]) / step)), step


def _band(
    mapped: Mapping[int, MappedBoard],
    axes: Axes,
    number: int,
    average: CombinedSpectrum,
    header: Header,
) -> tuple[ReportedBand, BandCube]:
    rest, lines = average.rests[number - 1], average.facts.lines_in(number)
    kept, findings = _kept(axes.frequency, rest, number, header)
    if fault := cube_reports.too_large(axes.pixels, int(kept.sum())):
        raise FpswError(f"{header.observation.label}: {fault}")
    measured = [line.window_ghz for line in lines if line.origin == "declared"]
    declared = [window for window in header.declared_windows if overlaps_any(window, measured)]
    known = list(average.facts.bands[number - 1].search.windows)
    expected = expected_in(axes.frequency, header)
    search = Search(
        known=declared + known,
        expected=[line.window for line in expected.tuned],
        order=header.settings.polynomial_order or 0,
        false_alarm=header.settings.false_alarm,
    )
    boards = [board.board for board in mapped.values()]
    made = band_cube(boards, axes, kept, search)
    windows = line_windows(made.found.parts, declared, known)
    windows += [line.window for line in unseen(expected, windows)]
    named = [_named(window, lines, expected) for window in windows]
    band = cube_reports.report_band(
        made.cube, made.found, number, named, rest, header, made.conventional
    )
    if made.line_share > MAX_LINE_SHARE:
        findings.append(LINES_FILL_CUBE(share=made.line_share))
    return replace(band, findings=findings + band.findings), made


def _named(window: Window, lines: Sequence[Line], expected: Expected) -> NamedWindow:
    """By a line of the spectrum, by the tuning, or by the most prominent listed line."""
    listed = sorted(expected.places, key=lambda place: -place.transition.prominence)
    known = [NamedWindow(w, n.name, n.own_rest_ghz) for n in lines for w in n.windows]
    known += [NamedWindow(line.window, line.name, line.rest_frequency) for line in expected.tuned]
    known += [NamedWindow((p.ghz, p.ghz), p.transition.name, p.transition.ghz) for p in listed]
    met = (n for n in known if (n.name or n.rest_ghz) and is_centred_in(n.window, [window]))
    return replace(next(met, NamedWindow(window)), window=window)


def _kept(
    frequency: Floats, rest: Rest, number: int, header: Header
) -> tuple[Bools, list[Finding]]:
    """The channels within `cube_velocities`."""
    wanted = header.settings.cube_velocities
    if not (wanted and rest.ghz):
        return np.ones(len(frequency), bool), without_velocities(header.settings, number)
    velocity = velocities(frequency, rest.ghz, header)
    if (kept := inside(velocity, [wanted])).sum() < 2:
        raise FpswError(
            f"{header.observation.label}: `cube_velocities: {list(wanted)}` holds under two "
            f"channels of band {number}, which runs from {velocity[-1]:.0f} to {velocity[0]:.0f} "
            "km/s. Give a range within that."
        )
    return kept, []
