"""Stand-ins for masked samples, so that a decomposition sees neither NaN nor zero."""

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.lowrank import leading_courses, noise_edge
from fpsw.method.series import Series
from fpsw.method.white_noise import from_neighbours

MAX_RANK = 20
PASSES_PER_RANK = 4


def filled(series: Series) -> Floats:
    """The matrix with each gap set to its channel's ON or OFF level plus the drift at that time.

    The rank grows by one at a time. Begun at full rank, the fit would spend a mode on the
    error of its first guess, and keep it.
    """
    valid = series.valid
    if valid.all():
        return series.x
    gappy = np.flatnonzero(~valid.all(axis=0))
    level = np.nanmean(series.x, axis=0)
    scale = np.sqrt(series.weight)[:, None] / np.sqrt(from_neighbours(series))
    white = np.where(valid, series.x - level, 0.0) * scale
    positions = series.steady_courses

    _refill(white, valid, gappy, positions)
    for rank in range(1, min(MAX_RANK, min(series.freedom + 2, len(level)) // 3) + 1):
        for step in range(PASSES_PER_RANK):
            power, courses = leading_courses(white - positions @ (positions.T @ white), rank)
            if step == 0 and power[-1] < noise_edge(*white.shape):
                return np.where(valid, series.x, white / scale + level)
            _refill(white, valid, gappy, np.column_stack([positions, courses]))
    return np.where(valid, series.x, white / scale + level)


def _refill(white: Floats, valid: Bools, gappy: np.ndarray, design: Floats) -> None:
    """Regress each channel with gaps on `design`, over the samples that it has."""
    seen = valid[:, gappy]
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    normal = (seen.T @ products).reshape(-1, size, size) + 1e-9 * np.eye(size)
    target = (white[:, gappy] * seen).T @ design
    model = design @ np.linalg.solve(normal, target[..., None])[..., 0].T
    white[:, gappy] = np.where(seen, white[:, gappy], model)
