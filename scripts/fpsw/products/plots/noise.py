"""The paper's figures of noise: covariances, their histogram, and noise against time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Floats
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet
from fpsw.products.plots.even_axis import EvenAxis

METHODS = ("raw", "conventional", "unbiased", "godec")


def _covariance_layout(figure: Figure, frame: str) -> list[Axes]:
    axes = canvas.grid(figure, [1.65] * 4 + [0.12], [1.65], (0.15, 0), right=0.75, top=0.65)
    for panel in axes[:4]:
        panel.set_xlabel(f"GHz, {frame}")
        panel.tick_params(labelleft=panel is axes[0])
        panel.locator_params(nbins=3)
    axes[0].set_ylabel(f"GHz, {frame}")
    canvas.as_colour_bar(axes[4], "Normalised covariance")
    return axes


def covariances(
    sheet: Sheet, board: int, frequency: Floats, matrices: Mapping[str, Floats]
) -> None:
    axes = canvas.blank(_covariance_layout, sheet.frame)
    axis = EvenAxis.of(frequency)
    for panel, method in zip(axes, METHODS, strict=False):
        image = axis.resampled(axis.resampled(matrices[method], 0), 1)
        canvas.picture(panel, image, (*axis.band, *axis.band), "RdBu_r", -1, 1)
        panel.set_title(NAMES[method])
    canvas.colour_bar(axes[4], "RdBu_r", -1, 1)
    sheet.save(axes, f"board{board}_covariance", f", board {board}")


def _histogram_layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [4.6], [2.7], (0, 0))
    axes[0].set(xlabel="Normalised covariance, off the diagonal", ylabel="Density", xlim=(-1, 1))
    axes[0].set_xticks([-1, -0.5, 0, 0.5, 1])
    return axes


def histogram(sheet: Sheet, board: int, matrices: Mapping[str, Floats]) -> None:
    (panel,) = axes = canvas.blank(_histogram_layout)
    top = 0.0
    for row, method in enumerate(METHODS):
        values = matrices[method][np.triu_indices(len(matrices[method]), 1)]
        values = values[np.isfinite(values)].clip(-1, 1)
        density, edges = np.histogram(values, 100, (-1, 1), density=True)
        canvas.trace(panel, (edges[1:] + edges[:-1]) / 2, density, COLOURS[method])
        note = f"{NAMES[method]}: mean |value| {np.abs(values).mean():.3f}"
        canvas.corner(panel, "\n" * row + note, COLOURS[method])
        if method != "raw":  # whose peak would flatten the others
            top = max(top, density.max())
    panel.set_ylim(0, 1.4 * top)
    sheet.save(axes, f"board{board}_histogram", f", board {board}")


def _time_layout(figure: Figure) -> list[Axes]:
    (panel,) = axes = canvas.grid(figure, [4.6], [2.7], (0, 0))
    panel.set(
        xscale="log", yscale="log", xlabel="Time on source (s)", ylabel="Line-free scatter (mK)"
    )
    return axes


def noise_against_time(
    sheet: Sheet,
    board: int,
    step: int,
    curves: Mapping[str, tuple[Floats, Floats]],
    error: float,
    response: float,
) -> None:
    """`error` is what the unbiased spectrum states, and `response` GoDec's to a faint line."""
    (panel,) = axes = canvas.blank(_time_layout)
    time, shrunken = curves["godec"]
    drawn = [(NAMES[m], COLOURS[m], "-", scatter * 1e3) for m, (_, scatter) in curves.items()]
    if response > 0:
        name = f"Dashed: GoDec ÷ {response:.2f}, its response to a faint line"
        drawn.append((name, COLOURS["godec"], "--", shrunken * 1e3 / response))
    noise = np.concatenate([[error * 1e3], *(scatter for *_, scatter in drawn)])
    canvas.root_time_grid(panel, (time[0], time[-1] * 1.15), noise)
    for _, colour, style, scatter in drawn:
        panel.plot(time, scatter, style, color=colour, linewidth=1.4)
    panel.plot(time[-1], error * 1e3, "o", color=COLOURS["unbiased"], markerfacecolor="white")
    for row, (name, colour, *_) in enumerate(drawn[:3]):
        canvas.corner(panel, "\n" * row + name, colour, right=True)
    notes = [(name, colour) for name, colour, *_ in drawn[3:]]
    notes.append(("Circle: the stated error of unbiased", COLOURS["unbiased"]))
    notes.append(("Grey: 1/√t" + f". From one channel in {step}" * (step > 1), "0.45"))
    for row, (text, colour) in enumerate(notes):
        height = 0.03 + 0.06 * row
        panel.text(0.01, height, text, transform=panel.transAxes, size=8.5, color=colour)
    sheet.save(axes, f"board{board}_noise_time", f", board {board}")
