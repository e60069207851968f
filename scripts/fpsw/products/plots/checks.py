"""Figures with a row for each board: the checks, and the choice of r, k and w."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.facts.injection import InjectionReport
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet
from fpsw.products.plots.thinning import rising
from fpsw.results.spectra import BoardSpectra


def _checks_layout(figure: Figure, boards: int, injected: bool, label: str) -> list[Axes]:
    widths = [3.7, 2.3] if injected else [6.4]
    axes = canvas.grid(figure, widths, [1.05] * boards, (0.75, 0.3), top=0.6)
    for panel in axes[:: len(widths)]:
        panel.set_ylabel("Null / error")
    axes[0].set_title("Null spectrum (even less odd cycles); shaded: 1σ")
    if injected:
        axes[1].set_title("Injected lines")
        for panel in axes[1::2]:
            panel.set(ylabel="Response", ylim=(-0.1, 1.6))
    for panel in axes[-len(widths) :]:
        panel.set_xlabel(label)
    return axes


def checks(sheet: Sheet, spectra: BoardSpectra, injection: InjectionReport | None) -> None:
    boards = spectra.boards
    axes = canvas.blank(_checks_layout, len(boards), injection is not None, sheet.frequency_label)
    panels = iter(axes)
    for board, facts in boards.items():
        arrays = spectra.arrays(board)
        frequency, panel = arrays.frequency, next(panels)
        span = float(np.nanmin(frequency)), float(np.nanmax(frequency))
        null = facts.checks.null
        pulls = arrays.null / arrays.unbiased_err
        canvas.error_band(panel, np.array(span), np.ones(2), "0.3")
        canvas.crowded_trace(panel, frequency, pulls, "0.2")
        verdict = f"rms {null.rms_over_error:.2f}, p = {null.p_value:.2g}" if null else "none"
        canvas.corner(panel, f"Board {board}: {verdict}")
        reach = np.fmax.reduce(np.abs(pulls), initial=3.5)
        panel.set(xlim=span, ylim=(-1.1 * reach, 1.6 * reach))
        if injection:
            trial, panel = injection.boards[board], next(panels)
            panel.plot(span, [1, 1], color="0.8")
            for i, (method, responses) in enumerate(trial.responses.items()):
                panel.plot(trial.centres_ghz, responses, ".-", color=COLOURS[method])
                x, colour = (0.02, 0.33, 0.76)[i], COLOURS[method]
                panel.text(x, 0.85, NAMES[method], transform=panel.transAxes, size=8, color=colour)
            panel.set_xlim(span)
    sheet.save(axes, "checks")


def _choices_layout(figure: Figure, boards: int, label: str) -> list[Axes]:
    axes = canvas.grid(figure, [1.7, 4.1], [1.05] * boards, (0.7, 0.55), top=0.75)
    for modes, mask in zip(axes[::2], axes[1::2], strict=True):
        modes.set_yscale("log")
        modes.set_ylabel("Power / noise limit", size=8)
        canvas.plain_log_ticks(modes.yaxis, (1,), most=4)
        modes.locator_params(axis="x", integer=True, nbins=4)
        mask.set_ylabel("S/N")
    axes[-2].set_xlabel("Drift mode")
    axes[-1].set_xlabel(f"{label}; shaded: GoDec's mask")
    return axes


def choices(sheet: Sheet, spectra: BoardSpectra) -> None:
    boards = spectra.boards
    axes = canvas.blank(_choices_layout, len(boards), sheet.frequency_label)
    for (board, facts), modes, mask in zip(boards.items(), axes[::2], axes[1::2], strict=True):
        arrays = spectra.arrays(board)
        godec, power = facts.godec, np.clip(facts.drift.power_over_edge or [1], 0.1, None)
        assert godec
        number = np.arange(1, len(power) + 1)
        modes.plot([0, len(power) + 1], [1, 1], color="0.7")
        for part, colour in (
            (number <= godec.r, COLOURS["godec"]),
            (number > godec.r, "0.5"),
        ):
            modes.plot(number[part], power[part], "o", color=colour, markersize=3.5)
        modes.set(xlim=(0, len(power) + 1), ylim=(0.3, 3 * max(4, power.max())))
        canvas.corner(modes, f"Board {board}", right=True)

        order = rising(arrays.frequency)
        frequency, snr = (
            arrays.frequency[order],
            (arrays.unbiased / arrays.unbiased_err)[order],
        )
        canvas.strips(mask, frequency, arrays.theta[order] == 1, 1, "#fbd9bd")
        canvas.crowded_trace(mask, frequency, snr, COLOURS["unbiased"])
        mask.set(xlim=(frequency[0], frequency[-1]), ylim=canvas.limits(snr))
        for panel, x, chosen in (
            (modes, -0.35, {"r": godec.r}),
            (mask, 0, {"k": godec.k, "w": godec.w}),
        ):
            reasons = "\n".join(f"{key} = {chosen[key]}: {godec.why[key]}" for key in chosen)
            panel.text(x, 1.03, reasons, transform=panel.transAxes, size=7.5, va="bottom")
    sheet.save(axes, "choices")
