"""Whether dumps cover an area, and which. Planning asks, so this needs numpy alone."""

from itertools import product

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.windows import runs

FILLED = 8  # of the 3 x 3 cells, each a beam wide, around one that is inside a map
AT_REST = 0.5  # beams from one dump to the next
COARSEST = 10.0  # beams between the points of a grid map
ALIKE = 0.25  # of its length, by which another step of the same grid may differ
FEWEST_STEPS = 6  # as a grid of 3 x 3 points has along its rows
SAMPLES = 200
_ROW = 2**24  # cells; more than the sky has


def in_map(offset: Floats, beam: float) -> Bools:
    """The dumps that are part of a map: not a lone reference position, nor the way to it."""
    known = np.isfinite(offset).all(axis=1)
    places, mapped = offset[known] @ np.array([1, 1j]) / beam, np.zeros(len(offset), bool)
    mapped[known] = _in_area(places)
    start, step = _usual_move(places)
    if 1 < abs(step) < COARSEST:  # a grid map is judged in cells about its own points
        mapped[known] |= _in_area((places - start) / step)
    return mapped


def _usual_move(places: np.ndarray) -> tuple[complex, complex]:
    """From one rest to the next: where it starts, and its step. Places are east + i north."""
    moving = np.abs(np.diff(places)) > AT_REST
    start, stop = runs(moving).T
    if moving.sum() > len(moving) - len(start):  # there is one dump of each point
        start, stop = np.flatnonzero(moving) + np.array([[0], [1]])
    if not len(start):
        return 0, 0
    steps = places[stop] - places[start]
    usual = np.argsort(np.abs(steps))[len(steps) // 2]
    turns = 1j ** np.arange(4)[:, None] * steps
    alike = turns[np.abs(turns - steps[usual]) <= ALIKE * np.abs(steps[usual])]
    return places[start[usual]], alike.mean() if len(alike) >= FEWEST_STEPS else 0


def _in_area(places: np.ndarray) -> Bools:
    """Those in or beside a unit cell that has others all around it."""
    east, north = np.rint([places.real, places.imag]).clip(-_ROW / 4, _ROW / 4).astype(np.int64)
    cells, which = np.unique(north * _ROW + east, return_inverse=True)
    around = cells[:, None] + [row * _ROW + step for row, step in product((-1, 0, 1), repeat=2)]
    inner = np.isin(around, cells).sum(axis=1) >= FILLED
    return np.asarray(np.isin(around, cells[inner]).any(axis=1))[which]


def resting_place(offset: Floats, within: float) -> Floats:
    """Where most of these (sample, 2) are, even if over half were taken on the move."""
    some = offset[:: len(offset) // SAMPLES + 1]
    near = np.linalg.norm(some[:, None] - some, axis=2) < within
    return np.median(some[near[near.sum(axis=1).argmax()]], axis=0)


def is_map(offset: Floats, beam: float) -> bool:
    return bool(in_map(offset, beam).any())
