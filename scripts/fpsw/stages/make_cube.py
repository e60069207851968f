"""For a map: grid its dumps into a cube, with a moment-0 map of each line."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Ints, State, Window
from fpsw.datasets.cut import series_of, usable_parts
from fpsw.datasets.layout import Stored, board_arrays, inherit, label, variable
from fpsw.datasets.stored_model import stored_difference
from fpsw.errors import FpswError
from fpsw.facts.board import Board as BoardFacts
from fpsw.facts.board import read_boards
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Band, Combined
from fpsw.facts.cube import Cube, CubeBand, CubeSource, MappedLine
from fpsw.facts.lines import Line, read_declared
from fpsw.method.maps.band import BandCube, Board, Layout, band_cube
from fpsw.method.maps.coverage import in_map
from fpsw.method.maps.gridding import Pixels, gridded_beam
from fpsw.method.maps.sky import Dumps
from fpsw.method.prepare.gaps import filled
from fpsw.settings.model import Settings
from fpsw.stages import table

PIXELS_A_BEAM = 3
MAX_VOXELS = 2 * 10**8
MUCH_SOURCE = 0.5  # of the map's dumps
WIDEST_HOLE = 0.35  # beams
MAX_SCATTER = 1.2


def make_cube(
    x: xr.Dataset, spectrum: xr.Dataset, average: xr.Dataset, settings: Settings
) -> xr.Dataset:
    attrs = inherit(average, settings.dump(table.CUBE.settings))
    facts, combined = read_boards(BoardFacts, spectrum.attrs), read(Combined, average.attrs)
    beams = {board: own.beam_arcsec for board, own in facts.items() if own.beam_arcsec}
    boards = {board: _board(x, spectrum, board) for board in beams}
    mapped = [own.offset[in_map(own.offset, beams[board])] for board, own in boards.items()]
    if not sum(map(len, mapped)):
        raise FpswError(
            f"{label(attrs)}: the dumps that are left cover no area of three beams a side, so "
            "there is no map. Loosen the flags, check `beam`, or set `cube: false`."
        )
    offset, beam = np.concatenate(mapped), min(beams.values())
    size = settings.pixel_size or beam / PIXELS_A_BEAM
    _check_size(offset, size, beam, average.sizes["channel"], attrs)
    pixels = Pixels.around(offset, size)

    cubes, bands, warnings = [], [], []
    hole = pixels.widest_hole(offset, 1.5 * beam)
    if hole > WIDEST_HOLE * beam:
        warnings.append(
            f'The map is undersampled: beside the source, a pixel is {hole:.2g}" from the nearest '
            "dump. Fluxes and positions in the cube suffer from that; the spectrum does not."
        )
    for number, band in enumerate(combined.bands, 1):
        channels = average["band"].values == number
        frequency, width = (average[name].values[channels] for name in ("frequency", "width"))
        layout = Layout(frequency, float(width[0]), pixels, max(beams[b] for b in band.boards))
        lines = [line for line in combined.lines if line.band == number]
        cubes.append(
            band_cube([boards[b] for b in band.boards], layout, _windows(attrs, lines, band))
        )
        bands.append(_described(cubes[-1], number, layout.beam, lines))
        warnings += _complaints(bands[-1], len(combined.bands) > 1)

    kept = {key: attrs[key] for key in ("observation", "settings", "input_files", "frame")}
    described = {"warnings": warnings, "cube": Cube(pixel_arcsec=size, bands=bands)}
    return _dataset(cubes, pixels, average).assign_attrs(plain(kept | described))


def _board(x: xr.Dataset, spectrum: xr.Dataset, board: int) -> Board:
    arrays = board_arrays(x, board)
    model, channels = stored_difference(board_arrays(spectrum, board), spectrum.attrs, board)
    dumps = usable_parts(arrays, near=True)[0]
    offset = np.column_stack([arrays["dx"], arrays["dy"]])[dumps]
    read_dumps = partial(_dumps, arrays, dumps, channels, offset)
    return Board(read_dumps, model, arrays["state"][dumps] == State.OFF, offset)


def _dumps(arrays: Stored, dumps: Ints, channels: Ints, offset: Floats) -> Dumps:
    series, time = series_of(arrays, arrays["Y"], dumps, channels), arrays["time"][dumps]
    time = time if np.isfinite(time).all() else np.cumsum(series.exposure)
    kelvin = filled(series) * -series.t_scale
    return Dumps(kelvin, series.valid, series.weight, series.pair, offset, time)


def _check_size(offset: Floats, size: float, beam: float, channels: int, attrs: Any) -> None:
    east, north = np.ptp(offset, axis=0) / size + 1
    if size > beam:
        raise FpswError(
            f'{label(attrs)}: `pixel_size: {size:g}` is wider than the beam of {beam:.3g}". '
            "Give it in arcsec, or leave it out for a third of the beam."
        )
    if east * north * channels > MAX_VOXELS:
        raise FpswError(
            f"{label(attrs)}: a cube of {east:.0f} x {north:.0f} pixels and {channels} channels is "
            "too large. Raise `bin` or `pixel_size`, or set `cube: false`."
        )


def _windows(attrs: Mapping[str, Any], lines: list[Line], band: Band) -> list[Window]:
    """As the boards protected them, which may be wider than they were measured."""
    given = [entry.window for entry in read_declared(attrs)]
    declared = [line.window_ghz for line in lines if line.window_ghz in given]
    return declared + list(band.search.windows)


def _described(cube: BandCube, number: int, beam: float, lines: list[Line]) -> CubeBand:
    def scatter(values: Floats) -> float:
        own = values[..., cube.empty]
        return float(np.sqrt(np.nanmean(own**2))) if np.isfinite(own).any() else np.nan

    def name(window: Window) -> str | None:
        own = (line for line in lines if window[0] < np.mean(line.window_ghz) < window[1])
        return next((line.name for line in own if line.name), None)

    return CubeBand(
        number=number,
        beam_arcsec=gridded_beam(beam),
        source_share=cube.source_share,
        scatter_over_error=scatter(cube.values / cube.error),
        sources=[
            CubeSource(
                dx_arcsec=own.east, dy_arcsec=own.north, frequency_ghz=own.centre, snr=own.snr
            )
            for own in cube.sources
        ],
        lines=[
            MappedLine(
                window_ghz=own.window,
                name=name(own.window),
                median_error_k_km_s=float(np.ma.median(np.ma.masked_invalid(own.error))),
                scatter_k_km_s=scatter(own.values),
                conventional_scatter_k_km_s=scatter(own.conventional),
            )
            for own in cube.moments
        ],
    )


def _complaints(band: CubeBand, of_several: bool) -> list[str]:
    said = []
    if band.source_share > MUCH_SOURCE:
        said.append(
            f"The source fills too much of the map: {band.source_share:.0%} of the dumps are on or "
            "near it, which leaves little sky to learn the level and the drift from. Emission that "
            "reaches the rest is taken from every pixel."
        )
    if band.scatter_over_error > MAX_SCATTER:
        said.append(
            f"Empty voxels scatter {band.scatter_over_error:.1f} times their errors. Faint "
            "emission may fill the map, or the drift is not low-rank."
        )
    return [f"Band {band.number}: " * of_several + own for own in said]


def _dataset(cubes: list[BandCube], pixels: Pixels, average: xr.Dataset) -> xr.Dataset:
    arrays = {
        "cube": np.concatenate([own.values for own in cubes]),
        "cube_err": np.concatenate([own.error for own in cubes]),
    }
    if moments := [moment for own in cubes for moment in own.moments]:
        arrays["moment0"] = np.array([own.values for own in moments])
        arrays["moment0_err"] = np.array([own.error for own in moments])
        arrays["moment0_conventional"] = np.array([own.conventional for own in moments])
    data = {name: variable(name, values) for name, values in arrays.items()}
    data |= {name: average.variables[name] for name in ("frequency", "width", "band")}
    return xr.Dataset(data, {"x": variable("x", pixels.east), "y": variable("y", pixels.north)})
