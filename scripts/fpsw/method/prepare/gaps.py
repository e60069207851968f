"""Stand-ins for masked samples, so that a decomposition sees neither NaN nor zero."""

from itertools import product

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.noise.white_noise import from_neighbours
from fpsw.method.numerics.blocks import by_blocks, gram_by_blocks
from fpsw.method.numerics.lowrank import left_singular, noise_edge, top_eigen_lanczos
from fpsw.method.numerics.masked import mean_of_valid
from fpsw.method.prepare.series import Series

MAX_RANK = 20
PASSES_PER_RANK = 4


def filled(series: Series) -> Floats:
    """The matrix with each gap set to its channel's ON or OFF level plus the drift at that time.

    The rank grows by one at a time. Begun at full rank, the fit would spend a mode on the
    error of its first guess, and keep it.
    """
    x, gappy, positions = series.x, series.gappy, series.steady_basis
    if not len(gappy):
        return x
    level = mean_of_valid(x, np.ones(len(x)))
    by_dump, by_channel = np.sqrt(series.weight)[:, None], 1 / np.sqrt(from_neighbours(series))

    def whitened(channels: Ints | slice) -> Floats:
        return (x[:, channels] - level[channels]) * by_dump * by_channel[channels]

    def varying(white: Floats) -> Floats:
        return white - positions @ (positions.T @ white)

    def of_whole_channels(block: slice) -> Floats:
        return varying(np.where(series.valid[:, block].all(axis=0), whitened(block), 0.0))

    # Only the channels with gaps change from pass to pass.
    wide = len(x) <= x.shape[1]
    fixed = (gram_by_blocks if wide else by_blocks)(x.shape, of_whole_channels)

    def modes(white: Floats, rank: int) -> tuple[Floats, Floats]:
        changes = varying(white)
        if wide:
            return top_eigen_lanczos(fixed + changes @ changes.T, rank)
        fixed[:, gappy] = changes
        return left_singular(fixed, rank)

    seen = series.valid[:, gappy]
    white = _refilled(np.where(seen, whitened(gappy), 0.0), seen, positions)
    ranks = range(1, min(MAX_RANK, min(series.freedom + 2, len(level)) // 3) + 1)
    for rank, step in product(ranks, range(PASSES_PER_RANK)):
        power, amplitudes = modes(white, rank)
        if step == 0 and power[-1] < noise_edge(*x.shape):
            break
        white = _refilled(white, seen, np.column_stack([positions, amplitudes]))
    whole = x.copy()
    guesses = white / (by_dump * by_channel[gappy]) + level[gappy]
    whole[:, gappy] = np.where(seen, x[:, gappy], guesses)
    return whole


def _refilled(white: Floats, seen: Bools, design: Floats) -> Floats:
    """Regress each channel on `design`, over the samples that it has."""
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    normal = (seen.T @ products).reshape(-1, size, size) + 1e-9 * np.eye(size)
    target = (white * seen).T @ design
    return np.where(seen, white, design @ np.linalg.solve(normal, target[..., None])[..., 0].T)
