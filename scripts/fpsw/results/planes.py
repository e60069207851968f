"""Between the method's planes and xarray's variables, without reading either as a whole."""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from fpsw.method.numerics.planes import LazyPlanes, Planes


class _Backend(BackendArray):
    """As xarray's guide to lazy loading has it."""

    def __init__(self, planes: Planes) -> None:
        self.planes, self.shape, self.dtype = planes, planes.shape, planes.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, memo: object) -> "_Backend":
        return self  # it cannot be written to

    def _read(self, key: tuple[Any, ...]) -> Any:
        return self.planes[key[0]][(..., *key[1:])]


def as_data(planes: Planes) -> Any:
    """For a variable."""
    is_held = isinstance(planes, np.ndarray)
    return planes if is_held else indexing.LazilyIndexedArray(_Backend(planes))


def planes_of(variable: xr.Variable, channels: slice) -> Planes:
    """A store is read by whole chunks, so the last few are kept."""
    size = variable.encoding.get("chunks", (1,))[0]
    chunk = lru_cache(2)(lambda number: variable[number * size : (number + 1) * size].values)

    def read(run: slice) -> np.ndarray:
        start, stop = channels.start + run.start, channels.start + run.stop
        if size == 1:
            return variable[start:stop].values
        numbers = range(start // size, (stop - 1) // size + 1)
        return np.concatenate(
            [chunk(n)[max(start - n * size, 0) : stop - n * size] for n in numbers]
        )

    return LazyPlanes((channels.stop - channels.start, *variable.shape[1:]), variable.dtype, read)
