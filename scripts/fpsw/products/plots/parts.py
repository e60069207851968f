"""The figures of a map's parts: its boards and rows, or the maps of a target."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fpsw.arrays import Floats, Ints
from fpsw.facts.cube import CubeBoard, CubeTile
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import Sheet
from fpsw.results.cube import MapCube

SOUND, MENDED = canvas.COLOURS["unbiased"], canvas.COLOURS["baseline"]
MOST_NAMES = 24
TIME = "Time from the start of the scan (s)"


def part_figures(sheet: Sheet, cube: MapCube) -> None:
    if rows := cube.row_noise():
        sheet.save(_board_noise(*rows), "board_noise", ", noise of each board against time")
        if "row_strain" in cube.data:
            boards = [own for band in cube.cube.bands for own in band.boards]
            axes = _boards_and_rows(boards, *rows[:2], cube.data["row_strain"].values)
            sheet.save(axes, "parts", ", each board and row against the others")
    if tiles := [own for band in cube.cube.bands for own in band.tiles]:
        sheet.save(_tiles(tiles), "parts", ", each map against the others")


def _by_row(
    axes: list[Axes],
    boards: Ints,
    time: Floats,
    values: Floats,
    cmap: str,
    span: tuple[float, float],
) -> None:
    """On a panel and its colour bar. `time` and `values` are (board, row)."""
    moments = np.linspace(np.nanmin(time), np.nanmax(time), 500)
    image = np.full((np.ptp(boards) + 1, len(moments)), np.nan)
    for board, when, by_row in zip(boards - boards.min(), time, values, strict=True):
        image[board] = by_row[np.nanargmin(np.abs(when[:, None] - moments), axis=0)]
    extent = 0, moments[-1] - moments[0], boards.min() - 0.5, boards.max() + 0.5
    canvas.picture(axes[0], image, extent, cmap, *span)
    canvas.colour_bar(axes[1], cmap, *span)


def _by_board(panel: Axes) -> None:
    panel.set_ylabel("Board")
    panel.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def _noise_panels(figure: Figure) -> list[Axes]:
    panel, bar = canvas.grid(figure, [7.4, 0.12], [3.2], (0.1, 0), right=0.8)
    panel.set_xlabel(TIME)
    _by_board(panel)
    canvas.as_colour_bar(bar, "Noise of a channel in 1 s (K)")
    return [panel, bar]


def _board_noise(boards: Ints, time: Floats, noise: Floats) -> list[Axes]:
    axes, usual = list(canvas.blank(_noise_panels)), float(np.nanmedian(noise))
    span = (
        min(0.8 * usual, float(np.nanmin(noise))),
        float(np.clip(np.nanmax(noise), 1.2 * usual, 3 * usual)),
    )
    _by_row(axes, boards, time, noise, "cividis", span)
    return axes


def _part_panels(figure: Figure) -> list[Axes]:
    gains, rows, bar = canvas.grid(figure, [1.9, 5.3, 0.12], [3.2], (0.25, 0), right=0.8, top=0.7)
    _by_board(gains)
    gains.set_xlabel("Gain, over the usual")
    rows.set_xlabel(TIME)
    rows.tick_params(labelleft=False, left=False)
    canvas.as_colour_bar(bar, "Difference, over the most allowed")
    return [gains, rows, bar]


def _boards_and_rows(
    facts: list[CubeBoard], boards: Ints, time: Floats, strain: Floats
) -> list[Axes]:
    gains, *rows = axes = list(canvas.blank(_part_panels))
    _by_row(rows, boards, time, strain, "RdBu_r", (0, 2))
    rows[0].set_title("Rows and references (red: contradicted; grey: not compared)")
    known = [own for own in facts if own.gain is not None]
    for own in known:
        colour = SOUND if own.scale == 1 else MENDED
        gains.errorbar(own.gain or 0, own.board, xerr=own.gain_err, fmt="o", ms=4, color=colour)
    gains.axvline(1, color="0.6", zorder=0)
    gains.set(
        xlim=_around(1, np.array([own.gain for own in known], float), 0.2),
        ylim=rows[0].get_ylim(),
        title="Gains (red: corrected)" if known else "No gain was measured",
    )
    return axes


def _tile_panels(figure: Figure) -> list[Axes]:
    scale, place = canvas.grid(figure, [8.0], [1.8, 1.8], (0, 0.15), bottom=1.1)
    scale.set_ylabel("Scale, over the others'")
    scale.tick_params(labelbottom=False)
    place.set_ylabel("Offset (arcsec)")
    return [scale, place]


def _tiles(tiles: list[CubeTile]) -> list[Axes]:
    scale, place = axes = list(canvas.blank(_tile_panels))
    along, step = np.arange(len(tiles)), 1 + len(tiles) // MOST_NAMES
    gain, gain_err, east, north, error = np.array(
        [(t.gain, t.gain_err, t.east_arcsec, t.north_arcsec, t.offset_err_arcsec) for t in tiles],
        float,
    ).T
    scale.errorbar(along, gain, gain_err, fmt="o", ms=4, color=SOUND)
    for aside, values, name in ((-0.08, east, "East"), (0.08, north, "North")):
        colour = canvas.COLOURS["conventional" if name == "East" else "godec"]
        place.errorbar(along + aside, values, error, fmt="o", ms=4, color=colour)
        canvas.corner(place, name, colour, right=name == "North")
    for panel, usual, values, least in ((scale, 1, gain, 0.2), (place, 0, [*east, *north], 2.0)):
        panel.axhline(usual, color="0.6", zorder=0)
        panel.set(xlim=(-0.5, len(tiles) - 0.5), ylim=_around(usual, values, least))
        panel.set_xticks(
            along[::step], [own.name for own in tiles[::step]], rotation=30, ha="right"
        )
    return axes


def _around(usual: float, values: ArrayLike, least: float) -> tuple[float, float]:
    """Limits that hold the values, and are at least so far from the usual one."""
    reach = max(least, 1.3 * float(np.nanmax(np.abs(np.append(values, usual) - usual))))
    return usual - reach, usual + reach
