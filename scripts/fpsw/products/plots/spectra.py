"""The spectra of a board, by the three methods."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Floats
from fpsw.method.paper.noise_figures import godec_level, line_free_scatter
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet
from fpsw.products.resolution import board_channels, suited_unit
from fpsw.results.spectra import BoardSpectra

SHARED_RANGE = 3.0  # times that of the unbiased spectrum


def _board_layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [6.2], [1.5, 1.5, 1.5, 0.8], (0, 0.08))
    for panel in axes[:3]:
        panel.tick_params(labelbottom=False)
        panel.locator_params(axis="y", prune="both")  # or the labels of two panels may meet
    axes[3].set_ylabel("Δ / σ")
    return axes


def board_spectra(sheet: Sheet, result: BoardSpectra, board: int) -> None:
    arrays, facts = result.arrays(board), result.boards[board]
    axes = canvas.blank(_board_layout)
    channels, rows = board_channels(arrays)
    size = channels.size_for_band(facts.lines)
    unbiased = channels.shown(size)
    factor, unit = suited_unit("K", unbiased.values)
    frequency, line = unbiased.frequency, channels.means(arrays.line_mask[rows], size) > 0
    spectra = {"unbiased": unbiased}
    for method, spectrum in (("conventional", arrays.conventional), ("godec", arrays.godec)):
        values = channels.means(spectrum[rows], size)
        scatter = np.full(len(values), line_free_scatter(values, line))
        spectra[method] = replace(unbiased, values=values, error=scatter)
    noise = {m: np.median(s.error[np.isfinite(unbiased.error)]) for m, s in spectra.items()}
    godec = facts.godec
    assert godec
    notes = {
        "unbiased": "shaded: 1σ error, {}",
        "conventional": "shaded: line-free scatter, {}",
        "godec": f"r, k, w = {godec.r}, {godec.k}, {godec.w}; "
        "band: scatter, {} (not the error on a line)",
    }
    limits = _limits({method: shown.values * factor for method, shown in spectra.items()})
    for panel, (method, shown) in zip(axes, spectra.items(), strict=False):
        canvas.steps(panel, shown.edges, shown, factor, COLOURS[method])
        masked = channels.means(arrays.theta[rows], size) >= 0.5 if method == "godec" else line
        canvas.strips(panel, frequency, ~masked & np.isfinite(shown.values), 0.05, "0.75")
        note = notes[method].format(f"{noise[method] * factor:.3g} {unit}")
        canvas.corner(panel, f"{NAMES[method]}; {note}", COLOURS[method])
        panel.set(ylim=limits[method], ylabel=f"{sheet.scale} ({unit})")
    level = godec_level(arrays.godec[rows], (arrays.line_mask[rows] | arrays.theta[rows]) == 1)
    if abs(level) > noise["unbiased"]:
        stays = f"Continuum stays in GoDec: {level * factor:.3g} {unit} outside its mask, and more"
        canvas.corner(axes[2], f"\n{stays} inside. Steps are not lines.", COLOURS["baseline"])
        low, high = limits["godec"]
        axes[2].set_ylim(low, high + 0.2 * (high - low))
    gap = (spectra["godec"].values - spectra["conventional"].values) / noise["conventional"]
    canvas.crowded_trace(axes[3], frequency, gap, "0.25")
    canvas.corner(axes[3], "GoDec − conventional, over the conventional scatter")
    reach = np.fmax.reduce(np.abs(gap), initial=1.0)
    axes[3].set(ylim=(-1.2 * reach, 2.1 * reach), xlabel=sheet.frequency_label)
    for panel in axes:
        panel.set_xlim(unbiased.low[0], unbiased.high[-1])
    sheet.save(axes, f"board{board}_spectra", f", board {board}; bins of {unbiased.note}")


def _limits(spectra: dict[str, Floats]) -> dict[str, tuple[float, float]]:
    """The same for all, unless the continuum that a method keeps would flatten the others."""
    alone = {method: canvas.limits(values) for method, values in spectra.items()}
    most = SHARED_RANGE * np.ptp(alone["unbiased"])
    alike = [method for method in spectra if np.ptp(alone[method]) <= most]
    return alone | dict.fromkeys(alike, canvas.limits(*(spectra[method] for method in alike)))
