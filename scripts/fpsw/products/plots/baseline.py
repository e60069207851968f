"""What was taken from ON - OFF to make the unbiased spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, Sheet
from fpsw.products.plots.thinning import rising, shrunk
from fpsw.products.resolution import suited_unit
from fpsw.results.spectra import BoardSpectra

HEADROOM = 5.0  # times the range outside the lines; a brighter line would hide the baseline


def _layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [6.2], [2.2, 1.3], (0, 0.2))
    axes[0].tick_params(labelbottom=False)
    return axes


def removed(sheet: Sheet, spectra: BoardSpectra, board: int) -> None:
    top, bottom = axes = canvas.blank(_layout)
    arrays, drift = spectra.arrays(board), spectra.boards[board].drift
    order = rising(arrays.frequency)
    drawn = arrays.frequency, arrays.difference, arrays.baseline, arrays.unbiased, arrays.line_mask
    frequency, raw, steady, unbiased, line = (shrunk(a[order].astype(float), 0) for a in drawn)
    level, error = drift.continuum_k, drift.continuum_err_k
    free = np.where(line > 0, np.nan, raw) if (np.isfinite(raw) & (line == 0)).any() else raw
    span = np.nanmax(free) - np.nanmin(free)
    shown = np.clip(raw, np.nanmin(free) - HEADROOM * span, np.nanmax(free) + HEADROOM * span)
    factor, unit = suited_unit("K", shown - level)

    canvas.trace(top, frequency, (raw - level) * factor, COLOURS["raw"])
    top.plot(frequency, (steady - level) * factor, color=COLOURS["baseline"], linewidth=1.6)
    doubt = f" ± {error:.2g}" if error > 0 else ""
    canvas.corner(top, f"ON − OFF, less a continuum of {level:.4g}{doubt} K", "0.3")
    canvas.corner(top, "\nSteady baseline", COLOURS["baseline"])
    top.set(ylabel=unit, ylim=canvas.limits((shown - level) * factor, (steady - level) * factor))

    rest = (raw - steady - unbiased) * factor
    rest += shrunk(arrays.reference_correction[order], 0) * factor
    canvas.trace(bottom, frequency, rest, COLOURS["conventional"])
    canvas.corner(bottom, "Drift that was removed", COLOURS["conventional"])
    bottom.set(ylabel=unit, ylim=canvas.limits(rest), xlabel=sheet.frequency_label)
    if (ranges := arrays.model(spectra.boards[board], spectra.header).ranges) is not None:
        canvas.strips(top, arrays.frequency[arrays.channels], ranges, 0.03, COLOURS["baseline"])
        canvas.corner(top, "Bars: baseline_ranges", COLOURS["baseline"], right=True)
    for panel in axes:
        canvas.strips(panel, frequency, line > 0, 1, COLOURS["window"])
        panel.set_xlim(frequency[0], frequency[-1])
    sheet.save(axes, f"board{board}_baseline", f", board {board}")
