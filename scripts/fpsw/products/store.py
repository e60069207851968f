"""Zarr stores between the stages. docs/reference/outputs.md gives the format."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from fpsw.errors import FpswError
from fpsw.products.atomic import drafted
from fpsw.products.inventory import attributes_if_whole, list_chunks, not_whole
from fpsw.version import FORMAT_VERSION

CHUNK_BYTES = 32 * 2**20  # cluster file systems punish small files
LARGE_BYTES = 100 * 2**20  # above it a store is never held twice, nor read before it is needed
_ONE_CHUNK_AT_A_TIME = {"async.concurrency": 1}


def write_store(data: xr.Dataset, path: Path) -> None:
    large = [str(name) for name, array in data.variables.items() if _is_large(array)]
    rest = data.drop_vars(large)
    encoding = {name: {"chunks": _chunks(array)} for name, array in rest.variables.items()}
    write = partial(rest.to_zarr, zarr_format=2, consolidated=True, encoding=encoding)
    with drafted(path) as draft:
        if data.nbytes > LARGE_BYTES:
            for name in large:
                _write_by_chunks(data.variables[name], draft, name)
            with zarr.config.set(_ONE_CHUNK_AT_A_TIME):
                write(draft, mode="a")
        else:
            # In memory first: zarr looks at the disk many times for each array that it creates.
            files: dict[str, Any] = {}
            write(MemoryStore(files))
            for key, content in files.items():
                (draft / key).parent.mkdir(parents=True, exist_ok=True)
                (draft / key).write_bytes(content.as_numpy_array().data)
        list_chunks(draft)


def _write_by_chunks(array: xr.Variable, store: Path, name: str) -> None:
    """xarray would first read all of it, and it may be too large for memory."""
    chunks = _chunks(array)
    stored = zarr.open_group(store, zarr_format=2).create_array(
        name,
        shape=array.shape,
        dtype=array.dtype,
        chunks=chunks,
        fill_value=np.nan if array.dtype.kind == "f" else None,
        attributes={"_ARRAY_DIMENSIONS": list(map(str, array.dims)), **array.attrs},
    )
    for start in range(0, len(array), chunks[0]):
        with zarr.config.set(_ONE_CHUNK_AT_A_TIME):
            stored[start : start + chunks[0]] = array[start : start + chunks[0]].values


def read_store(path: Path) -> xr.Dataset:
    return open_store(path, lazy_above=math.inf)


def open_store(
    path: Path, unused: Sequence[str] = (), lazy_above: float = LARGE_BYTES
) -> xr.Dataset:
    """A store of more bytes than `lazy_above` stays on disk, and is read as it is indexed."""
    attributes_if_whole(path)
    try:
        data = xr.open_dataset(
            path,
            engine="zarr",
            consolidated=True,
            zarr_format=2,
            decode_timedelta=False,
            drop_variables=unused,
            cache=False,
        )
        if data.nbytes <= lazy_above:
            data.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise not_whole(path, error) from None
    version = data.attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise FpswError(
            f"{path}: has format version {version}, and this fpsw reads up to {FORMAT_VERSION}. "
            "Upgrade fpsw, or open it with xarray.open_zarr."
        )
    return data


def _is_large(array: xr.Variable) -> bool:
    """And of plain numbers, which xarray would not encode."""
    return array.nbytes > LARGE_BYTES and array.dtype.kind in "fiu"


def _chunks(array: xr.Variable) -> tuple[int, ...]:
    chunks = list(array.shape)
    for axis in range(len(chunks)):
        rest = int(np.prod(chunks[axis + 1 :])) * array.dtype.itemsize
        chunks[axis] = max(1, min(chunks[axis], CHUNK_BYTES // rest))
    return tuple(chunks)
