"""What was masked, in the units of `flag_times` and `flag_frequencies`, with a row a board."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Flag, Floats
from fpsw.method.prepare.bandpass import RawFlag
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.even_axis import EvenAxis
from fpsw.products.plots.thinning import MAX_PIXELS, block_starts
from fpsw.results.binned import BinnedScan

ROWS = 100  # of pixels for a board
MASKED, ABSENT = 2, 3  # 0 is whole, and 1 has lost raw channels
NO_CHANNEL = -1
PALETTE = np.array([[255] * 3, [240, 130, 20], [0] * 3, [190] * 3], np.uint8)


@dataclass(frozen=True)
class FlagMap:
    levels: np.ndarray  # (frequency, time), into PALETTE
    extent: tuple[float, float, float, float]
    note: str


def flag_map(binned: BinnedScan, board: int, x: Floats) -> FlagMap:
    raw = binned.arrays(board)
    frequency, size = raw.frequency, binned.header.settings.bin or 1
    steady = np.add.reduceat(raw.raw_flag != RawFlag.GOOD, np.arange(len(frequency)) * size)
    levels = ((raw.lost > 0) | (steady > 0)).astype(np.int8)
    levels[np.isnan(x)] = MASKED
    levels[raw.flag == Flag.ABSENT] = ABSENT
    axis = EvenAxis.of(frequency)
    levels = axis.resampled(levels, 1, NO_CHANNEL)
    # The worst in each pixel, so that a lone flag stays in sight.
    levels = np.maximum.reduceat(levels, block_starts(levels.shape[1], ROWS), 1)
    levels[levels == NO_CHANNEL] = ABSENT
    levels, duration = _in_time(levels, raw.time - raw.time[0], raw.exposure)
    counts = binned.boards[board].flags
    note = (
        f"{counts.flagged_share:.2%} flagged; {counts.dumps - counts.dumps_good} dumps, "
        f"{len(raw.raw_flag) - counts.channels_good} raw channels, "
        f"{counts.spike_samples} spikes, {counts.invalid_samples} invalid samples"
    )
    return FlagMap(levels.T, (0, duration, *axis.band), note)


def _in_time(levels: np.ndarray, start: Floats, exposure: Floats) -> tuple[np.ndarray, float]:
    """From a row a dump to a row a pixel; and the seconds that those span."""
    real = np.isfinite(start + exposure) & (start >= 0) & (levels != ABSENT).any(axis=1)
    start, end = start[real], (start + exposure)[real]
    duration = float(end.max())
    first = (start / duration * MAX_PIXELS).astype(int)
    stop = np.maximum(np.ceil(end / duration * MAX_PIXELS).astype(int), first + 1)
    image = np.full((MAX_PIXELS, levels.shape[1]), -1, np.int8)
    for row, low, high in zip(levels[real], first, stop, strict=True):
        np.maximum(image[low:high], row, out=image[low:high])
    return np.where(image < 0, ABSENT, image), duration


def _layout(figure: Figure, boards: int, frame: str) -> list[Axes]:
    axes = canvas.grid(figure, [6.4], [0.95] * boards, (0, 0.3), top=0.8)
    for panel in axes:
        panel.set_ylabel(f"GHz,\n{frame}", size=8)
        panel.yaxis.set_label_coords(-0.075, 0.5)
        panel.tick_params(labelbottom=panel is axes[-1], direction="out")
    axes[-1].set_xlabel("Time from the first dump (s)")
    key = (
        "White: all data used. Orange: some raw channels masked. Black: all masked. Grey: no data."
    )
    axes[0].set_title(key, size=8.5, y=1.22)
    return axes


def flags(sheet: Sheet, maps: Mapping[int, FlagMap]) -> None:
    axes = canvas.blank(_layout, len(maps), sheet.frame)
    longest = max(shown.extent[1] for shown in maps.values())
    for (board, shown), panel in zip(maps.items(), axes, strict=True):
        canvas.pixels(panel, PALETTE[shown.levels], shown.extent)
        panel.set(xlim=(0, longest), facecolor=PALETTE[ABSENT] / 255)
        note = f"Board {board}: {shown.note}"
        panel.text(0, 1.03, note, transform=panel.transAxes, size=8.5, va="bottom")
    sheet.save(axes, "flags")
