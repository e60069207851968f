"""Figures that are built once in a process and drawn on many times.

Making axes and ticks costs matplotlib as much as drawing them, and every board and observation
has the same figures. A drawing must therefore set all of its limits and titles itself.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from PIL import Image

from fpsw.arrays import Bools, Floats
from fpsw.facts.observation import Observation
from fpsw.method.numerics.windows import runs
from fpsw.method.prepare.sub_bands import channel_edges, spacing, sub_bands
from fpsw.products.place import Place
from fpsw.products.plots.rendering import rendered
from fpsw.products.plots.thinning import MAX_PIXELS, block_starts, shrunk
from fpsw.products.resolution import Shown

COLOURS = {"unbiased": "#1b7f5c", "conventional": "#1f6fb4", "godec": "#d95f02", "raw": "#7a7a7a"}
COLOURS |= {"baseline": "#b2182b", "window": "#fdf3d8"}
NAMES = {"unbiased": "Unbiased", "conventional": "Conventional", "godec": "GoDec"}
NAMES["raw"] = "ON − OFF only"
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
    "text.hinting": "force_autohint",  # quicker than running the font's own hints for each glyph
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
    frame: str  # of an observation's frequencies

    @classmethod
    def of(
        cls, name: str, observation: Observation, folder: Path = Path(), formats: Sequence[str] = ()
    ) -> "Sheet":
        source = observation.source
        title = f"{source}, {name}" if source and not name.startswith(source) else name
        title = title[:60] + " (simulated)" * observation.simulated
        return cls(folder, formats, title, scale_name(observation), observation.frame_name)

    @property
    def frequency_label(self) -> str:
        return f"Frequency, {self.frame} (GHz)"

    def save(self, axes: Sequence[Axes], name: str, subtitle: str = "") -> None:
        self.write(self.headed(axes, subtitle), name)

    def headed(self, axes: Sequence[Axes], subtitle: str = "") -> Figure:
        figure = axes[0].get_figure(root=True)
        assert figure is not None
        height = figure.get_figheight()
        title = f"{self.title}{subtitle}"
        size = min(11.0, 115 * figure.get_figwidth() / len(title or " "))  # so that it fits
        figure.suptitle(title, y=1 - 0.08 / height, fontsize=size)
        return figure

    def write(self, figure: Figure, name: str) -> None:
        # Not savefig, which also compresses the alpha channel: slower, and a larger file.
        image = Image.fromarray(rendered(figure)).convert("RGB")
        image.save(self.folder / f"{name}.png", compress_level=1, compress_type=zlib.Z_RLE)
        if "pdf" in self.formats:
            figure.savefig(self.folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})


def sheet(place: Place, formats: Sequence[str], observation: Observation) -> Sheet:
    mpl.rcdefaults()
    mpl.rcParams.update(STYLE)  # type: ignore[arg-type]
    folder = place.folder / "plots"
    folder.mkdir(parents=True, exist_ok=True)
    return Sheet.of(place.title, observation, folder, formats)


def scale_name(observation: Observation) -> str:
    return observation.scale.replace("_A", "ᴀ")


def blank(layout: Layout, *options: Any) -> Sequence[Axes]:
    """The axes that `layout(figure, *options)` makes, with nothing drawn on them."""
    axes = _built(layout, *options)
    for panel in axes:
        drawn = (*panel.lines, *panel.collections, *panel.images, *panel.patches, *panel.texts)
        for artist in drawn:
            artist.remove()
    return axes


def new(layout: Layout, *options: Any) -> Sequence[Axes]:
    """As `blank`, on a figure that the caller may keep."""
    figure = Figure()
    FigureCanvasAgg(figure)  # a canvas that lasts measures each label only once
    return layout(figure, *options)


_built = lru_cache(maxsize=16)(new)


def grid(
    figure: Figure,
    widths: Sequence[float],
    heights: Sequence[float],
    gaps: tuple[float, float],
    right: float = 0.2,
    top: float = 0.4,
    bottom: float = 0.55,
    left: float = 0.8,
) -> list[Axes]:
    """Panels row by row. All sizes are in inches."""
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
            panel.yaxis.set_label_coords(-min(0.5, left - 0.17) / w, 0.5)
            panel.xaxis.set_label_coords(0.5, -0.26 / h)
            axes.append(panel)
    return axes


def plain_log_ticks(axis: Axis, steps: tuple[float, ...] = (1, 3), most: int = 12) -> None:
    axis.set_major_locator(LogLocator(subs=steps, numticks=most))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def root_time_grid(panel: Axes, span: tuple[float, float], noise: Floats) -> None:
    """Logarithmic limits that hold the noise, and lines that fall as the root of time."""
    noise = noise[noise > 0] if (noise > 0).any() else np.ones(1)
    low, high, time = noise.min() / 1.5, noise.max() * 1.5, np.array(span)
    for start in low * 2.0 ** np.arange(np.log2(high / low * np.sqrt(span[1] / span[0]))):
        panel.plot(time, start * np.sqrt(span[0] / time), color="0.85", linewidth=0.7)
    panel.set(xlim=span, ylim=(low, high))
    for axis, ratio in ((panel.xaxis, span[1] / span[0]), (panel.yaxis, high / low)):
        plain_log_ticks(
            axis, (1, 3) if ratio > 30 else (1, 2, 5) if ratio > 8 else (1, 1.5, 2, 3, 5, 7)
        )


def corner(
    panel: Axes, text: str, colour: str = "black", right: bool = False, size: float = 9
) -> None:
    x, side = (0.99, "right") if right else (0.01, "left")
    panel.text(x, 0.96, text, transform=panel.transAxes, ha=side, va="top", color=colour, size=size)


def trace(panel: Axes, frequency: Floats, values: Floats, colour: str) -> None:
    known = np.flatnonzero(np.isfinite(frequency))
    for band in sub_bands(frequency[known]):
        panel.plot(frequency[known[band]], values[known[band]], color=colour, drawstyle="steps-mid")


def steps(
    panel: Axes, edges: Floats, shown: Shown, factor: float, colour: str, linewidth: float = 1.0
) -> None:
    """A spectrum over its 1-sigma band. `edges` are its own, in the unit of the axis."""
    values, error = (np.repeat(part * factor, 2) for part in (shown.values, shown.error))
    if len(shown.values) > 4 * MAX_PIXELS:
        error_band(panel, shrunk(edges, 0), shrunk(error, 0), colour)
        return crowded_trace(panel, edges, values, colour)
    error_band(panel, edges, error, colour)
    panel.plot(edges, values, color=colour, linewidth=linewidth)


def crowded_trace(panel: Axes, frequency: Floats, values: Floats, colour: str) -> None:
    """As `trace`. Channels that share a pixel are drawn as their range, which looks the same."""
    if len(values) <= 4 * MAX_PIXELS:
        return trace(panel, frequency, values, colour)
    starts = block_starts(len(values), MAX_PIXELS)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    panel.fill_between(shrunk(frequency, 0), low, high, step="mid", color=colour, zorder=2)


def error_band(panel: Axes, frequency: Floats, error: Floats, colour: str) -> None:
    panel.fill_between(frequency, -error, error, color=colour, alpha=0.2, linewidth=0)


def strips(panel: Axes, frequency: Floats, chosen: Bools, height: float, colour: str) -> None:
    """Shade the bottom `height` of the panel over the chosen channels. Frequency rises."""
    chosen, frequency = chosen[np.isfinite(frequency)], frequency[np.isfinite(frequency)]
    below, above = channel_edges(frequency, spacing(frequency))
    spans = []
    for band in sub_bands(frequency):
        ends = band.start + runs(chosen[band])
        spans += [(below[i], above[j - 1] - below[i]) for i, j in ends]
    panel.broken_barh(
        spans, (0, height), transform=panel.get_xaxis_transform(), color=colour, lw=0, zorder=0
    )


def limits(*spectra: Floats) -> tuple[float, float]:
    """Room for the data, a strip below and a line of text above."""
    values = np.concatenate([[0.0], *spectra])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span = high - low or 1.0
    step = 10 ** np.floor(np.log10(span)) / 2
    return np.floor((low - 0.1 * span) / step) * step, np.ceil((high + 0.2 * span) / step) * step


def pixels(panel: Axes, colours: np.ndarray, extent: tuple[float, float, float, float]) -> None:
    panel.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    panel.set(xlim=extent[:2], ylim=extent[2:])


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
    pixels(panel, mpl.colormaps[cmap].with_extremes(bad="0.6")(scaled, bytes=True), extent)


def colour_bar(panel: Axes, cmap: str, low: float, high: float) -> None:
    picture(panel, np.linspace(low, high, 128)[:, None], (0, 1, low, high), cmap, low, high)


def as_colour_bar(panel: Axes, label: str) -> None:
    panel.set_xticks([])
    panel.yaxis.tick_right()
    panel.set_ylabel(label)
    panel.yaxis.set_label_position("right")
    panel.yaxis.set_label_coords(5.2, 0.5)
