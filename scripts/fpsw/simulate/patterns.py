"""Paths of the antenna across a source at the centre, a point for each dump."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpsw.arrays import Floats

BEAM = 11.0  # arcsec; the LMT's at 130 GHz
DUMP = 0.1  # s


@dataclass(frozen=True)
class Pattern:
    time: Floats  # s, at the start of each dump
    offset: Floats  # (dump, 2): arcsec east and north, at its middle
    exposure: float = DUMP
    state: np.ndarray | None = None  # ON, REF or SLEW, for position switching


def raster(
    size: float = 110.0, speed: float = 20.0, dump: float = DUMP, step: float = BEAM / 3
) -> Pattern:
    """Rows to and fro, `step` apart. A turn takes a second, and is not recorded."""
    along = np.linspace(-size / 2, size / 2, round(size / speed / dump) + 1)
    rows = np.linspace(-size / 2, size / 2, round(size / step) + 1)
    east = np.concatenate([along[:: (-1) ** row] for row in range(len(rows))])
    time = dump * np.arange(len(east)) + np.repeat(np.arange(len(rows)), len(along))
    return Pattern(time, np.column_stack([east, np.repeat(rows, len(along))]), dump)


def lissajous(size: float = 110.0, seconds: float = 480.0, period: float = 11.0) -> Pattern:
    time = np.arange(0, seconds, DUMP)
    phase = 2 * np.pi * time / period
    return Pattern(time, size / 2 * np.column_stack([np.sin(phase), np.sin(1.236 * phase + 0.7)]))


def daisy(size: float = 110.0, seconds: float = 240.0, period: float = 11.0) -> Pattern:
    """Petals through the centre, which turn slowly."""
    time = np.arange(0, seconds, DUMP)
    radius, angle = size / 2 * np.sin(2 * np.pi * time / period), 2 * time / period
    return Pattern(time, radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


def switching(cycles: int = 10, stay: int = 10, slew: int = 6, throw: float = 120.0) -> Pattern:
    """Dumps of a second, which go on while the antenna moves."""
    way = (1 - np.cos(np.pi * (np.arange(slew) + 0.5) / slew)) / 2
    east = throw * np.tile(np.concatenate([np.ones(stay), 1 - way, np.zeros(stay), way]), cycles)
    state = np.tile(np.repeat(["REF", "SLEW", "ON", "SLEW"], [stay, slew] * 2), cycles)
    return Pattern(np.arange(len(east)) * 1.0, np.column_stack([east, 0 * east]), 1.0, state)


MAPS: dict[str, Callable[[], Pattern]] = {
    "raster": partial(raster, speed=3.0, dump=1.0),  # with the paper's dumps of a second
    "fast raster": raster,
    "Lissajous": lissajous,
    "daisy": daisy,
}
