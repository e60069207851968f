"""Work through a (dump, channel) matrix in pieces that stay in the processor's cache.

A temporary array the size of an unbinned board costs more to allocate than to fill.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints

BLOCK_CELLS = 2**17
FEWEST_CHANNELS = 128
GRAM_CHANNELS = 1024  # with fewer, adding up the products costs as much as making them


def blocks(shape: tuple[int, ...], fewest: int = FEWEST_CHANNELS) -> list[slice]:
    """Runs of channels."""
    size = max(BLOCK_CELLS // max(shape[0], 1), fewest)
    return [slice(start, start + size) for start in range(0, max(shape[1], 1), size)]


def by_blocks(shape: tuple[int, ...], function: Callable[[slice], Floats]) -> Floats:
    """What `function` gives for each run of channels, joined along its last axis."""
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
    """M M^T, where `function` gives each run of channels of M."""
    gram = np.zeros((shape[0], shape[0]))
    for block in blocks(shape, GRAM_CHANNELS):
        part = function(block)
        gram += part @ part.T
    return gram


def cells(*indices: Ints) -> tuple[Any, ...]:
    """As `np.ix_`, but slices where those will do. They are faster, and give a view."""
    runs = tuple(map(_run, indices))
    if len(runs) == 2 and not isinstance(runs[1], slice):
        return np.ix_(*indices)
    return runs


def _run(indices: Ints) -> Ints | slice:
    if len(indices) < 2 or abs(step := int(indices[1] - indices[0])) != 1:
        return indices
    if (np.diff(indices) != step).any():
        return indices
    stop = int(indices[-1]) + step
    return slice(int(indices[0]), stop if stop >= 0 else None, step)
