"""Arrays (channel, ...) that may be too large for memory, and so are used a block at a time."""

import math
import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from fpsw.arrays import Bools, Ints

BLOCK_VOXELS = 2**22
MOST_HELD_BYTES = 2**28  # of one array. A larger one is kept in a temporary file

Channels = int | slice | Bools | Ints


class Planes(Protocol):
    """It is indexed by channel alone, which gives an array. A plain array is one too."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, channels: Channels, /) -> Any: ...


class WritablePlanes(Planes, Protocol):
    def __setitem__(self, channels: Channels, values: Any, /) -> None: ...


class LazyPlanes:
    """`read` gives the planes of a slice of channels."""

    def __init__(
        self, shape: Sequence[int], dtype: DTypeLike, read: Callable[[slice], np.ndarray]
    ) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, channels: Channels, /) -> Any:
        wanted = np.arange(len(self))[channels]
        parts = [self._read(run) for run in _runs(wanted)]
        if len(parts) != 1:
            return np.concatenate([np.zeros((0, *self.shape[1:]), self.dtype), *parts])
        return parts[0] if wanted.ndim else parts[0][0]


class _FilePlanes(LazyPlanes):
    """Not a memory map, whose pages would count as the job's memory. The file has no name, so
    even a killed job leaves none."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        with tempfile.TemporaryFile() as opened:
            file = self._file = os.dup(opened.fileno())
        weakref.finalize(self, os.close, file)
        size = self._plane_bytes = math.prod(shape[1:]) * np.dtype(dtype).itemsize
        os.ftruncate(file, shape[0] * size)

        def read(run: slice) -> np.ndarray:
            planes = np.empty((run.stop - run.start, *shape[1:]), dtype)
            _transfer(os.preadv, file, planes, run.start * size)
            return planes

        super().__init__(shape, dtype, read)

    def __setitem__(self, channels: Channels, values: Any, /) -> None:
        wanted = np.atleast_1d(np.arange(len(self))[channels])
        values = np.broadcast_to(values, (len(wanted), *self.shape[1:]))
        for run in _runs(wanted):
            planes, values = np.split(values, [run.stop - run.start])
            planes = np.ascontiguousarray(planes, self.dtype)
            _transfer(os.pwritev, self._file, planes, run.start * self._plane_bytes)


def zero_planes(shape: Sequence[int], dtype: DTypeLike = np.float32) -> WritablePlanes:
    """What is read of them may be a copy, so assign to change them."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= MOST_HELD_BYTES:
        return np.zeros(shape, dtype)
    return _FilePlanes(shape, dtype)


def filed(array: np.ndarray) -> Planes:
    """A copy that takes no memory until it is read."""
    planes = _FilePlanes(array.shape, array.dtype)
    planes[:] = array
    return planes


def mapped(function: Callable[..., np.ndarray], dtype: DTypeLike, *given: Planes) -> Planes:
    """`function` of the same channels of each, worked out when they are asked for."""
    return LazyPlanes(given[0].shape, dtype, lambda run: function(*(own[run] for own in given)))


def joined(parts: Sequence[Planes]) -> Planes:
    """Along the channels, without a copy."""
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([0, *map(len, parts)]).tolist()

    def read(run: slice) -> np.ndarray:
        within = (slice(max(run.start - start, 0), max(run.stop - start, 0)) for start in ends)
        return np.concatenate([part[own] for part, own in zip(parts, within, strict=False)])

    return LazyPlanes((ends[-1], *parts[0].shape[1:]), parts[0].dtype, read)


def slices(planes: Planes, multiple: int = 1) -> list[slice]:
    """All channels, in blocks that are a `multiple` long, but for the last."""
    size = max(1, _block_size(planes) // multiple) * multiple
    return [slice(start, min(start + size, len(planes))) for start in range(0, len(planes), size)]


def blocks(planes: Planes, channels: Channels = slice(None)) -> list[Ints]:
    """These channels, in parts whose planes fit in memory many times over."""
    wanted, size = np.arange(len(planes))[channels], _block_size(planes)
    return [wanted[start : start + size] for start in range(0, len(wanted), size)]


def by_plane(
    planes: Planes, function: Callable[[Any], np.ndarray], channels: Channels = slice(None)
) -> np.ndarray:
    """`function` of each block, joined along the channels. It should give little for each."""
    parts = map(as_slice, blocks(planes, channels) or [np.zeros(0, int)])
    return np.concatenate([function(planes[part]) for part in parts])


def as_slice(channels: Ints) -> Ints | slice:
    """Where they are consecutive. An array in memory then gives a view, and not a copy."""
    runs = _runs(channels)
    return runs[0] if len(runs) == 1 else channels


def _block_size(planes: Planes) -> int:
    return max(1, BLOCK_VOXELS // max(math.prod(planes.shape[1:]), 1))


def _runs(channels: Ints) -> list[slice]:
    channels = np.atleast_1d(channels)
    runs = np.split(channels, np.flatnonzero(np.diff(channels) != 1) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _transfer(call: Callable[..., int], file: int, planes: np.ndarray, offset: int) -> None:
    """One call may move only a part."""
    left = planes.reshape(-1).view(np.uint8)
    while len(left):
        try:
            moved = call(file, [left], offset)
        except OSError as error:  # it would name no file, and the campaign's disk would be blamed
            raise OSError(error.errno, error.strerror, f"TMPDIR, {tempfile.gettempdir()}") from None
        left, offset = left[moved:], offset + moved
