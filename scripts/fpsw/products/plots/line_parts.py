"""The panels under a line: the same stretch by board, by time, and in the OFF."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from fpsw.arrays import Floats
from fpsw.facts.combined import PartNames
from fpsw.facts.lines import Line
from fpsw.method.numerics.windows import inside
from fpsw.phrases import tail
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS
from fpsw.products.resolution import Channels, suited_unit, surroundings
from fpsw.results.combined import BandArrays

PART_COLOURS = ("#1f6fb4", "#d95f02", "#6a3d9a", "#4d4d4d")
OFF_ORDER = 3  # as in the test for a feature there
LABEL_ROOM = 0.13  # of the data's height, for each further label
COARSER = 2  # than the line's trace panel, as a part is noisier and its panel narrower


def draw_parts(
    panels: Sequence[Axes],
    arrays: BandArrays,
    band: Channels,
    line: Line,
    others: Sequence[Line],
    names: PartNames,
    velocity: Callable[[Floats], Floats],
) -> None:
    size = band.size_for_line(line)
    size = max(size, min(COARSER * size, line.channels // 8))
    frequency = band.shown(size).frequency
    near = inside(frequency, [surroundings(line, band.step)])

    def points(values: Floats) -> Floats:
        return band.means(values, size)[near]

    by_board, by_time = (
        {label: points(column) for label, column in zip(labels, parts.T, strict=False)}
        for parts, labels in ((arrays.by_board, names.boards), (arrays.by_time, names.times))
    )
    off, x = points(arrays.off_spectrum), velocity(frequency[near])
    within = inside(frequency[near], [line.window_ghz])
    if (flanks := ~within & np.isfinite(off)).sum() > 2 * OFF_ORDER:
        off = off - np.polynomial.Polynomial.fit(x[flanks], off[flanks], OFF_ORDER)(x)
    # A brighter neighbour may leave the panels.
    scaled = within | ~inside(frequency[near], [other.window_ghz for other in others])
    # On the line's scale at least, so that a flat OFF looks flat.
    scale = band.means(band.values, size)[near][scaled]
    doubts = set(line.doubts)
    shown = (
        ("By polarisation or feed", by_board, {"boards"}),
        ("By time", by_time, {"cycles", "observations"}),
        ("The OFF, less its baseline", {"": off}, {"off"}),
    )
    factor, unit = suited_unit("K", scale)
    for panel, (title, traces, shows) in zip(panels, shown, strict=True):
        panel.axvspan(*velocity(np.array(line.window_ghz)), color=COLOURS["window"], lw=0, zorder=0)
        for row, (label, values) in enumerate(traces.items()):
            colour = PART_COLOURS[row if label else -1]
            panel.plot(x, values * factor, color=colour, linewidth=0.7, drawstyle="steps-mid")
            canvas.corner(panel, "\n" * row + f" {tail(label, 18)}", colour, size=7)
        if not traces:
            canvas.corner(panel, " Only one part", "0.3", size=7)
        low, high = canvas.limits(
            scale * factor, *(trace[scaled] * factor for trace in traces.values())
        )
        high += LABEL_ROOM * (high - low) * max(len(traces) - 1, 0)
        panel.set(xlim=(x[-1], x[0]) if len(x) > 1 else (-1, 1), ylim=(low, high))
        panel.set_title(title, size=9, color=COLOURS["baseline"] if shows & doubts else "black")
    panels[0].set_ylabel(unit)
