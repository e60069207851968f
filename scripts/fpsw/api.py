"""Functions for notebooks."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from fpsw.arrays import Floats
from fpsw.errors import FpswError, OutOfDateWarning
from fpsw.products.store import read_store, stamped
from fpsw.products.summary import NOTICE, Status, Summary, read_json
from fpsw.readers import neutral
from fpsw.settings.model import Settings, checked
from fpsw.stages.chain import Chain
from fpsw.stages.drift import stored_unbiased
from fpsw.stages.layout import board_arrays, spread
from fpsw.stages.table import INJECT, INTEGRATE, STACK


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """Load a store, or the final spectrum in an observation's or a target's folder.

    One that is out of date gives an `OutOfDateWarning`, and has the attribute `out_of_date`.
    """
    given = Path(path)
    folder = given.parent if given.suffix == ".zarr" and not _summary(given) else given
    summary = _summary(folder)
    status, reason = summary.get("status", Status.OK), summary.get("reason")
    if status == Status.ORPHANED and given == folder:
        raise FpswError(f"{folder} is orphaned. {reason} Until then, its stores open by name.")
    if status != Status.OK and given == folder and not summary.get("out_of_date"):
        raise FpswError(f"{folder} failed: {reason}")
    finals = [given / str(stage.output) for stage in (INTEGRATE, STACK)]
    result = read_store(next((store for store in finals if store.is_dir()), given))
    if summary.get("out_of_date"):
        notice = f"{folder} is out of date, and was kept from an earlier run. {reason}"
        warnings.warn(notice, OutOfDateWarning, stacklevel=2)
        result.attrs |= {"out_of_date": reason, "warnings": [notice, *result.attrs["warnings"]]}
    return result


def _summary(folder: Path) -> Summary:
    file = folder / "summary.json"
    try:
        summary = read_json(file) if file.is_file() else {}
    except (ValueError, TypeError):
        raise FpswError(f"{file}: is damaged. Run the campaign again.") from None
    if summary.get("status") == Status.OK and (folder / NOTICE).exists():
        summary |= {"out_of_date": True, "reason": "The run that was to replace it broke off."}
    return summary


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
