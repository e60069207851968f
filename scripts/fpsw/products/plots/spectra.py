"""The spectra of a board, and of an average or a stack."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.facts.board import Board
from fpsw.facts.codec import read
from fpsw.facts.combined import Combined
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet
from fpsw.products.plots.thinning import of_board, shrunk

_SHOWN = ("frequency", "unbiased", "unbiased_err", "conventional", "godec", "theta", "line_mask")


def _board_layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [6.2], [1.5, 1.5, 1.5, 0.8], (0, 0.08))
    for panel in axes[:3]:
        panel.tick_params(labelbottom=False)
    axes[3].set(xlabel="Observed frequency (GHz)", ylabel="Δ / σ")
    return axes


def board_spectra(sheet: Sheet, data: xr.Dataset, board: int, facts: Board) -> None:
    spectrum = of_board(data, board, "width", *_SHOWN)
    axes = canvas.blank(_board_layout)
    order = np.argsort(spectrum["frequency"])
    points = canvas.points_for(spectrum["width"], facts.lines)
    shown = {name: shrunk(spectrum[name][order], 0, points) for name in _SHOWN}
    frequency, gain = shown["frequency"], np.sqrt(points / len(order))
    factor, unit = canvas.kelvin_unit(shown["unbiased"])
    values = {m: shown[m] * factor for m in ("unbiased", "conventional", "godec")}
    scatters = {"conventional": facts.noise.conventional, "godec": facts.noise.godec}
    noise = {m: (own.achieved_k or np.nan) * factor * gain for m, own in scatters.items()}
    error = shown["unbiased_err"] * factor * gain
    godec = facts.godec
    notes = {
        "unbiased": f"band: 1σ error, {np.nanmedian(error):.3g} {unit}",
        "conventional": f"band: line-free scatter, {noise['conventional']:.3g} {unit}",
        "godec": f"r, k, w = {godec.r}, {godec.k}, {godec.w}; "
        f"band: scatter, {noise['godec']:.3g} {unit} (not the error on a line)",
    }
    ylim = canvas.limits(*values.values())
    for panel, method in zip(axes, values, strict=False):
        band = error if method == "unbiased" else np.full(len(frequency), noise[method])
        canvas.error_band(panel, frequency, band, COLOURS[method])
        canvas.trace(panel, frequency, values[method], COLOURS[method])
        free = shown["theta" if method == "godec" else "line_mask"] < 0.5
        canvas.strips(panel, frequency, free, 0.05, "0.75")
        canvas.corner(panel, f"{NAMES[method]}; {notes[method]}", COLOURS[method])
        panel.set(ylim=ylim, ylabel=f"{sheet.scale} ({unit})")
    gap = (values["godec"] - values["conventional"]) / noise["conventional"]
    canvas.trace(axes[3], frequency, gap, "0.25")
    canvas.corner(axes[3], "GoDec − conventional, over the conventional scatter")
    reach = np.fmax.reduce(np.abs(gap), initial=1.0)
    axes[3].set_ylim(-1.2 * reach, 2.1 * reach)
    for panel in axes:
        panel.set_xlim(frequency[0], frequency[-1])
    sheet.save(
        axes, f"board{board}_spectra", f", board {board}{canvas.averaged_note(len(order), points)}"
    )


def _combined_layout(figure: Figure, bands: int) -> list[Axes]:
    return canvas.grid(figure, [7.6], [1.9] * bands, (0, 0.35))


def combined_spectrum(sheet: Sheet, data: xr.Dataset, name: str) -> None:
    facts = read(Combined, data.attrs)
    axes = canvas.blank(_combined_layout, len(facts.bands))
    for number, (panel, band) in enumerate(zip(axes, facts.bands, strict=True), 1):
        own = np.flatnonzero(data["band"].values == number)
        # A channel that no member covers is not in the store. Leave a hole there.
        steps = np.diff(data["frequency"].values[own]) / data["width"].values[own[0]]
        holes = np.repeat(np.flatnonzero(steps > 1.5) + 1, 2)
        own = np.insert(own, holes, own[holes - 1 + np.arange(len(holes)) % 2])
        frequency, values, error, line = (
            data[key].values[own].astype(float)
            for key in ("frequency", "unbiased", "unbiased_err", "line_mask")
        )
        values[holes + np.arange(len(holes))] = error[holes + np.arange(len(holes))] = np.nan
        lines = [line for line in facts.lines if line.band == number]
        points = canvas.points_for(data["width"].values[own], lines)
        frequency, values, error, line = (
            shrunk(array, 0, points) for array in (frequency, values, error, line)
        )
        factor, unit = canvas.kelvin_unit(values)
        values, error = values * factor, error * factor * np.sqrt(points / len(own))
        canvas.strips(panel, frequency, line >= 0.5, 1, COLOURS["window"])
        canvas.error_band(panel, frequency, error, COLOURS["unbiased"])
        canvas.trace(panel, frequency, values, COLOURS["unbiased"])
        note = f"mean of {band.spectra}; band: 1σ error, {np.nanmedian(error):.3g} {unit}"
        canvas.corner(
            panel, f"Unbiased, {note}{canvas.averaged_note(len(own), points)}", COLOURS["unbiased"]
        )
        panel.set(xlim=(frequency[0], frequency[-1]), ylim=canvas.limits(values))
        panel.set_ylabel(f"{sheet.scale} ({unit})")
    axes[-1].set_xlabel(f"Frequency, {facts.frame} (GHz)")
    sheet.save(axes, name)
