"""X, L, S and E as images over the position indicator."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Floats, State
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.even_axis import EvenAxis
from fpsw.products.plots.thinning import channel_level, shrunk
from fpsw.results.calibrated import CalibratedDumps
from fpsw.results.spectra import GodecArrays

_TITLES = ("X − channel mean", "L − channel mean", "S", "E = X − L − S")
ROUNDING = 1e-8  # all that is left of an L without modes, in the units of the bars


def _layout(figure: Figure, frame: str) -> list[Axes]:
    axes = canvas.grid(figure, [5.5, 0.12], [1.15] * 4 + [0.4], (0.1, 0.1), right=0.75)
    axes.pop().remove()
    for panel, bar in zip(axes[0:8:2], axes[1::2], strict=True):
        panel.set_ylabel(f"GHz, {frame}", size=8.5)
        panel.tick_params(labelbottom=False)
        canvas.as_colour_bar(bar, "× 10⁻⁴")
    axes[-1].set(xlabel="Dump", ylim=(-0.3, 1.3))
    axes[-1].set_yticks([0, 1], ["OFF", "ON"])
    return axes


def decomposition(
    sheet: Sheet, board: int, x: CalibratedDumps, matrix: Floats, godec: GodecArrays
) -> None:
    """`matrix` is the X of `x`, which has been read already."""
    axes = canvas.blank(_layout, sheet.frame)
    frequency, on = x.frequency, x.state == State.ON
    low_rank, sparse = godec.L, godec.S
    mean = channel_level(low_rank)
    axis = EvenAxis.of(frequency)
    extent = (0, len(on), *axis.band)
    parts = (
        lambda dumps: matrix[dumps] - mean,
        lambda dumps: low_rank[dumps] - mean,
        lambda dumps: sparse[dumps],
        lambda dumps: matrix[dumps] - low_rank[dumps] - sparse[dumps],
    )
    for panel, bar, title, part in zip(axes[0:8:2], axes[1::2], _TITLES, parts, strict=True):
        image = shrunk(axis.image(part, len(on)), 0).T * 1e4
        shown = np.abs(image[np.abs(image) > ROUNDING])
        reach = float(f"{np.percentile(shown[::7], 99):.1g}") if shown.size else 1.0
        reach *= 0.95  # no ticks at the ends of the bars, where they would meet
        canvas.picture(panel, image, extent, "RdBu_r", -reach, reach)
        canvas.colour_bar(bar, "RdBu_r", -reach, reach)
        box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 2}
        panel.text(0.01, 0.94, title, transform=panel.transAxes, va="top", bbox=box)
    steps = np.append(on, on[-1])
    axes[-1].plot(np.arange(len(steps)), steps, color="0.2", drawstyle="steps-post", linewidth=0.7)
    axes[-1].set_xlim(extent[:2])
    sheet.save(axes, f"board{board}_decomposition", f", board {board}")
