"""For a map: grid its dumps into a cube, with maps of each line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Bools, Floats, Window
from fpsw.datasets.cubes import onto_axes
from fpsw.datasets.layout import each_board, inherit, label, variable
from fpsw.datasets.stored_model import polynomial_order
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, read_boards
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.facts.cube import Cube
from fpsw.facts.lines import Line, read_declared
from fpsw.method.maps.band import Search, band_cube
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.emission import line_windows
from fpsw.method.maps.gridding import Pixels
from fpsw.method.numerics.windows import inside, is_centred_in
from fpsw.products.rest import Rest, rests, to_lsrk_of
from fpsw.readers.scan import Scan
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.aiming import Unusable
from fpsw.stages.raw.area import Area, area_of
from fpsw.stages.raw.map_dumps import MappedBoard, mapped_board
from fpsw.stages.reports import cube_reports, map_warnings
from fpsw.stages.reports.cube_reports import NamedWindow, ReportedBand
from fpsw.stages.reports.expected import Expected, expected_in, unseen
from fpsw.stages.reports.idle import no_effect

PIXELS_A_BEAM = 3
_KEPT = ("observation", "settings", "input_files", "frame", "declared_lines")


def make_cube(scan: Scan, loads: xr.Dataset, average: xr.Dataset, settings: Settings) -> xr.Dataset:
    """`cube` (channel, y, x) in K, in the frame of the spectrum, with its errors and moment maps.

    The raw dumps are read one board at a time. `average` gives the bands, and the lines that are
    known already. docs/method/maps.md has the method.
    """
    attrs = inherit(average, settings.dump(table.CUBE_KEYS))
    attrs["warnings"] = []
    area = area_of(scan, settings)
    boards = _boards(scan, area, loads, attrs, settings) if area else {}
    if not (area and boards):
        raise FpswError(
            f"{label(attrs)}: the dumps that are left cover no area of three beams a side, so "
            "there is no map. Loosen the flags, check `beam`, or set `cube: false`."
        )
    binned = read_boards(BinnedBoard, loads.attrs)
    beams = {number: binned[number].beam_arcsec or np.nan for number in boards}
    offset = np.concatenate(
        [own.board.dumps.offset[own.board.dumps.mapped] for own in boards.values()]
    )
    beam, size = min(beams.values()), settings.pixel_size or min(beams.values()) / PIXELS_A_BEAM
    if size > beam:
        raise FpswError(
            f'{label(attrs)}: `pixel_size: {size:g}` is wider than the beam of {beam:.3g}". '
            "Give it in arcsec, or leave it out for a third of the beam."
        )
    pixels, bands = Pixels.around(offset, size), []
    for number, rest in enumerate(rests(average.attrs), 1):
        own = _in_band(boards, average, number)
        axes = Axes(*_frequencies(own, average, number), pixels, max(beams[n] for n in own))
        band = _band(own, axes, number, rest, attrs, settings)
        facts = map_warnings.board_facts(own, {n: binned[n].name for n in own})
        band.warnings.extend(map_warnings.of_boards(facts, own))
        bands.append(replace(band, facts=replace(band.facts, boards=facts)))

    warnings = attrs["warnings"] + map_warnings.of_sampling(pixels, offset, beam)
    described = {
        "warnings": warnings + cube_reports.band_warnings(bands),
        "fingerprints": sorted(str(binned[number].fingerprint) for number in boards),
        "cube": Cube(
            pixel_arcsec=size,
            bands=[band.facts for band in bands],
            axes=settings.cube_axes,
            velocities=cube_reports.velocity_system(attrs),
        ),
    }
    data = cube_reports.cube_dataset(bands, pixels).merge(_rows(boards))
    return data.assign_attrs(plain({key: attrs[key] for key in _KEPT if key in attrs} | described))


def _boards(
    scan: Scan, area: Area, loads: xr.Dataset, attrs: dict[str, Any], settings: Settings
) -> dict[int, MappedBoard]:
    if settings.cube_axes == "galactic" and None in map(attrs["observation"].get, ("ra", "dec")):
        raise FpswError(
            f"{label(attrs)}: `cube_axes: galactic` needs the source's position, which the data "
            "lack. Leave the setting out."
        )
    turn, boards = onto_axes(attrs["observation"], settings.cube_axes), {}
    # Its own warnings were given when the spectrum was calibrated.
    context: dict[str, Any] = attrs | {"warnings": [], "load": loads.attrs["load"]}
    for number, load in each_board(loads):
        try:
            if mapping := area.boards.get(number):
                own = mapped_board(scan, number, mapping, load, settings.for_board(number), context)
                dumps = replace(own.board.dumps, offset=own.board.dumps.offset @ turn)
                boards[number] = replace(own, board=replace(own.board, dumps=dumps))
        except Unusable as fault:
            attrs["warnings"].append(f"Board {number} is left out. {fault}")
    return boards


def _in_band(
    boards: Mapping[int, MappedBoard], average: xr.Dataset, number: int
) -> dict[int, MappedBoard]:
    low, high = read(Combined, average.attrs).bands[number - 1].range_ghz
    axes = {board: own.board.channels.frequency for board, own in boards.items()}
    return {board: boards[board] for board, own in axes.items() if own[0] < high and low < own[-1]}


def _frequencies(
    boards: Mapping[int, MappedBoard], average: xr.Dataset, number: int
) -> tuple[Floats, float]:
    """The even grid of the average, wherever it or any board has data."""
    rows = average["band"].values == number
    grid, step = average["frequency"].values[rows], float(average["width"].values[rows][0])
    axes = [grid, *(own.board.channels.frequency for own in boards.values())]
    return grid[0] + step * np.unique(np.rint((np.concatenate(axes) - grid[0]) / step)), step


def _band(
    boards: Mapping[int, MappedBoard],
    axes: Axes,
    number: int,
    rest: Rest,
    attrs: dict[str, Any],
    settings: Settings,
) -> ReportedBand:
    kept = _kept(axes.frequency, rest, number, attrs, settings)
    if fault := cube_reports.too_large(axes.pixels, int(kept.sum())):
        raise FpswError(f"{label(attrs)}: {fault}")
    combined = read(Combined, attrs)
    lines = [line for line in combined.lines if line.band == number]
    given = [entry.window for entry in read_declared(attrs)]
    declared = [line.window_ghz for line in lines if line.window_ghz in given]
    known = list(combined.bands[number - 1].search.windows)
    expected = expected_in(axes.frequency, attrs, to_lsrk_of(attrs))
    search = Search(
        known=declared + known,
        expected=[line.window for line in expected.tuned],
        order=polynomial_order(attrs) or 0,
        false_alarm=attrs["settings"]["false_alarm"],
    )
    made = band_cube([own.board for own in boards.values()], axes, kept, search)
    windows = line_windows(made.found.parts, declared, known)
    windows += [line.window for line in unseen(expected, windows)]

    named = [_named(window, lines, expected) for window in windows]
    band = cube_reports.report_band(
        made.cube, made.found, number, named, rest, attrs, made.conventional
    )
    own = [each.board for each in boards.values()]
    band.warnings[:0] = map_warnings.of_sky(own, made.skies)
    band.warnings[:0] = map_warnings.of_windows(made.line_share)
    referenced = all(board.dumps.referenced for board in own)
    return replace(band, facts=replace(band.facts, referenced=referenced))


def _named(window: Window, lines: Sequence[Line], expected: Expected) -> NamedWindow:
    """By a line of the spectrum, by the tuning, or by the most prominent listed line."""
    listed = sorted(expected.places, key=lambda own: -own[0].prominence)
    known = [NamedWindow(own.window_ghz, own.name, own.rest_frequency_ghz) for own in lines]
    known += [NamedWindow(own.window, own.name, own.rest_frequency) for own in expected.tuned]
    known += [NamedWindow((ghz, ghz), line.name, line.ghz) for line, ghz in listed]
    met = (
        own for own in known if (own.name or own.rest_ghz) and is_centred_in(own.window, [window])
    )
    return replace(next(met, NamedWindow(window)), window=window)


def _kept(
    frequency: Floats, rest: Rest, number: int, attrs: dict[str, Any], settings: Settings
) -> Bools:
    if settings.cube_velocities and rest.ghz:
        velocity = cube_reports.velocities(frequency, rest.ghz, attrs)
        if (kept := inside(velocity, [settings.cube_velocities])).sum() < 2:
            raise FpswError(
                f"{label(attrs)}: `cube_velocities: {list(settings.cube_velocities)}` holds under "
                f"two channels of band {number}, which runs from {velocity[-1]:.0f} to "
                f"{velocity[0]:.0f} km/s. Give a range within that."
            )
        return kept
    if settings.cube_velocities:
        why = f"band {number} has no rest frequency. Set `rest_frequency`"
        attrs["warnings"].append(no_effect("cube_velocities", why))
    return np.ones(len(frequency), bool)


def _rows(boards: Mapping[int, MappedBoard]) -> xr.Dataset:
    """Each board's noise against time."""
    time, noise = np.full(
        (2, len(boards), max(len(own.row_variance) for own in boards.values())), np.nan
    )
    for place, own in enumerate(boards.values()):
        dumps, count = own.board.dumps, len(own.row_variance)
        time[place, :count] = np.bincount(dumps.row, dumps.time) / np.bincount(dumps.row)
        noise[place, :count] = np.sqrt(np.median(own.board.channels.broad) * own.row_variance)
    rows = {"row_time": variable("row_time", time), "row_noise": variable("row_noise", noise)}
    return xr.Dataset(
        rows, {"board": ("board", list(boards), {"units": "1", "long_name": "spectrometer board"})}
    )
