"""The paper's figures of noise: covariances, their histogram, and noise against time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Floats
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet

METHODS = ("raw", "conventional", "godec")


def _covariance_layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [2.2, 2.2, 2.2, 0.12], [2.2], (0.15, 0), right=0.75, top=0.65)
    for panel in axes[:3]:
        panel.set_xlabel("Frequency (GHz)")
        panel.tick_params(labelleft=panel is axes[0])
        panel.locator_params(nbins=3)
    axes[0].set_ylabel("Frequency (GHz)")
    canvas.as_colour_bar(axes[3], "Normalised covariance")
    return axes


def covariances(
    sheet: Sheet, board: int, frequency: Floats, matrices: Mapping[str, Floats]
) -> None:
    axes = canvas.blank(_covariance_layout)
    low, high, order = float(frequency.min()), float(frequency.max()), canvas.rising(frequency)
    for panel, method in zip(axes, METHODS, strict=False):
        canvas.picture(
            panel, matrices[method][order, order], (low, high, low, high), "RdBu_r", -1, 1
        )
        panel.set_title(NAMES[method])
    canvas.colour_bar(axes[3], "RdBu_r", -1, 1)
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
        top = max(top, density.max())
    panel.set_ylim(0, 1.3 * top)
    sheet.save(axes, f"board{board}_histogram", f", board {board}")


def _time_layout(figure: Figure) -> list[Axes]:
    (panel,) = axes = canvas.grid(figure, [4.6], [2.7], (0, 0))
    panel.set(
        xscale="log", yscale="log", xlabel="Time on source (s)", ylabel="Line-free scatter (mK)"
    )
    for axis in (panel.xaxis, panel.yaxis):
        canvas.plain_log_ticks(axis)
    return axes


def noise_against_time(
    sheet: Sheet, board: int, step: int, curves: Mapping[str, tuple[Floats, Floats]]
) -> None:
    (panel,) = axes = canvas.blank(_time_layout)
    time = curves["godec"][0]
    scatters = np.concatenate([scatter for _, scatter in curves.values()]) * 1e3
    scatters = scatters[scatters > 0] if (scatters > 0).any() else np.ones(1)
    low, high = scatters.min() / 1.5, scatters.max() * 1.5
    span = np.array([time[0], time[-1]])
    for start in low * 2.0 ** np.arange(np.log2(high / low * np.sqrt(span[1] / span[0]))):
        panel.plot(span, start * np.sqrt(span[0] / span), color="0.85", linewidth=0.7)
    for row, (method, (time, scatter)) in enumerate(curves.items()):
        panel.plot(time, scatter * 1e3, color=COLOURS[method], linewidth=1.4)
        canvas.corner(panel, "\n" * row + NAMES[method], COLOURS[method], right=True)
    canvas.corner(panel, "\n\ngrey: 1/√t", "0.45", right=True)
    panel.set(xlim=tuple(span), ylim=(low, high))
    if step > 1:
        panel.text(0.01, 0.03, f"From one channel in {step}", transform=panel.transAxes, size=9)
    sheet.save(axes, f"board{board}_noise_time", f", board {board}")
