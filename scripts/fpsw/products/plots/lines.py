"""A figure for each line of an average or a stack, against velocity, with its fit and parts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import exprel

from fpsw.facts.lines import Line
from fpsw.method.numerics.windows import gaussian, inside, to_ghz
from fpsw.products.foremost import foremost
from fpsw.products.numbers import best_flux, measured, number
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, Sheet
from fpsw.products.plots.line_parts import draw_parts
from fpsw.products.resolution import band_channels, rebinned_band, suited_unit, surroundings
from fpsw.products.velocity_axis import VelocityAxis, line_axis
from fpsw.results.combined import CombinedSpectrum

MAX_FIGURES = 12
MIN_BINS = 4  # of `rebin` in a window, to show a profile


def line_title(line: Line, index: int) -> str:
    return f"line {index + 1}" + (f": {line.name[:24]}" if line.name else "")


def _layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [1.5] * 3, [2.3, 1.3], (0.45, 0.8), top=0.6)
    left, right = (axes[i].get_position() for i in (0, 2))
    axes[0].set_position((left.x0, left.y0, right.x1 - left.x0, left.height))
    axes[0].yaxis.set_label_coords(-0.5 / 5.4, 0.5)
    axes[0].locator_params(nbins=6, axis="x")
    for panel in axes[1:3]:
        panel.remove()
    for panel in axes[3:]:
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize=8)
        panel.set_xlabel("km/s")
    return [axes[0], *axes[3:]]


def line_figures(sheet: Sheet, combined: CombinedSpectrum) -> None:
    facts = combined.facts
    for index in foremost(facts.lines, MAX_FIGURES):
        line = facts.lines[index]
        panel, *below = canvas.blank(_layout)
        band = line.band or 1
        others = [other for other in facts.lines_in(band) if other is not line]
        axis, names = line_axis(combined.header, line), facts.part_names[band - 1]
        _draw(panel, combined, line, others, axis, sheet.scale)
        channels = band_channels(combined, band)
        draw_parts(below, combined.arrays(band), channels, line, others, names, axis.of)
        sheet.save([panel], f"line{index + 1}", f", {line_title(line, index)}")


def _draw(
    panel: Axes,
    combined: CombinedSpectrum,
    line: Line,
    others: list[Line],
    axis: VelocityAxis,
    scale: str,
) -> None:
    jansky = "jy" in combined.scales
    band = band_channels(combined, line.band or 1, "jy" * jansky)
    bins = rebinned_band(combined, line.band or 1, "jy" * jansky)
    if bins and len(bins.within(line.window_ghz).values) < MIN_BINS:
        bins = None
    shown = (bins or band.shown(band.size_for_line(line))).within(surroundings(line, band.step))
    # A brighter neighbour may leave the panel.
    foreign = inside(shown.frequency, [other.window_ghz for other in others])
    in_view = shown.values[~foreign | inside(shown.frequency, [line.window_ghz])]
    factor, unit = suited_unit("Jy" if jansky else "K", in_view)
    for shaded, colour in [*((other, "0.94") for other in others), (line, COLOURS["window"])]:
        for window in shaded.windows:
            panel.axvspan(*axis.of(np.array(window)), color=colour, linewidth=0, zorder=0)
    canvas.steps(panel, axis.of(shown.edges), shown, factor, COLOURS["unbiased"])

    frequency = np.linspace(shown.low[0], shown.high[-1], 2000 if line.hyperfine else 600)
    # The fit is made in K. A stack's members may differ in gain, so the stack's part is taken.
    gain = (line.flux_err_jy_km_s or 1.0) / line.flux_err_k_km_s if jansky else 1.0
    parts = [
        peak * gain * factor * gaussian(frequency - centre, to_ghz(fwhm, centre))
        for peak, centre, fwhm in line.gaussians
    ]
    total = sum(parts, np.zeros(len(frequency)))
    if parts and line.hyperfine:
        shapes = [gaussian(frequency - at, to_ghz(fwhm, at)) for _, at, fwhm in line.gaussians]
        total *= exprel(-np.dot(line.hyperfine.optical_depths, shapes))
    if parts:
        panel.plot(axis.of(frequency), total, color=COLOURS["baseline"], linewidth=1.2)
    for part in parts * bool(line.components):
        panel.plot(axis.of(frequency), part, color=COLOURS["baseline"], linewidth=0.7, ls="--")

    noise = float(np.nanmedian(shown.error)) * factor
    low, high = canvas.limits(in_view * factor, total, np.array([-noise, noise]))
    panel.set(xlim=axis.of(frequency[[-1, 0]]), ylim=(low, high + 0.08 * (high - low)))
    panel.set(xlabel=axis.label, ylabel=f"{'Flux density' if jansky else scale} ({unit})")
    doubts = f"; doubts: {', '.join(line.doubts)}" * bool(line.doubts)
    panel.set_title(_flux_note(line) + doubts, color=COLOURS["baseline"] if doubts else "black")
    canvas.corner(panel, f"Bins of {shown.note}; shaded: {shown.sigma}, {noise:.3g} {unit}", "0.3")
    canvas.corner(panel, "\n" + fit_note(line), COLOURS["baseline"])


def fit_note(line: Line) -> str:
    if line.components:
        note = f"Two Gaussians; χ²/ν = {number(line.components_chi2_reduced, '.1f')}"
    elif fit := line.fit:
        shape = "Hyperfine fit" if line.hyperfine else "Gaussian"
        width = measured(fit.fwhm_km_s, fit.fwhm_err_km_s)
        note = f"{shape}, FWHM {width} km/s; χ²/ν = {fit.fit_chi2_reduced:.1f}"
    else:
        return "No Gaussian fits these channels" * line.detected
    return f"POOR FIT. {note}" if line.fit_poor else note


def _flux_note(line: Line) -> str:
    if not line.detected:
        return f"Not detected: {best_flux(line)} in the window (any flux + 3σ)"
    return f"{best_flux(line)} in the window; S/N {line.snr:.1f}"
