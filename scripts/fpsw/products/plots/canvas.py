"""Figures that are built once in a process and drawn on many times.

Making axes and ticks costs matplotlib more than drawing them, and every board and observation
has the same figures. A drawing must therefore set all of its limits and titles itself.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from fpsw.arrays import Bools, Floats
from fpsw.products.plots.raster import remember_ticks, write_png
from fpsw.products.summary import scale

COLOURS = {"unbiased": "#1b7f5c", "conventional": "#1f6fb4", "godec": "#d95f02", "raw": "#7a7a7a"}
COLOURS |= {"baseline": "#b2182b", "window": "#fdf3d8"}
NAMES = {"unbiased": "Unbiased", "conventional": "Conventional", "godec": "GoDec"}
NAMES["raw"] = "ON − OFF only"
POINTS_PER_WINDOW = 16
MILLIKELVIN_BELOW = 1.0  # K
MAX_PIXELS = 640  # along one side of an image
STYLE = {
    "figure.dpi": 128,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a fixed place spares measuring every tick label
    "axes.formatter.useoffset": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.0,
    "text.parse_math": False,  # names are text, whatever they hold
    "pdf.fonttype": 42,
}
Layout = Callable[..., Sequence[Axes]]


@dataclass(frozen=True)
class Sheet:
    """Where figures go, and what heads them."""

    folder: Path
    formats: Sequence[str]
    title: str
    scale: str  # of the temperatures

    def save(self, axes: Sequence[Axes], name: str, subtitle: str = "") -> None:
        figure = axes[0].get_figure(root=True)
        assert figure is not None
        height = figure.get_figheight()
        figure.suptitle(f"{self.title}{subtitle}", y=1 - 0.08 / height, fontsize=11)
        write_png(figure, self.folder / f"{name}.png")
        if "pdf" in self.formats:
            figure.savefig(self.folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})


def sheet(folder: Path, formats: Sequence[str], name: str, observation: Mapping[str, Any]) -> Sheet:
    mpl.rcdefaults()
    mpl.rcParams.update(STYLE)  # type: ignore[arg-type]
    folder.mkdir(parents=True, exist_ok=True)
    source = observation.get("source")
    title = f"{source}, {name}" if source and not name.startswith(source) else name
    title = title[:60] + " (simulated)" * bool(observation.get("simulated"))
    return Sheet(folder, formats, title, scale(observation).replace("_A", "ᴀ"))


def blank(layout: Layout, *options: Any) -> Sequence[Axes]:
    """The axes that `layout(figure, *options)` makes, with nothing drawn on them."""
    axes = _built(layout, *options)
    for panel in axes:
        drawn = (*panel.lines, *panel.collections, *panel.images, *panel.patches, *panel.texts)
        for artist in drawn:
            artist.remove()
    return axes


@lru_cache(maxsize=12)
def _built(layout: Layout, *options: Any) -> Sequence[Axes]:
    return layout(Figure(), *options)


def grid(
    figure: Figure,
    widths: Sequence[float],
    heights: Sequence[float],
    gaps: tuple[float, float],
    right: float = 0.2,
    top: float = 0.4,
) -> list[Axes]:
    """Panels row by row. All sizes are in inches."""
    left, bottom = 0.8, 0.55
    width = left + sum(widths) + gaps[0] * (len(widths) - 1) + right
    height = bottom + sum(heights) + gaps[1] * (len(heights) - 1) + top
    width, height = (round(side * figure.dpi) / figure.dpi for side in (width, height))
    figure.set_size_inches(width, height)
    axes = []
    for row, h in enumerate(heights):
        y = height - top - sum(heights[: row + 1]) - gaps[1] * row
        for column, w in enumerate(widths):
            x = left + sum(widths[:column]) + gaps[0] * column
            panel = figure.add_axes((x / width, y / height, w / width, h / height))
            panel.set_autoscale_on(False)
            panel.locator_params(nbins=5 if w < 4 else 8, axis="x")
            panel.locator_params(nbins=5 if h > 1.2 else 4, axis="y")
            panel.yaxis.set_label_coords(-0.5 / w, 0.5)
            panel.xaxis.set_label_coords(0.5, -0.26 / h)
            remember_ticks(panel.xaxis)
            remember_ticks(panel.yaxis)
            axes.append(panel)
    return axes


def plain_log_ticks(axis: Axis, steps: tuple[int, ...] = (1, 3)) -> None:
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def corner(panel: Axes, text: str, colour: str = "black", right: bool = False) -> None:
    x, side = (0.99, "right") if right else (0.01, "left")
    panel.text(x, 0.96, text, transform=panel.transAxes, ha=side, va="top", color=colour, size=9)


def trace(panel: Axes, frequency: Floats, values: Floats, colour: str) -> None:
    panel.plot(frequency, values, color=colour, drawstyle="steps-mid")


def error_band(panel: Axes, frequency: Floats, error: Floats, colour: str) -> None:
    panel.fill_between(frequency, -error, error, color=colour, alpha=0.2, linewidth=0)


def strips(panel: Axes, frequency: Floats, chosen: Bools, height: float, colour: str) -> None:
    """Shade the bottom `height` of the panel over the chosen channels. Frequency rises."""
    steps = np.diff(frequency)
    edges = np.concatenate(
        [frequency[:1] - steps[0] / 2, frequency + np.append(steps, steps[-1]) / 2]
    )
    ends = edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    spans = [(low, high - low) for low, high in ends]
    panel.broken_barh(
        spans, (0, height), transform=panel.get_xaxis_transform(), color=colour, lw=0, zorder=0
    )


def kelvin_unit(*spectra: Floats) -> tuple[float, str]:
    """The factor from kelvin to the unit that suits these values, and its name."""
    largest = np.fmax.reduce(np.abs(np.concatenate(spectra)), initial=0.0)
    return (1e3, "mK") if largest < MILLIKELVIN_BELOW else (1.0, "K")


def points_for(width: Floats, lines: Sequence[Mapping[str, Any]]) -> int:
    """How many points to draw. Thousands of channels would hide a broad line in their noise."""
    if len(width) <= 4 * MAX_PIXELS:
        return len(width)
    narrowest = min((np.ptp(line["window_ghz"]) for line in lines), default=np.inf)
    wanted = POINTS_PER_WINDOW * np.nansum(width) / narrowest
    return int(np.clip(wanted, MAX_PIXELS // 2, len(width)))


def averaged_note(channels: int, points: int) -> str:
    return f"; means of {channels / points:.0f} channels" if channels > 1.5 * points else ""


def limits(*spectra: Floats) -> tuple[float, float]:
    """Room for the data, a strip below and a line of text above."""
    values = np.concatenate([[0.0], *spectra])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span = high - low or 1.0
    step = 10 ** np.floor(np.log10(span)) / 2
    # Round limits recur, and so need no new ticks.
    return np.floor((low - 0.1 * span) / step) * step, np.ceil((high + 0.2 * span) / step) * step


def shrunk(matrix: Floats, axis: int, most: int = MAX_PIXELS) -> Floats:
    """Block means along an axis, where it has more samples than an image has pixels."""
    size = matrix.shape[axis]
    if size <= most:
        return matrix
    starts = np.linspace(0, size, most, endpoint=False).astype(int)
    counts = np.add.reduceat(np.isfinite(matrix), starts, axis, dtype=int)
    sums = np.add.reduceat(np.nan_to_num(matrix), starts, axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def picture(
    panel: Axes,
    matrix: Floats,
    extent: tuple[float, float, float, float],
    cmap: str,
    low: float,
    high: float,
) -> None:
    """Masked samples are grey."""
    scaled = (shrunk(shrunk(matrix, 0), 1) - low) / (high - low or 1.0)
    colours = mpl.colormaps[cmap].with_extremes(bad="0.6")(scaled, bytes=True)
    panel.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    panel.set(xlim=extent[:2], ylim=extent[2:])


def colour_bar(panel: Axes, cmap: str, low: float, high: float) -> None:
    picture(panel, np.linspace(low, high, 128)[:, None], (0, 1, low, high), cmap, low, high)


def as_colour_bar(panel: Axes, label: str) -> None:
    panel.set_xticks([])
    panel.yaxis.tick_right()
    panel.set_ylabel(label)
    panel.yaxis.set_label_position("right")
    panel.yaxis.set_label_coords(5.2, 0.5)
