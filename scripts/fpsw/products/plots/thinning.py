"""Less data to draw: block means."""

from collections.abc import Callable

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.numerics.statistics import bin_means

MAX_PIXELS = 640  # along one side of an image
STRIP_CELLS = 2**17  # fit the processor's cache


def rising(frequency: Floats) -> Ints:
    """The channels in order, less those that pad a board to the length of the others."""
    return np.argsort(frequency)[: np.isfinite(frequency).sum()]


def block_starts(size: int, most: int) -> Ints:
    return np.linspace(0, size, min(size, most), endpoint=False).astype(int)


def shrunk(matrix: Floats, axis: int, most: int = MAX_PIXELS) -> Floats:
    """Block means of the finite values along an axis, where it has more than `most`."""
    if matrix.shape[axis] <= most:
        return matrix
    return bin_means(matrix, block_starts(matrix.shape[axis], most), axis)


def fewer_channels(dumps: Callable[[slice], Floats], shape: tuple[int, int], most: int) -> Floats:
    """`shrunk` along the channels of a matrix that is never made whole, but a few dumps at once."""
    step = max(1, STRIP_CELLS // shape[1])
    strips = (dumps(slice(start, start + step)) for start in range(0, shape[0], step))
    return np.concatenate([shrunk(strip, 1, most) for strip in strips])


def channel_level(matrix: Floats) -> Floats:
    """The mean of each channel's finite values; NaN where it has none."""
    valid = np.isfinite(matrix)
    with np.errstate(invalid="ignore"):
        return matrix.sum(axis=0, dtype=float, where=valid) / valid.sum(axis=0, dtype=np.int32)
