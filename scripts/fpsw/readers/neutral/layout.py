"""Bring a dataset to the names, dimensions and order of the neutral layout."""

from typing import Any

import numpy as np
import xarray as xr

from fpsw.errors import FpswError
from fpsw.readers.neutral.cf.dataset import CfDataset
from fpsw.readers.neutral.cf.field import folded
from fpsw.readers.scan import chosen_boards

CURE = "See docs/reference/neutral.md for the layout."
_NAMES = (
    *("power", "t_sky", "hot", "cold", "t_sys", "state", "time", "exposure"),
    *("frequency", "channel_width", "channel", "board", "dx", "dy"),
)
_OTHER_AXES = ("wavelength", "wavenumber", "velocity")


def unpacked(data: xr.Dataset) -> xr.Dataset:
    packing = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
    if any(packing & own.attrs.keys() for own in data.variables.values()):
        return xr.decode_cf(data, decode_times=False, decode_timedelta=False)
    return data


def laid_out(data: xr.Dataset, origin: str) -> CfDataset:
    """Unpacked, and under fpsw's names. Nothing large is read, and `data` is not changed."""
    data = unpacked(data)
    for name in _NAMES:
        present = dict.fromkeys([*data.variables, *data.dims])
        alike = [own for own in present if folded(own) == folded(name)]
        if name not in alike and len(alike) > 1:
            raise FpswError(f"{origin}: `{alike[0]}` or `{alike[1]}` could be `{name}`. Keep one.")
        if alike and name not in data.variables and alike != [name]:
            data = _renamed(data, next(own for own in alike if own != name), name)
    for name in _OTHER_AXES:
        if "frequency" not in data.variables and name in data.variables and data[name].ndim:
            axis = CfDataset(data, origin)[name]
            if not axis.units:
                raise axis.fault("has no `units`. Give it some, or give `frequency`.")
            data = data.rename({name: "frequency"})
    for name in ["exposure"] + ["t_sys"] * ("power" in data and "hot" not in data):
        if name not in data.variables and (field := CfDataset(data, origin).attribute(name)):
            data = data.assign({name: field.variable.squeeze()})
    if "frequency" in data.dims and "channel" not in data.dims:
        data = data.drop_indexes("frequency", errors="ignore").rename_dims(frequency="channel")
    return CfDataset(data, origin)


def _renamed(data: xr.Dataset, old: Any, new: str) -> xr.Dataset:
    return data.rename_vars({old: new}) if new in data.dims else data.rename({old: new})


def require(data: CfDataset, *names: str) -> None:
    for name in names:
        if name not in data:
            either = " or `t_sky`" if name == "power" else ""
            raise data.fault(f"has no variable `{name}`{either}. {CURE}")


def check_dimensions(board: CfDataset, quantity: str) -> None:
    dims = {quantity: {"time", "channel"}, "state": {"time"}, "time": {"time"}}
    for name, wanted in (dims | {"frequency": {"channel"}}).items():
        if name in board and set(board[name].variable.dims) != wanted:
            raise board[name].fault(f"must have dimensions {sorted(wanted)}. {CURE}")
    if not set(board["exposure"].variable.dims) <= {"time"}:
        raise board["exposure"].fault(f"must be one number, or one for each time. {CURE}")


def boards_of(whole: CfDataset, wanted: list[int] | None) -> dict[int, CfDataset]:
    boards, data = {1: whole}, whole.data
    if "board" in data.dims:
        size = data.sizes["board"]
        labels = data["board"].values if "board" in data.coords else np.arange(1, size + 1)
        is_whole = labels.dtype.kind in "iuf" and ((labels > 0) & (labels % 1 == 0)).all()
        if not is_whole or len(set(labels)) < size:
            raise whole.fault(f"`board` must hold distinct whole numbers from 1. {CURE}")
        boards = {int(label): whole.part(board=i) for i, label in enumerate(labels)}
    return chosen_boards(boards, wanted, whole.origin)
