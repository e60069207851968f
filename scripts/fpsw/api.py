"""Functions for notebooks."""

from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.products.store import read_store, stamped
from fpsw.products.summary import read_json
from fpsw.readers import neutral
from fpsw.settings.model import Settings, checked
from fpsw.stages.chain import Chain
from fpsw.stages.drift import stored_unbiased
from fpsw.stages.layout import board_arrays, spread
from fpsw.stages.table import INJECT, INTEGRATE


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """Load a store, or the final spectrum in an observation's or a target's folder."""
    folder = Path(path)
    summary = folder / "summary.json"
    if summary.is_file() and (facts := read_json(summary))["status"] != "ok":
        raise FpswError(f"{folder} failed: {facts['reason']}")
    finals = [folder / name for name in ("spectrum.zarr", "stack.zarr")]
    return read_store(next((store for store in finals if store.is_dir()), folder))


def reduce(data: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Reduce a time series in the neutral layout, in memory, to what spectrum.zarr would hold.

    The keyword arguments are the keys of an observation's YAML.
    """
    origin = "the dataset"
    chosen = checked(Settings, settings, "fpsw.reduce")
    scan, loads = neutral.open_scan(data, origin, chosen), neutral.open_loads(data, origin)
    chain = Chain(scan, loads, chosen)
    spectrum = stamped(chain[INTEGRATE], "spectrum")
    return spectrum.assign_attrs(injection=chain[INJECT]) if INJECT.wanted(chosen) else spectrum


def covariance(spectrum: xr.Dataset, board: int) -> Floats:
    """The channel covariance of a board's `unbiased`, K^2, also where the store has no matrix."""
    if board not in spectrum["board"].values:
        raise FpswError(
            f"There is no board {board}. Use one of {spectrum['board'].values.tolist()}."
        )
    unbiased, channels = stored_unbiased(board_arrays(spectrum, board), spectrum.attrs, board)
    size = spectrum.sizes["channel"]
    return spread(unbiased.covariance(), (size, size), channels, channels)
