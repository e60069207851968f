"""What a notebook hands to the API, in the forms that a campaign's files would give."""

import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr
from astropy.units import Quantity

from fpsw.errors import FpswError
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.cf.times import exposures

# The dimensions of each variable of the neutral layout, by their number.
_SPECTRA = {2: ("time", "channel"), 3: ("board", "time", "channel")}
_BY_TIME = {0: (), 1: ("time",)}
_BY_CHANNEL = {1: ("channel",), 2: ("board", "channel")}
_ONE_OR_BY_CHANNEL = {0: (), **_BY_CHANNEL}
_DIMENSIONS: dict[str, Mapping[int, tuple[str, ...]]] = {
    **dict.fromkeys(("power", "t_sky"), _SPECTRA),
    **dict.fromkeys(("state", "time", "exposure", "dx", "dy"), _BY_TIME),
    **dict.fromkeys(("frequency", "hot", "cold"), _BY_CHANNEL),
    **dict.fromkeys(("channel_width", "t_sys"), _ONE_OR_BY_CHANNEL),
    "board": {1: ("board",)},
}
_ATTRIBUTES = (
    *("source", "telescope", "receiver", "project", "opacity", "velocity", "ra", "dec", "frame"),
    *("site_longitude", "site_latitude", "site_height", "T_atm", "T_hot", "T_cold"),
    *("radesys", "equinox", "rest_frequency", "velocity_convention", "velocity_frame", "beam"),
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
        return {plain(key, name): plain(key, item) for name, item in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [plain(key, item) for item in value]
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
    if "t_sys" in variables and not _has_named_dimensions(arrays["t_sys"]):
        variables["t_sys"] = _t_sys(variables["t_sys"], sizes["time"], sizes["channel"])
    for name, array in variables.items():
        if array.shape != tuple(sizes.get(dim) for dim in array.dims):
            shape = ", ".join(f"{dim}: {size}" for dim, size in sizes.items())
            raise FpswError(
                f"fpsw.reduce: `{name}` has the shape {array.shape}, but the spectra are "
                f"({shape}). Cut or transpose one of them."
            )
    if "time" not in variables and "exposure" in variables:  # one dump right after another
        exposure = exposures(Field("exposure", variables["exposure"], "the arrays"))
        seconds = np.nan_to_num(exposure * np.ones(sizes["time"])).clip(0)
        variables["time"] = xr.Variable("time", np.cumsum(seconds) - seconds)
    attrs = {name: _attribute(name, arrays[name]) for name in _ATTRIBUTES if name in arrays}
    return xr.Dataset(variables, attrs=attrs)


def with_units_declared(data: xr.Dataset) -> xr.Dataset:
    """As a file would have it: quantities as plain numbers with `units`, and times in UTC."""
    data = data.copy()
    if "time" in data.indexes and getattr(data.indexes["time"], "tz", None):
        data = data.assign_coords(time=data.indexes["time"].tz_convert(None))
    for variable in data.variables.values():
        # One that has a source is on disk, where it cannot be a quantity, and is not read now.
        if "source" not in variable.encoding and isinstance(variable.data, Quantity):
            variable.attrs["units"] = str(variable.data.unit)
            variable.data = np.asarray(variable.data)
    return data


def _attribute(name: str, given: Any) -> Any:
    if isinstance(given, xr.DataArray) and "units" in given.attrs and given.size == 1:
        return f"{given.item()} {given.attrs['units']}"
    return given if hasattr(given, "unit") else plain(name, given)


def _has_named_dimensions(given: Any) -> bool:
    return isinstance(given, xr.DataArray) and set(given.dims) <= set(_SPECTRA[3])


def _variable(name: str, given: Any) -> xr.Variable:
    if _has_named_dimensions(given):
        return with_units_declared(xr.Dataset({name: given.variable})).variables[name]
    attrs = dict(given.attrs) if isinstance(given, xr.DataArray) else {}
    if hasattr(given, "unix"):  # astropy's Time
        given = given.unix
    elif hasattr(given, "sec"):  # and its TimeDelta
        given, attrs["units"] = given.sec, "s"
    elif isinstance(given, timedelta):
        given = np.timedelta64(given)
    elif isinstance(given, np.ndarray) and hasattr(given, "unit"):  # a Quantity or a Column
        attrs["units"] = str(given.unit or "")
    is_masked = np.ma.is_masked(given)
    try:
        values = np.ma.filled(given.astype(float), np.nan) if is_masked else np.asarray(given)
    except ValueError as error:
        raise FpswError(f"fpsw.reduce: `{name}` is not an array of numbers ({error}).") from None
    if name not in ("state", "time") and values.dtype.kind not in "fiumO":
        raise FpswError(f"fpsw.reduce: `{name}` holds {values.dtype}. Give it real numbers.")
    forms = _DIMENSIONS[name]
    if values.ndim not in forms:
        allowed = " or ".join(f"({', '.join(dims)})" for dims in forms.values())
        raise FpswError(
            f"fpsw.reduce: `{name}` has the shape {values.shape}. Give it as {allowed}."
        )
    return xr.Variable(forms[values.ndim], values, attrs)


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
