"""The names of a band's lines, in a row above its panel. Lengths are in inches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.optimize import isotonic_regression

from fpsw.arrays import Floats
from fpsw.facts.lines import Line
from fpsw.products.foremost import foremost
from fpsw.products.numbers import in_print, line_name

POINTS = 7
PITCH = 1.3 * POINTS / 72  # from one row of text to the next
LEADER, LONG_LEADER = 0.1, 0.3  # from the panel up to a name that lies, or that stands
FULLEST = 0.6  # of the row: in a fuller one, the names stand too far from their lines
MAX_LETTERS = 22


@dataclass(frozen=True)
class Labels:
    lines: list[Line]  # by rising frequency
    unnamed: int  # for want of room
    upright: bool  # they would not fit side by side
    lengths: Floats  # of their texts
    width: float  # of the panel

    @classmethod
    def of(cls, lines: Sequence[Line], width: float) -> Self:
        chosen = sorted(
            (lines[i] for i in foremost(lines, int(FULLEST * width / PITCH))), key=_place
        )
        lengths = np.array([width_of(_text(line), POINTS) for line in chosen])
        upright = bool((lengths + PITCH).sum() > width * (FULLEST if len(chosen) > 2 else 1))
        return cls(chosen, len(lines) - len(chosen), upright, lengths, width)

    @property
    def leader(self) -> float:
        return LONG_LEADER if self.upright else LEADER

    @property
    def height(self) -> float:
        return self.leader + (max(self.lengths) if self.upright else PITCH) if self.lines else 0.0

    def draw(self, panel: Axes) -> None:
        """Once the panel has its limits."""
        if not self.lines:
            return
        (low, high), tall = panel.get_xlim(), panel.bbox.height / panel.figure.dpi
        at = (np.clip([_place(line) for line in self.lines], low, high) - low) / (high - low)
        needs = np.full(len(at), PITCH) if self.upright else self.lengths + PITCH
        places = spread_out(at, needs / self.width)
        steps = 1 + self.leader / tall * np.array([0, 0.25, 0.7, 0.85])
        above: dict[str, Any] = {"transform": panel.transAxes, "clip_on": False}
        for line, start, end in zip(self.lines, at, places, strict=True):
            colour = "black" if line.detected else "0.4"
            panel.plot([start, start, end, end], steps, color=colour, linewidth=0.5, **above)
            text = panel.text(end, 1 + self.leader / tall, _text(line), size=POINTS, color=colour)
            text.set(
                ha="center", va="bottom", rotation=90 * self.upright, parse_math=False, **above
            )
        if self.unnamed:
            note = f"{self.unnamed} more lines are not named "
            panel.text(0.99, 0.03, note, size=POINTS, color="0.25", ha="right", **above)


def spread_out(wanted: Floats, widths: Floats) -> Floats:
    """The centres nearest to the rising `wanted` at which all lie from 0 to 1 without overlap."""
    packed = np.cumsum(widths) - widths / 2
    return packed + isotonic_regression(wanted - packed).x.clip(0, max(0.0, 1 - widths.sum()))


def width_of(text: str, points: float) -> float:
    font = FontProperties(size=points)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 72


def _place(line: Line) -> float:
    """A faint line's centroid may lie outside its window."""
    low, high = line.window_ghz
    centre = line.centroid_ghz or 0.0
    return centre if low < centre < high else (low + high) / 2


def _text(line: Line) -> str:
    name = " ".join(in_print(line_name(line)).split())
    name = name if len(name) <= MAX_LETTERS else f"{name[: MAX_LETTERS - 1]}…"
    return name + "?" * bool(line.doubts) if line.detected else f"[{name}]"
