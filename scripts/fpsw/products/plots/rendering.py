"""Render a figure, with the pixels of any axis that has been rendered the same before.

Ticks and their labels cost matplotlib more than the data do, and boards and observations mostly
share them.
"""

from functools import lru_cache

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def rendered(figure: Figure) -> np.ndarray:
    """(row, column, RGBA), which the next drawing overwrites."""
    assert isinstance(figure.canvas, FigureCanvasAgg)
    panels = [panel for panel in figure.axes if panel.axison and panel.get_visible()]
    axes = [axis for panel in panels for axis in (panel.xaxis, panel.yaxis) if axis.get_visible()]
    for axis in axes:
        axis.set_animated(True)  # matplotlib's word for "drawn by the caller"
    figure.canvas.draw()
    renderer = figure.canvas.get_renderer()
    for axis in axes:
        axis.set_animated(False)
        if layer := _layer(axis, _looks(axis)):
            renderer.draw_image(renderer.new_gc(), *layer)
    return np.asarray(figure.canvas.buffer_rgba())


def _looks(axis: Axis) -> str:
    """All that may differ from one drawing on a layout to the next."""
    places = axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(places.tolist())
    limits, minor = list(axis.get_view_interval()), axis.get_minorticklocs().tolist()
    frame = axis.axes.bbox.bounds, axis.get_scale(), axis.get_tick_params()
    return repr((limits, places.tolist(), minor, labels, axis.get_label_text(), frame))


@lru_cache(16)
def _scratch(width: float, height: float, dpi: float) -> FigureCanvasAgg:
    return FigureCanvasAgg(Figure((width, height), dpi))


@lru_cache(128)
def _layer(axis: Axis, _looks: str) -> tuple[int, int, np.ndarray] | None:
    """The left and the bottom of its pixels, and those from the bottom up."""
    figure = axis.get_figure(root=True)
    assert figure is not None
    renderer = _scratch(*figure.get_size_inches(), figure.dpi).get_renderer()
    renderer.clear()
    axis.draw(renderer)
    pixels = np.asarray(renderer.buffer_rgba())[::-1]
    inked = pixels[..., 3] > 0
    rows, columns = (np.flatnonzero(inked.any(axis=other)) for other in (1, 0))
    if not len(rows):
        return None
    return columns[0], rows[0], pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
