"""Work through a (dump, channel) matrix in pieces that stay in the processor's cache.

A temporary array the size of an unbinned board costs more to allocate than to fill.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints

BLOCK_CELLS = 2**17
MIN_CHANNELS = 128
GRAM_CHANNELS = 1024  # with fewer, summing the products costs as much as making them


def blocks(shape: tuple[int, ...], fewest: int = MIN_CHANNELS) -> list[slice]:
    """Slices of channels that cut a (dump, channel) matrix into such pieces."""
    size = max(BLOCK_CELLS // max(shape[0], 1), fewest)
    return [slice(start, start + size) for start in range(0, max(shape[1], 1), size)]


def by_blocks(shape: tuple[int, ...], function: Callable[[slice], Floats]) -> Floats:
    """`function` of each slice of channels, concatenated along the last axis."""
    first, *others = blocks(shape)
    part = function(first)
    if not others:
        return part
    whole = np.empty((*part.shape[:-1], shape[1]), part.dtype)
    whole[..., first] = part
    for block in others:
        whole[..., block] = function(block)
    return whole


def gram_by_blocks(shape: tuple[int, ...], function: Callable[[slice], Floats]) -> Floats:
    """M M^T, where `function` gives each slice of the columns of M."""
    gram = np.zeros((shape[0], shape[0]))
    for block in blocks(shape, GRAM_CHANNELS):
        part = function(block)
        gram += part @ part.T
    return gram


def cells(*indices: Ints) -> tuple[Any, ...]:
    """As `np.ix_`, but slices where those will do. They are faster, and give a view."""
    index = tuple(map(_as_slice, indices))
    if len(index) == 2 and not isinstance(index[1], slice):
        return np.ix_(*indices)
    return index


def _as_slice(indices: Ints) -> Ints | slice:
    if len(indices) < 2 or abs(step := int(indices[1] - indices[0])) != 1:
        return indices
    if (np.diff(indices) != step).any():
        return indices
    stop = int(indices[-1]) + step
    return slice(int(indices[0]), stop if stop >= 0 else None, step)
