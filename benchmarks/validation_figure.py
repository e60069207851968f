"""The figure of docs/validation.md."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fpsw.products.plots.canvas import COLOURS, NAMES

Columns = Mapping[str, np.ndarray]


def draw(
    path: Path,
    heads: Sequence[str],
    lines: Sequence[Columns],
    faint: Sequence[Columns],
    long: Mapping[int, Columns],
) -> None:
    figure = Figure((9.5, 6.6), layout="constrained")
    figure.suptitle("Simulated data")
    pulls, fluxes, alarms, times = figure.subplots(2, 2).flat

    edges = np.linspace(-4, 4, 25)
    rates = np.geomspace(0.005, 1, 50)
    for head, line, blank, shade in zip(heads, lines, faint, ("C4", "C2", "C3"), strict=True):
        pulls.hist(
            line["flux_pull"],
            edges.tolist(),
            density=True,
            histtype="step",
            color=shade,
            label=head,
        )
        alarms.loglog(
            rates, (blank["false_alarm"][:, None] < rates).mean(axis=0), color=shade, label=head
        )
    fine = np.linspace(-4, 4, 200)
    pulls.plot(fine, np.exp(-(fine**2) / 2) / np.sqrt(2 * np.pi), "k--", lw=1, label="Unit normal")
    pulls.set(xlabel="(Unbiased flux − truth) / stated error", ylabel="Density")
    alarms.loglog(rates, rates, "k--", lw=1)
    alarms.set(xlabel="Stated false-alarm probability", ylabel="Share of blank spectra")

    for shift, method in enumerate(("conventional", "godec", "unbiased")):
        values = np.array([line[f"{method}_flux"] for line in lines])
        place = np.arange(len(heads)) + 0.15 * (shift - 1)
        fluxes.errorbar(
            place,
            values.mean(axis=1),
            values.std(axis=1),
            fmt="o",
            color=COLOURS[method],
            label=NAMES[method],
        )
    fluxes.axhline(1, color="0.7", lw=1, zorder=0)
    fluxes.set(xticks=range(len(heads)), xticklabels=heads, ylabel="Flux / truth, mean and scatter")

    seconds = 10.0 * np.array(list(long))
    errors = np.array([scores["error_mk"].mean() for scores in long.values()])
    times.loglog(seconds, errors, "o", color=COLOURS["unbiased"], label="Unbiased")
    times.loglog(seconds, errors[0] * np.sqrt(seconds[0] / seconds), "k--", lw=1, label="1/√t")
    times.set(xlabel="Time on source (s)", ylabel="Error against truth (mK)")
    times.set_yticks([0.3, 0.5, 1, 2], ["0.3", "0.5", "1", "2"])
    times.set_yticks([], minor=True)
    for panel in (pulls, fluxes, alarms, times):
        panel.legend(frameon=False, fontsize=9, loc="upper left" if panel is fluxes else "best")
    figure.savefig(path, dpi=100)
