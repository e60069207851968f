"""For a map: grid its dumps into a cube, with maps of each line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.effects import without_velocities
from fpsw.errors import FpswError
from fpsw.facts.cube import CubeFacts
from fpsw.findings.maps import LINES_FILL_CUBE
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding
from fpsw.method.combine.stacking import bands
from fpsw.method.maps.band import BandCube, Search, band_cube
from fpsw.method.maps.bridging import bridge_gaps, with_short_gaps
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.mosaic import common_frequencies
from fpsw.method.maps.volume import PIXELS_A_BEAM, Footprint, pixel_sizes
from fpsw.method.numerics.windows import inside
from fpsw.readers.scan import Loads, Scan
from fpsw.results.combined import CombinedSpectrum, rest_of
from fpsw.results.cube import MapCube
from fpsw.results.header import Header
from fpsw.results.velocities import velocities, velocity_system
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.cube_spectrum import PositionBand, position_spectra
from fpsw.stages.raw.area import Area, area_of
from fpsw.stages.raw.boards import bin_size
from fpsw.stages.raw.map_boards import MapBoards, map_boards
from fpsw.stages.raw.map_dumps import MappedBoard
from fpsw.stages.reports import cube_reports, cube_size, map_checks
from fpsw.stages.reports.band_names import expected_rest
from fpsw.stages.reports.board_checks import MAX_LINE_SHARE
from fpsw.stages.reports.cube_reports import ReportedBand
from fpsw.stages.reports.declared import with_declared_lines
from fpsw.stages.reports.position import position_band
from fpsw.stages.reports.tuned import expected_in

CUTOUT = 4  # beams on each side of the spectrum's position, that are gridded with `cube: false`


@dataclass(frozen=True)
class _Gridded:
    """One band, before its lines are measured."""

    made: BandCube
    mapped: Mapping[int, MappedBoard]
    whole_band: bool
    findings: list[Finding]


def make_cube(
    scan: Scan, loads: Loads, average: CombinedSpectrum | None, settings: Settings, threads: int = 1
) -> MapCube:
    """`cube` (channel, y, x) in K, in the frame of the data, with its errors and moment maps.

    A map without references brings its `average`, whose lines are known already. One with them
    takes its spectrum from this cube. docs/method/maps.md has the method.
    """
    if not (area := area_of(scan, settings)):
        raise FpswError(
            f"{scan.observation.label}: the dumps that are left cover no area of three beams a "
            "side, so there is no map. Check `beam`, and whether the scan was cut short."
            + " Or set `cube: false`."
            * bool(average)
        )
    _refuse_if_too_large(scan, area, settings)
    read = map_boards(scan, loads, area, settings, threads)
    header = _header(read, average, settings)
    by_band = _by_band(read.mapped)
    grids, findings = _pixels(read, by_band, settings)
    gridded = [
        _gridded(read, boards, pixels, number, average, header)
        for number, (boards, pixels) in enumerate(zip(by_band, grids, strict=True), 1)
    ]
    positions: Sequence[PositionBand | None] = [None] * len(gridded)
    if not average:
        positions = [
            position_band(own.made, read, list(own.mapped), own.whole_band) for own in gridded
        ]
        _, average = position_spectra(positions, header, Settings())
    bands = [
        _reported(band, position, number, average, header)
        for number, (band, position) in enumerate(zip(gridded, positions, strict=True), 1)
    ]
    checks = [
        map_checks.of_boards(own.mapped, own.made, read.facts, band.facts)
        for own, band in zip(gridded, bands, strict=True)
    ]
    bands = [
        replace(band, facts=own.facts, findings=own.findings + band.findings)
        for own, band in zip(checks, bands, strict=True)
    ]
    findings += cube_reports.band_findings(bands)
    return MapCube(
        header=header.with_findings(finding.in_part("cube") for finding in findings),
        data=cube_reports.cube_dataset(bands).merge(map_checks.joined_rows(checks)),
        frame=header.observation.frame_name,
        fingerprints=sorted(str(board.fingerprint) for board in read.facts.values()),
        cube=CubeFacts(
            pixel_arcsec=grids[0].size,
            bands=[band.facts for band in bands],
            axes=settings.cube_axes,
            velocities=str(velocity_system(header)),
            cutout=None if settings.cube else True,
        ),
    )


def _header(read: MapBoards, average: CombinedSpectrum | None, settings: Settings) -> Header:
    """A spectrum that came first has said all but which boards the cube lacks."""
    if average:
        lacking = [own for own in read.header.findings if own.code == BOARD_LEFT_OUT.code]
        return replace(average.header, findings=lacking).using(settings, table.CUBE_KEYS)
    resolved = {*table.BIN.settings, *table.HOT.settings, *table.X.settings}
    header = read.header.using(settings, set(table.CUBE.settings) - resolved)
    bands = [mapped.board.channels.frequency for mapped in read.mapped.values()]
    return with_declared_lines(header, bands)


def _refuse_if_too_large(scan: Scan, area: Area, settings: Settings) -> None:
    """Before any board is read."""
    offset = np.concatenate([own.offset[own.mapped] for own in area.boards.values()])
    beam = min(aim.beam for stream in scan.streams.values() if (aim := stream.pointing))
    offset, axes = _wanted(offset, area.place, beam, settings), scan.frequency.values()
    bins, tuned = min(map(len, axes)) // bin_size(scan, settings), scan.observation.tuned_to_ghz
    spans = [(float(axis.min()), float(axis.max())) for axis in axes]
    channels = cube_size.fewest_channels(spans, bins, bool(tuned), settings)
    if fault := cube_size.too_large(
        Footprint.around(offset, beam), channels, len(offset), settings
    ):
        raise FpswError(f"{scan.observation.label}: {fault}")


def _wanted(offset: Floats, place: Floats, beam: float, settings: Settings) -> Floats:
    """Those of the dumps' offsets that the cube is to span."""
    return offset if settings.cube else offset[(np.abs(offset - place) < CUTOUT * beam).all(axis=1)]


