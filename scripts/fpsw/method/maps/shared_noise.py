"""The noise that distant pixels of a cube share, as all dumps of a board lose the same level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints

SIDE = 16  # cells along each axis of a cube, of whatever size. It matters only for sums over many
CELLS = SIDE**2


@dataclass(frozen=True)
class SharedNoise:
    """Of the mean pixels of any two cells. It is negative where their dumps gave the level."""

    covariance: Floats  # (cell, cell), K^2, that a usual channel adds to a broad sum
    # (channel): the share of it that a smoothed reference leaves in a channel, and in a window.
    kept: Floats
    broadly_kept: Floats

    @classmethod
    def of_all(cls, parts: Sequence["SharedNoise"]) -> "SharedNoise":
        """Of independent boards or maps, each with its weight in the cube already."""
        weight = [np.abs(part.covariance.diagonal()).sum() + 1e-30 for part in parts]
        return cls(
            np.asarray(sum(part.covariance for part in parts), np.float32),
            np.average([part.kept for part in parts], axis=0, weights=weight),
            np.average([part.broadly_kept for part in parts], axis=0, weights=weight),
        )


def cell_numbers(shape: tuple[int, ...]) -> Ints:
    """(north, east): the cell of each pixel."""
    row, column = (np.arange(size) * SIDE // size for size in shape)
    return np.asarray(row[:, None] * SIDE + column)


def cell_sums(images: Floats, shape: tuple[int, ...]) -> Floats:
    """(cell, image), of `images` (pixel, image)."""
    cells = cell_numbers(shape).ravel()
    return np.column_stack([np.bincount(cells, image, CELLS) for image in images.T])
