"""The spectrum of an average or a stack, as a journal prints it. Lengths are in inches."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.facts.lines import Line
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, Sheet
from fpsw.products.plots.line_labels import Labels, width_of
from fpsw.products.resolution import Shown, band_channels, rebinned_band, suited_unit
from fpsw.results.combined import CombinedSpectrum

COLUMN, PAGE = 3.4, 7.1  # the widths of a journal's text
LEFT, RIGHT, BELOW, HEADING, PANEL = 0.58, 0.08, 0.42, 0.2, 1.5
COLUMN_BANDS, COLUMN_LINES = 3, 4  # more of either take the page's width
POINTS, DPI = 8, 160
BINS_PER_INCH = 80  # that print can tell apart


def combined_spectrum(sheet: Sheet, combined: CombinedSpectrum) -> None:
    sheet.write(spectrum_figure(combined, sheet.title, canvas.blank), combined.kind)


def spectrum_figure(
    combined: CombinedSpectrum, title: str, blank: Callable[..., Sequence[Axes]] = canvas.new
) -> Figure:
    """A panel for each band, in Jy if it has a gain, and in the bins of `rebin` if it has those.

    Its lines are named above it: in brackets if not detected, and with a ? if doubtful.
    """
    bands = range(1, len(combined.facts.bands) + 1)
    lines = [combined.facts.lines_in(band) for band in bands]
    columns = 1 + (len(bands) > COLUMN_BANDS)
    whole = PAGE if columns > 1 or max(map(len, lines)) > COLUMN_LINES else COLUMN
    width = whole / columns - LEFT - RIGHT
    labels = [Labels.of(own, width) for own in lines]
    room = math.ceil(10 * max(own.height for own in labels)) / 10  # few layouts, to reuse them
    axes = blank(_layout, len(bands), columns, width, room)
    for band, panel, own, names in zip(bands, axes, lines, labels, strict=True):
        _draw(panel, combined, band, own)
        names.draw(panel)
        is_lowest = band > len(bands) - columns
        panel.set_xlabel(f"Frequency, {combined.facts.frame} (GHz)" * is_lowest)
    figure = axes[0].get_figure(root=True)
    assert figure is not None
    size = POINTS * min(1.1, (whole - 2 * RIGHT) / width_of(title or " ", POINTS))
    figure.suptitle(title, y=1 - 0.05 / figure.get_figheight(), fontsize=size, parse_math=False)
    return figure


def _layout(figure: Figure, bands: int, columns: int, width: float, room: float) -> list[Axes]:
    figure.set_dpi(DPI)
    heights, gaps = [PANEL] * math.ceil(bands / columns), (LEFT + RIGHT, 0.27 + room)
    axes = canvas.grid(figure, [width] * columns, heights, gaps, RIGHT, HEADING + room, BELOW, LEFT)
    for panel in axes:
        panel.locator_params(nbins=round(1.7 * width), axis="x", steps=[1, 2, 5, 10])
        panel.ticklabel_format(useOffset=False)
        panel.tick_params(direction="in", labelsize=POINTS, right=True)
        panel.xaxis.set_label_coords(0.5, -0.23 / PANEL)
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_fontsize(POINTS)
    for spare in axes[bands:]:
        spare.remove()
    return axes[:bands]


def _draw(panel: Axes, combined: CombinedSpectrum, band: int, lines: Sequence[Line]) -> None:
    scale = "jy" * ("jy" in combined.scales)
    if not (shown := rebinned_band(combined, band, scale)):
        channels = band_channels(combined, band, scale)
        most = round(BINS_PER_INCH * panel.bbox.width / DPI)
        shown = channels.shown(channels.size_for_band(lines, most))
    factor, unit = suited_unit("Jy" if scale else "K", shown.values)
    spans = [(low, high - low) for line in lines for low, high in line.windows]
    along = panel.get_xaxis_transform()
    panel.broken_barh(spans, (0, 1), transform=along, color=COLOURS["window"], lw=0, zorder=0)
    canvas.steps(panel, shown.edges, shown, factor, "0.15", linewidth=0.6)
    noise = f"{float(f'{np.nanmedian(shown.error) * factor:.2g}'):g} {unit}"
    canvas.corner(panel, f"  {shown.speed} bins; {shown.sigma} = {noise}", "0.25", size=POINTS - 1)
    panel.set(xlim=(shown.low[0], shown.high[-1]), ylim=canvas.limits(_in_view(shown) * factor))
    quantity = "Flux density" if scale else canvas.scale_name(combined.header.observation)
    panel.set_ylabel(f"{quantity} ({unit})")


def _in_view(shown: Shown) -> np.ndarray:
    """A bin that holds a mere sliver of data is far noisier, and must not flatten the rest."""
    is_noisy = shown.error > 2 * np.nanmedian(shown.error)
    return shown.values[~is_noisy | (np.abs(shown.values) > 3 * shown.error)]
