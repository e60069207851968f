"""Zarr stores between the stages. docs/outputs.md gives the format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from fpsw.errors import FpswError
from fpsw.products.atomic import drafted
from fpsw.source import code_hash
from fpsw.version import FORMAT_VERSION, __version__

CHUNK_BYTES = 64 * 2**20  # cluster file systems punish small files


def stamped(data: xr.Dataset, kind: str) -> xr.Dataset:
    return data.assign_attrs(
        kind=kind, format_version=FORMAT_VERSION, fpsw_version=__version__, fpsw_code=code_hash()
    )


def write_store(data: xr.Dataset, path: Path) -> None:
    encoding = {name: {"chunks": _chunks(array)} for name, array in data.variables.items()}
    # Built in memory: zarr looks at the disk many times for each array that it creates there.
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    stamped(data, path.stem).to_zarr(store, zarr_format=2, consolidated=True, encoding=encoding)
    with drafted(path) as draft:
        for key, content in files.items():
            (draft / key).parent.mkdir(parents=True, exist_ok=True)
            (draft / key).write_bytes(content.as_numpy_array().data)


def read_store(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(
            path, engine="zarr", consolidated=True, zarr_format=2, decode_timedelta=False
        )
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise FpswError(
            f"{path}: is not a whole fpsw store ({error}). Check the path, or delete the store and "
            "run the campaign again."
        ) from None
    version = data.attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise FpswError(
            f"{path}: has format version {version}, and this fpsw reads up to {FORMAT_VERSION}. "
            "Upgrade fpsw, or open it with xarray.open_zarr."
        )
    return data


def open_store(path: Path, unused: Sequence[str] = ()) -> xr.Dataset:
    return read_store(path).drop_vars(unused, errors="ignore")


def _chunks(array: xr.Variable) -> tuple[int, ...]:
    chunks = list(array.shape)
    for axis in range(len(chunks)):
        rest = int(np.prod(chunks[axis + 1 :])) * array.dtype.itemsize
        chunks[axis] = max(1, min(chunks[axis], CHUNK_BYTES // rest))
    return tuple(chunks)
