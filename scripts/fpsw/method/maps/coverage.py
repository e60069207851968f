"""Whether dumps cover an area, and which. Planning asks, so this needs numpy alone."""

from itertools import product

import numpy as np

from fpsw.arrays import Bools, Floats

FILLED = 8  # of the 3 x 3 cells, each a beam wide, around one that is inside a map
SAMPLES = 200
_ROW = 2**24  # cells; more than the sky has


def in_map(offset: Floats, beam: float) -> Bools:
    """The dumps that are part of a map: not a lone reference position, nor the way to it."""
    known = np.isfinite(offset).all(axis=1)
    east, north = np.rint(offset[known] / beam).clip(-_ROW / 4, _ROW / 4).astype(np.int64).T
    cells, which = np.unique(north * _ROW + east, return_inverse=True)
    around = cells[:, None] + [row * _ROW + step for row, step in product((-1, 0, 1), repeat=2)]
    inner = np.isin(around, cells).sum(axis=1) >= FILLED
    mapped = np.zeros(len(offset), bool)
    mapped[known] = np.isin(around, cells[inner]).sum(axis=1)[which] > 0
    return mapped


def resting_place(offset: Floats, within: float) -> Floats:
    """Where most of these (sample, 2) are, even if over half were taken on the move."""
    some = offset[:: len(offset) // SAMPLES + 1]
    near = np.linalg.norm(some[:, None] - some, axis=2) < within
    return np.median(some[near[near.sum(axis=1).argmax()]], axis=0)


def is_map(offset: Floats, beam: float) -> bool:
    return bool(in_map(offset, beam).any())
