"""What a notebook hands to the API, in the forms that a campaign's files would give."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.errors import FpswError

# The dimensions of each variable of the neutral layout, by their number.
_SPECTRA = {2: ("time", "channel"), 3: ("board", "time", "channel")}
_BY_TIME = {0: (), 1: ("time",)}
_BY_CHANNEL = {1: ("channel",), 2: ("board", "channel")}
_ONE_OR_BY_CHANNEL = {0: (), **_BY_CHANNEL}
_DIMENSIONS: dict[str, Mapping[int, tuple[str, ...]]] = {
    **dict.fromkeys(("power", "t_sky"), _SPECTRA),
    **dict.fromkeys(("state", "time", "exposure"), _BY_TIME),
    **dict.fromkeys(("frequency", "hot", "cold"), _BY_CHANNEL),
    **dict.fromkeys(("channel_width", "t_sys"), _ONE_OR_BY_CHANNEL),
    "board": {1: ("board",)},
}
_ATTRIBUTES = (
    *("source", "telescope", "project", "opacity", "velocity", "ra", "dec", "frame"),
    *("site_longitude", "site_latitude", "site_height", "T_hot", "T_cold"),
)


def plain(key: str, value: Any) -> Any:
    """A setting without numpy's types or paths."""
    if hasattr(value, "unit"):  # its unit would be lost in silence
        raise FpswError(
            f"fpsw.reduce: `{key}` has a unit. Give plain numbers, in GHz, km/s, K or s, as with "
            "`.to_value('GHz')`."
        )
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        array = np.asarray(value)
        return (array.astype("M8[us]") if array.dtype.kind == "M" else array).tolist()
    if isinstance(value, Mapping):
        return {plain(key, name): plain(key, own) for name, own in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [plain(key, own) for own in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def from_arrays(arrays: Mapping[str, Any]) -> xr.Dataset:
    """The neutral layout, from its variables and attributes by name."""
    for name in arrays.keys() - {*_DIMENSIONS, *_ATTRIBUTES}:
        known = ", ".join((*_DIMENSIONS, *_ATTRIBUTES))
        raise FpswError(f"fpsw.reduce: the arrays have an unknown name `{name}`. Use {known}.")
    variables = {name: _variable(name, arrays[name]) for name in _DIMENSIONS if name in arrays}
    spectra = variables.get("power", variables.get("t_sky"))
    if spectra is None:
        raise FpswError("fpsw.reduce: the arrays lack `power` or `t_sky`, as (time, channel).")
    sizes = spectra.sizes
    if "t_sys" in variables:
        variables["t_sys"] = _t_sys(variables["t_sys"], sizes["time"], sizes["channel"])
    for name, own in variables.items():
        if own.shape != tuple(sizes.get(dim) for dim in own.dims):
            shape = ", ".join(f"{dim}: {size}" for dim, size in sizes.items())
            raise FpswError(
                f"fpsw.reduce: `{name}` has the shape {own.shape}, but the spectra are "
                f"({shape}). Cut or transpose one of them."
            )
    if "time" not in variables and "exposure" in variables:  # one dump right after another
        seconds = np.nan_to_num(variables["exposure"].values * np.ones(sizes["time"]))
        variables["time"] = xr.Variable("time", np.cumsum(seconds) - seconds)
    attrs = {name: plain(name, arrays[name]) for name in _ATTRIBUTES if name in arrays}
    return xr.Dataset(variables, attrs=attrs)


def _variable(name: str, given: Any) -> xr.Variable:
    unit, given = getattr(given, "unit", None), getattr(given, "unix", given)  # astropy's
    if name == "time" and unit is not None:
        given, unit = given.to_value("s"), None
    is_masked = np.ma.is_masked(given)
    try:
        values = np.ma.filled(given.astype(float), np.nan) if is_masked else np.asarray(given)
    except ValueError as error:
        raise FpswError(f"fpsw.reduce: `{name}` is not an array of numbers ({error}).") from None
    if name != "state" and values.dtype.kind not in "fiumM":
        raise FpswError(f"fpsw.reduce: `{name}` holds {values.dtype}. Give it real numbers.")
    forms = _DIMENSIONS[name]
    if values.ndim not in forms:
        allowed = " or ".join(f"({', '.join(dims)})" for dims in forms.values())
        raise FpswError(
            f"fpsw.reduce: `{name}` has the shape {values.shape}. Give it as {allowed}."
        )
    return xr.Variable(forms[values.ndim], values, {} if unit is None else {"units": str(unit)})


def _t_sys(t_sys: xr.Variable, dumps: int, channels: int) -> xr.Variable:
    """It may run along either axis."""
    if t_sys.shape[-1:] != (dumps,):
        return t_sys
    if dumps == channels:
        raise FpswError(
            "fpsw.reduce: with as many dumps as channels, `t_sys` could run along either. "
            "Give an xarray.Dataset, which names its dimensions."
        )
    return xr.Variable((*t_sys.dims[:-1], "time"), t_sys.values, t_sys.attrs)
