"""A stack's observations: their fluxes, and how the noise falls as they are added."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.facts.lines import Line
from fpsw.facts.members import Agreement, NoiseCurve
from fpsw.phrases import tail
from fpsw.products.foremost import foremost
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, Sheet
from fpsw.products.plots.lines import line_title
from fpsw.results.combined import StackedSpectrum

MAX_LINES, MAX_BANDS = 4, 6
MAX_NAMED = 24  # of more observations, only those that disagree are named


def member_figures(sheet: Sheet, stack: StackedSpectrum) -> None:
    """Each only where there are two observations to compare."""
    facts, lines = stack.membership, stack.facts.lines
    by_window = {(a.band, a.window_ghz): a for a in facts.agreement if len(a.members) > 1}
    compared = [i for i, line in enumerate(lines) if (line.band, line.window_ghz) in by_window]
    chosen = [compared[i] for i in foremost([lines[i] for i in compared], MAX_LINES)]
    if chosen:
        axes = canvas.blank(_flux_layout, len(chosen))
        shown = [by_window[lines[i].band or 1, lines[i].window_ghz] for i in chosen]
        present = {member.name for agreement in shown for member in agreement.members}
        dated = sorted(facts.contributions, key=lambda member: member.start or 0)
        names = list(dict.fromkeys(member.name for member in dated if member.name in present))
        for panel, index, agreement in zip(axes, chosen, shown, strict=True):
            _fluxes(panel, lines[index], line_title(lines[index], index), agreement, names)
        _name(
            axes, names, {m.name for agreement in shown for m in agreement.members if not m.agrees}
        )
        sheet.save(axes, "members", ", flux by observation")
    if curves := [curve for curve in facts.noise_with_time if len(curve.t_on_s) > 1]:
        _noise(sheet, curves[:MAX_BANDS])


def _flux_layout(figure: Figure, lines: int) -> list[Axes]:
    height = 2.0 if lines == 1 else 1.2
    axes = canvas.grid(figure, [4.4], [height] * lines, (0, 0.35), 0.4, top=0.6, bottom=1.05)
    for panel in axes:
        panel.set_ylabel("K km/s")
        panel.tick_params(labelbottom=panel is axes[-1])
    return axes


def _fluxes(panel: Axes, line: Line, title: str, agreement: Agreement, names: list[str]) -> None:
    places = {name: i for i, name in enumerate(names)}
    x, flux, error, agrees = np.array(
        [(places[m.name], m.flux_k_km_s, m.flux_err_k_km_s, m.agrees) for m in agreement.members]
    ).T
    mean, doubt = line.flux_k_km_s, line.flux_err_k_km_s
    panel.axhspan(mean - doubt, mean + doubt, color=COLOURS["unbiased"], alpha=0.2, linewidth=0)
    for at, colour, marker in ((agrees == 1, "0.2", "o"), (agrees == 0, COLOURS["baseline"], "s")):
        panel.vlines(x[at], (flux - error)[at], (flux + error)[at], color=colour, linewidth=1)
        panel.plot(x[at], flux[at], marker, color=colour, markersize=4)
    scatter = "" if agreement.chi2_reduced is None else f"; χ²/ν = {agreement.chi2_reduced:.1f}"
    panel.set_title(f"{title[0].upper()}{title[1:]}{scatter}")
    canvas.corner(panel, "Shaded: the stack, ± 1σ", COLOURS["unbiased"])
    canvas.corner(panel, "Red: disagrees" * (not agrees.all()), COLOURS["baseline"], right=True)
    panel.set(xlim=(-0.6, len(names) - 0.4), ylim=canvas.limits(flux - error, flux + error))


def _name(axes: Sequence[Axes], names: list[str], odd: set[str]) -> None:
    named = [i for i, name in enumerate(names) if len(names) <= MAX_NAMED or name in odd]
    labels = [tail(names[i], 14) for i in named[:MAX_NAMED]]
    for panel in axes:
        panel.set_xticks(named[:MAX_NAMED], labels, rotation=45, ha="right", size=8)
    axes[-1].set_xlabel(f"{len(names)} observations, in order of date")
    height = axes[-1].bbox.height / axes[-1].figure.dpi
    axes[-1].xaxis.set_label_coords(0.5, -0.82 / height)


def _noise_layout(figure: Figure) -> list[Axes]:
    (panel,) = axes = canvas.grid(figure, [4.6], [2.5], (0, 0), top=0.6)
    panel.set(xscale="log", yscale="log", xlabel="Time on source, summed over polarisations (s)")
    panel.set_ylabel("Line-free noise (mK)")
    panel.set_title("Points: scatter. Lines: stated error. Grey: 1/√t")
    return axes


def _noise(sheet: Sheet, curves: list[NoiseCurve]) -> None:
    (panel,) = axes = canvas.blank(_noise_layout)
    times = np.concatenate([curve.t_on_s for curve in curves])
    noise = np.concatenate([curve.achieved_k + curve.expected_k for curve in curves]) * 1e3
    canvas.root_time_grid(panel, (times.min() / 1.1, times.max() * 1.1), noise)
    for row, curve in enumerate(curves):
        colour = f"C{row}"
        panel.plot(curve.t_on_s, np.array(curve.expected_k) * 1e3, color=colour)
        panel.plot(curve.t_on_s, np.array(curve.achieved_k) * 1e3, "o", color=colour, markersize=4)
        canvas.corner(panel, "\n" * row + f"Band {curve.band}", colour, right=True)
    sheet.save(axes, "noise_time", ", as observations are added")