def _pixels(
    read: MapBoards, by_band: Sequence[Mapping[int, MappedBoard]], settings: Settings
) -> tuple[list[Pixels], list[Finding]]:
    """Of each band."""
    dumps = (mapped.board.dumps for mapped in read.mapped.values())
    offset = np.concatenate([board.offset[board.mapped] for board in dumps])
    beams = [min(read.facts[number].beam_arcsec or np.nan for number in own) for own in by_band]
    sizes = pixel_sizes([settings.pixel_size or beam / PIXELS_A_BEAM for beam in beams])
    if (size := min(sizes)) > (beam := min(beams)):
        raise FpswError(
            f"{read.header.observation.label}: `pixel_size: {size:g}` is wider than the beam of "
            f'{beam:.3g}". Give it in arcsec, or leave it out for a third of the beam.'
        )
    offset = _wanted(offset, read.place, max(beams), settings)
    findings = map_checks.of_sampling(Pixels.around(offset, size), offset, beam)
    return [Pixels.around(offset, own) for own in sizes], findings


def _by_band(boards: Mapping[int, MappedBoard]) -> list[dict[int, MappedBoard]]:
    items = list(boards.items())
    groups = bands([mapped.board.channels.frequency for mapped in boards.values()])
    return [dict(items[index] for index in group) for group in groups]


def _axes(read: MapBoards, boards: Mapping[int, MappedBoard], pixels: Pixels) -> Axes:
    """The even grid of the board with the widest channels, wherever any has data."""
    beam, own = max(read.facts[number].beam_arcsec or np.nan for number in boards), []
    for channels in (mapped.board.channels for mapped in boards.values()):
        step = float(np.median(channels.width))
        anchor = channels.frequency[np.abs(channels.width - step).argmin()]
        places = np.rint((channels.frequency - anchor) / step)
        own.append(Axes(anchor + step * places, step, pixels, beam))
    return with_short_gaps(Axes(*common_frequencies(own), pixels, beam))


def _gridded(
    read: MapBoards,
    mapped: Mapping[int, MappedBoard],
    pixels: Pixels,
    number: int,
    average: CombinedSpectrum | None,
    header: Header,
) -> _Gridded:
    axes = _axes(read, mapped, pixels)
    expected, known = expected_in(axes.frequency, header), list(header.declared_windows)
    rest_ghz = expected_rest(axes.frequency, expected, header)
    if average and (spectral := cube_reports.table_of(average, axes)):
        rest_ghz = spectral[0].ghz
        known += [window for band in average.facts.bands for window in band.search.windows]
    kept, findings = _kept(axes.frequency, rest_ghz, number, header)
    if fault := cube_size.too_many_voxels(*pixels.shape[::-1], int(kept.sum())):
        raise FpswError(f"{header.observation.label}: {fault}")
    search = Search(
        known=[window for window in known if inside(axes.frequency, [window]).any()],
        expected=[line.window for line in expected.tuned],
        order=header.settings.polynomial_order or 0,
        false_alarm=header.settings.false_alarm,
        max_fwhm=header.settings.max_line_width,
        learns_baseline=header.settings.baseline == "auto",
    )
    boards = [board.board for board in mapped.values()]
    made = band_cube(boards, axes, kept, search)
    if made.line_share > MAX_LINE_SHARE:
        findings.append(LINES_FILL_CUBE(share=made.line_share))
    return _Gridded(made, mapped, bool(kept.all()), findings)


def _reported(
    band: _Gridded,
    position: PositionBand | None,
    number: int,
    average: CombinedSpectrum,
    header: Header,
) -> ReportedBand:
    made, axes = band.made, band.made.cube.axes
    span, tuning = (
        (axes.frequency[0], axes.frequency[-1]),
        expected_in(axes.frequency, header).tuning,
    )
    rest, lines = cube_reports.table_of(average, axes) or (rest_of(header, span, tuning), None)
    # Only now, as a spectrum leaves its flagged channels blank.
    interpolated, found = bridge_gaps(made.cube, made.found, header.settings.false_alarm)
    reported = cube_reports.report_band(
        made.cube, found, interpolated, number, lines, rest, header, made.conventional
    )
    facts, arrays = reported.facts, reported.by_channel
    if position:
        facts = replace(facts, position=position.facts)
        arrays = arrays.updated(
            position_spectrum=position.spectrum.values,
            position_spectrum_err=position.spectrum.error,
            t_sys=position.t_sys,
            off_spectrum=position.off,
        )
    findings = band.findings + reported.findings
    return replace(reported, facts=facts, by_channel=arrays, findings=findings)


def _kept(
    frequency: Floats, rest_ghz: float | None, number: int, header: Header
) -> tuple[Bools, list[Finding]]:
    """The channels within `cube_velocities`."""
    wanted = header.settings.cube_velocities
    if not (wanted and rest_ghz):
        return np.ones(len(frequency), bool), without_velocities(header.settings, number)
    velocity = velocities(frequency, rest_ghz, header)
    if (kept := inside(velocity, [wanted])).sum() < 2:
        raise FpswError(
            f"{header.observation.label}: `cube_velocities: {list(wanted)}` holds under two "
            f"channels of band {number}, which runs from {velocity[-1]:.0f} to {velocity[0]:.0f} "
            "km/s. Give a range within that."
        )
    return kept, []
