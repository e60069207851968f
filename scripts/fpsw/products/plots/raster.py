"""Figure to PNG, in well under half the time of `savefig`."""

import struct
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.transforms import Transform

_MARGIN = 3  # pixels around a string


def write_png(figure: Figure, path: Path) -> None:
    width, height = (round(side) for side in figure.bbox.size)
    renderer = _renderer(width, height, figure.dpi)
    figure.draw(renderer)
    # Pillow insists on trying PNG's row filters, which here is three times slower and no smaller.
    rgba = np.asarray(renderer.buffer_rgba())
    rows = np.zeros((height, 1 + 3 * width), np.uint8)
    for colour in range(3):
        rows[:, 1 + colour :: 3] = rgba[..., colour]
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


class _Renderer(RendererAgg):
    """Renders each string once. Labels recur from figure to figure, and are half of the work."""

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        image, left, below = _sprite(s, prop.copy(), angle, tuple(gc.get_rgb()), self.dpi)
        self.draw_image(gc, round(x) - left, round(self.height - y) - below, image)


class _Tape:
    """Stands in for the renderer while an axis draws, and notes the marks that it makes."""

    def __init__(self, renderer: _Renderer) -> None:
        self._renderer = renderer
        self.marks: list[tuple[str, list[Any]]] = []

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("draw_"):
            return getattr(self._renderer, name)

        def note(*arguments: Any, **options: Any) -> None:
            # Ticks reuse their paths and transforms, so these must be copied.
            kept = [a.frozen() if isinstance(a, Transform) else a for a in arguments]
            self.marks.append((name, [a.deepcopy() if isinstance(a, Outline) else a for a in kept]))

        return note


def remember_ticks(axis: Axis) -> None:
    """Lay out an axis once for each range and label. Most recur on every board and observation."""
    draw = axis.draw

    @lru_cache(maxsize=16)
    def tape(renderer: _Renderer, *_: Any) -> _Tape:
        recorder = _Tape(renderer)
        draw(recorder)  # type: ignore[arg-type]
        return recorder

    def replay(renderer: Any) -> None:
        if not isinstance(renderer, _Renderer):
            return draw(renderer)
        for name, arguments in tape(
            renderer, *axis.get_view_interval(), axis.get_label_text()
        ).marks:
            getattr(renderer, name)(*arguments)

    axis.draw = replay  # type: ignore[method-assign]


@lru_cache(maxsize=16)
def _renderer(width: int, height: int, dpi: float) -> _Renderer:
    """Kept, because matplotlib remembers the sizes of strings for each renderer."""
    return _Renderer(width, height, dpi)


@lru_cache(maxsize=1024)
def _sprite(
    text: str, font: FontProperties, angle: float, colour: tuple[float, ...], dpi: float
) -> tuple[np.ndarray, int, int]:
    """The string as RGBA, bottom row first, and where in that its baseline starts."""
    sizes = _renderer(1, 1, dpi).get_text_width_height_descent(text, font, False)
    length, thickness = (int(size) + 2 * _MARGIN for size in sizes[:2])
    descent = int(sizes[2]) + _MARGIN
    width, height = (thickness, length) if angle else (length, thickness)
    left, below = (thickness - descent, _MARGIN) if angle else (_MARGIN, descent)
    renderer = RendererAgg(width, height, dpi)
    gc = renderer.new_gc()
    gc.set_foreground(colour)  # type: ignore[arg-type]
    renderer.draw_text(gc, left, height - below, text, font, angle)
    return np.array(renderer.buffer_rgba())[::-1].copy(), left, below
