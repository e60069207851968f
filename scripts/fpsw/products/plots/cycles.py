"""ON - OFF of each cycle, with its noise and its line's flux, by the numbers that would flag it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Bools, Floats, Ints
from fpsw.facts.lines import Line
from fpsw.method.numerics.statistics import robust_sigma
from fpsw.method.numerics.windows import inside, runs, to_km_s
from fpsw.method.prepare.bad_cycles import cycle_noise
from fpsw.method.prepare.cycle_numbers import NO_CYCLE, CycleNumbers
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, Sheet
from fpsw.products.plots.even_axis import EvenAxis
from fpsw.products.plots.thinning import shrunk
from fpsw.results.binned import BinnedScan
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.spectra import BoardSpectra

MOST_LABELS = 30
COLUMNS = 256  # of the image; finer ones would show little but noise
RED = COLOURS["baseline"]


def _layout(figure: Figure, frequency: str, height: float) -> list[Axes]:
    axes = canvas.grid(figure, [4.0, 1.15, 1.15], [height], (0.3, 0), top=0.75, left=1.25)
    axes[0].set_xlabel(frequency)
    axes[0].locator_params(axis="x", nbins=4)
    axes[1].set_xlabel("Noise (mK)")
    axes[2].set_xlabel("Flux (K km/s)")
    for panel in axes[1:]:
        panel.set_yticks([])
        panel.locator_params(axis="x", nbins=3)
    return axes


def cycles(
    sheet: Sheet,
    board: int,
    binned: BinnedScan,
    x: CalibratedScan,
    spectra: BoardSpectra,
    lines: Sequence[Line],
) -> None:
    """A map has none."""
    dumps, chopped = x.arrays(board), x.header.observation.chopped
    if (cycle := dumps.cycle) is None or dumps.cycle_difference is None:
        return
    count, unbiased = cycle.max() + 1, spectra.estimator(board)
    scan, channels = binned.arrays(board).scan, spectra.arrays(board).channels
    numbers = CycleNumbers.of(cycle, scan, dumps.time, dumps.exposure, chopped)
    bad = ~np.isin(np.arange(count), cycle[(cycle != NO_CYCLE) & np.isfinite(dumps.weight)])
    kelvin = np.nan_to_num(dumps.cycle_difference[:count, channels])
    noise = cycle_noise(kelvin)
    kelvin = unbiased.apply(kelvin.T).T

    height = 1.2 if count <= 4 else 4.2
    image, noises, fluxes = axes = canvas.blank(_layout, sheet.frequency_label, height)
    _image(image, unbiased.frequency, kelvin)
    _points(noises, 1e3 * noise, bad, "Of a channel")
    held = [line for line in lines if inside(unbiased.frequency, line.windows).any()]
    if line := max(held, key=lambda line: abs(np.nan_to_num(line.snr)), default=None):
        km_s = to_km_s(unbiased.width, unbiased.frequency) * inside(
            unbiased.frequency, line.windows
        )
        error = noise / np.median(noise[~bad]) * np.sqrt((~bad).sum())
        error *= np.sqrt(unbiased.covariance_of(km_s[None])[0, 0])
        name = line.name or f"{np.mean(line.window_ghz):.4f} GHz"
        _points(fluxes, kelvin @ km_s, bad, name[:18], error)
        image.axvspan(*line.window_ghz, ymin=0, ymax=0.02, color="black", linewidth=0)
    else:
        fluxes.set_title("No line", size=9)
    fluxes.tick_params(bottom=bool(line), labelbottom=bool(line))

    marked = _labelled(bad)
    image.set_yticks(marked, [numbers.label(number) for number in marked], size=8)
    for number, label in zip(marked, image.get_yticklabels(), strict=True):
        label.set_color(RED if bad[number] else "black")
    image.set_ylabel("Scans, as in flag_scans" if numbers.key == "flag_scans" else "flag_times (s)")
    image.yaxis.set_label_coords(-0.24, 0.5)
    for panel in axes:
        panel.set_ylim(count - 0.5, -0.5)
    for start, stop in runs(bad):
        for panel in axes[1:]:
            panel.axhspan(start - 0.5, stop - 0.5, color=RED, alpha=0.15, linewidth=0)
    left_out = "; shaded red: left out" * bool(bad.any())
    sheet.save(axes, f"board{board}_cycles", f": board {board} by cycle{left_out}")


def _image(panel: Axes, frequency: Floats, kelvin: Floats) -> None:
    axis = EvenAxis.of(frequency)
    shown = shrunk(axis.image(lambda rows: kelvin[rows], len(kelvin)), 1, COLUMNS)
    reach = 5 * robust_sigma(shown) or 1.0
    canvas.picture(panel, shown, (*axis.band, -0.5, len(kelvin) - 0.5), "RdBu_r", -reach, reach)
    panel.set_title(f"ON − OFF less drift; blue to red: ±{reach:.2g} K", size=9)


def _points(panel: Axes, values: Floats, bad: Bools, title: str, error: Floats | float = 0) -> None:
    rows, low, high = np.arange(len(values)), values - error, values + error
    colours = np.where(bad, RED, COLOURS["unbiased"]).tolist()
    panel.axvline(float(np.median(values[~bad])), color="0.75", zorder=0)
    panel.hlines(rows, low, high, colors=colours, linewidth=0.7, alpha=0.5)
    panel.scatter(values, rows, 14 if len(values) < 60 else 3, colours, linewidths=0)
    panel.set_xlim(canvas.limits(low, high))
    panel.set_title(title, size=9)


def _labelled(bad: Bools) -> Ints:
    """As many cycles as have room, with the ends of each bad stretch before any other."""
    chosen, room = list[int](), len(bad) / (1.1 * MOST_LABELS)
    usual = range(0, len(bad), -(-len(bad) // MOST_LABELS))
    for number in (*(runs(bad) - np.array([0, 1])).ravel(), *usual):
        if all(abs(number - other) > room for other in chosen):
            chosen.append(int(number))
    return np.sort(chosen)
