"""The telescope-neutral input: netCDF or zarr, as docs/other-telescopes.md lays it out."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.readers.instrument import Outline
from fpsw.readers.neutral_instrument import FOREIGN
from fpsw.readers.scan import Loads, Scan, Stream
from fpsw.settings.model import Settings
from fpsw.settings.values import MAX_GHZ

SKY_OFFSET = 1000.0  # K; flagging works on positive values, and T_sky may be near zero
_CURE = "See docs/other-telescopes.md for the layout."
_STATES = {"ON": State.ON, "1": State.ON, "TRUE": State.ON, "1.0": State.ON}
_STATES |= dict.fromkeys(("OFF", "REF", "0", "FALSE", "0.0"), State.OFF)
_GHZ = {"ghz": 1.0, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6}
_KELVIN = {"k": 1.0, "kelvin": 1.0, "mk": 1e-3}


def open_file(path: str) -> xr.Dataset:
    try:
        if os.path.isdir(path) or path.endswith(".zip"):
            from zarr.storage import ZipStore

            store: Any = path if os.path.isdir(path) else ZipStore(path, mode="r")
            return xr.open_dataset(store, engine="zarr", decode_timedelta=False, cache=False)
        return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=False)
    except Exception as error:  # each backend has faults of its own
        raise FpswError(
            f"{path}: cannot be read as netCDF or zarr ({error}). Correct `input`."
        ) from None


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    _require(data, origin, "state")
    state = _states(data["state"].values)
    for wanted in (State.OFF, State.ON):
        if not (state == wanted).any():
            found = ", ".join(map(str, np.unique(data["state"].values)[:8]))
            raise FpswError(
                f"{origin}: has no {wanted.name} state (it has {found}), and position switching "
                "needs both ON and OFF. Label the dumps so, or use another method."
            )
    quantity = "t_sky" if "t_sky" in data and "power" not in data else "power"
    _require(data, origin, quantity, "time", "exposure", "frequency")

    streams, frequency, width = {}, {}, {}
    for board, own in _boards(data, origin, settings.boards).items():
        streams[board] = _science(own, origin, quantity)
        axis = settings.for_board(board).frequency_axis
        size = streams[board].channels
        frequency[board] = np.linspace(*axis, size) if axis else _frequency(own, origin)
        width[board] = np.abs(np.gradient(frequency[board]))
        if "channel_width" in own and not axis:
            width[board] = np.abs(_in_units(own["channel_width"], _GHZ, origin)) * np.ones(size)
    absent = sorted(set(settings.boards or []) - streams.keys())
    warnings = [f"Board {board} is missing, and is left out." for board in absent]
    meta, idle = _meta(data, origin), dict(FOREIGN)
    return Scan(streams, frequency, width, 1, quantity, meta, [origin], warnings, origin, idle=idle)


def outline(data: xr.Dataset, origin: str, settings: Settings) -> Outline:
    """As much as can be told: what is wrong with the layout is for `open_scan` to say."""
    known = Outline(channels=data.sizes.get("channel", 0), idle=FOREIGN)
    forms = ["two_load", "two_load_sky"] * ("cold" in data) + ["hot"]
    if "power" not in data:
        forms = ["t_sky"]
    elif "hot" not in data:
        forms = ["t_sys"] * ("t_sys" in data)
    known = replace(known, calibrations=forms)
    with suppress(FpswError, KeyError, TypeError, ValueError):
        boards = _boards(data, origin, settings.boards)
        known = replace(known, boards=list(boards))
        axes = [
            settings.for_board(n).frequency_axis or _frequency(own, origin)
            for n, own in boards.items()
        ]
        known = replace(known, bands=[(float(np.min(own)), float(np.max(own))) for own in axes])
        time = _seconds(data["time"].values, origin)
        known = replace(known, span=(float(np.fmin.reduce(time)), float(np.fmax.reduce(time))))
    return known


def open_loads(data: xr.Dataset, origin: str) -> Loads:
    kinds = ["hot", "cold"] if "power" in data and "hot" in data else []
    if "t_sys" in data and not kinds and not _has_t_sys_by_time(data):
        kinds = ["t_sys"]
    boards = _boards(data, origin, None)
    streams = {
        kind: {board: _load(own, kind, origin) for board, own in boards.items()}
        for kind in kinds
        if kind in data
    }
    meta = {key: _number(data, key, origin) for key in ("T_hot", "T_cold") if key in data.attrs}
    return Loads(streams, meta, [origin], [], "the hot load", "Correct `hot` in the file")


def _has_t_sys_by_time(data: xr.Dataset) -> bool:
    """Whether T_sys calibrates each dump, and so travels with the stream and not the loads."""
    calibrates = "power" in data and "hot" not in data and "t_sys" in data
    return calibrates and "time" in data["t_sys"].dims and "channel" not in data["t_sys"].dims


def _require(data: xr.Dataset, origin: str, *names: str) -> None:
    for name in names:
        if name not in data.variables:
            either = " or `t_sky`" if name == "power" else ""
            raise FpswError(f"{origin}: has no variable `{name}`{either}. {_CURE}")


def _boards(data: xr.Dataset, origin: str, wanted: list[int] | None) -> dict[int, xr.Dataset]:
    boards = {1: data}
    if "board" in data.dims:
        size = data.sizes["board"]
        labels = data["board"].values.tolist() if "board" in data.coords else range(1, size + 1)
        if len(set(labels)) < size or not all(isinstance(n, int) and n > 0 for n in labels):
            raise FpswError(f"{origin}: `board` must hold distinct whole numbers from 1. {_CURE}")
        boards = {label: data.isel(board=i) for i, label in enumerate(labels)}
    boards = {label: own for label, own in boards.items() if wanted is None or label in wanted}
    if not boards:
        raise FpswError(f"{origin}: has none of the boards {wanted}. Correct `boards`.")
    return boards


def _states(values: np.ndarray) -> Ints:
    labels = (v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel().tolist())
    return np.array([_STATES.get(label.strip().upper(), State.NONE) for label in labels], np.int8)


def _science(data: xr.Dataset, origin: str, quantity: str) -> Stream:
    dims = {quantity: {"time", "channel"}, "state": {"time"}, "frequency": {"channel"}}
    for name, wanted in dims.items():
        if set(data[name].dims) != wanted:
            raise FpswError(f"{origin}: `{name}` must have dimensions {sorted(wanted)}. {_CURE}")
    if not set(data["exposure"].dims) <= {"time"}:
        raise FpswError(f"{origin}: `exposure` must be one number, or one for each time. {_CURE}")
    spectra = data[quantity].transpose("time", "channel").variable
    is_sky = quantity == "t_sky"
    unit = _unit(data[quantity], _KELVIN, origin) if is_sky else 1.0

    def read(start: int, stop: int) -> Floats:
        values = np.array(spectra[start:stop].values, float)
        return np.where(values == 0, np.nan, values * unit + SKY_OFFSET) if is_sky else values

    state = _states(data["state"].values)
    return Stream(
        origin=origin,
        time=_seconds(data["time"].values, origin),
        state=state,
        exposure=_in_units(data["exposure"], _SECONDS, origin) * np.ones(len(state)),
        scan=np.concatenate([[0], np.cumsum(np.diff(state) != 0)]),
        channels=data.sizes["channel"],
        read=read,
        scale=np.ones(len(state)),
        offset=SKY_OFFSET * is_sky,
        t_sys=_in_units(data["t_sys"], _KELVIN, origin) if _has_t_sys_by_time(data) else None,
    )


def _seconds(time: np.ndarray, origin: str) -> Floats:
    if time.dtype.kind == "M":
        time = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif time.dtype.kind not in "fiu":
        raise FpswError(f"{origin}: `time` must be datetime64, or Unix seconds. {_CURE}")
    return time.astype(float)


def _load(data: xr.Dataset, kind: str, origin: str) -> Stream:
    load = data[kind]
    if "channel" not in load.dims and kind != "t_sys":
        raise FpswError(f"{origin}: `{kind}` must have the dimension `channel`. {_CURE}")
    load = load.broadcast_like(data["frequency"]).transpose(..., "channel")
    values = np.asarray(load.values, float).reshape(-1, data.sizes["channel"])
    if kind == "t_sys":
        values = values * _unit(data[kind], _KELVIN, origin)
    ones = np.ones(len(values))
    return Stream(
        origin=origin,
        time=ones * np.nan,
        state=np.full(len(values), State.HOT),
        exposure=ones,
        scan=np.zeros(len(values), int),
        channels=values.shape[1],
        read=lambda start, stop: values[start:stop].copy(),
        scale=ones,
    )


def _frequency(data: xr.Dataset, origin: str) -> Floats:
    frequency = _in_units(data["frequency"], _GHZ, origin)
    steps = np.diff(frequency)
    if len(steps) == 0 or not ((steps > 0).all() or (steps < 0).all()):
        raise FpswError(f"{origin}: `frequency` must rise or fall throughout. Sort the channels.")
    if not 0 < frequency.min() <= frequency.max() < MAX_GHZ:
        raise FpswError(f"{origin}: `frequency` is not in GHz. Give it a `units` attribute.")
    return frequency


def _unit(variable: xr.DataArray, factors: dict[str, float], origin: str) -> float:
    unit = str(variable.attrs.get("units", next(iter(factors)))).strip().lower()
    if unit not in factors:
        known = ", ".join(factors)
        raise FpswError(f"{origin}: `{variable.name}` is in unknown units {unit}. Use {known}.")
    return factors[unit]


def _in_units(variable: xr.DataArray, factors: dict[str, float], origin: str) -> Floats:
    if variable.dtype.kind == "m":
        return np.asarray(variable.values / np.timedelta64(1, "s"))
    return np.asarray(variable.values, float) * _unit(variable, factors, origin)


def _number(data: xr.Dataset, key: str, origin: str) -> float:
    try:
        return float(data.attrs[key])
    except (TypeError, ValueError):
        raise FpswError(f"{origin}: the attribute `{key}` must be a number. {_CURE}") from None


def _meta(data: xr.Dataset, origin: str) -> dict[str, Any]:
    attrs = data.attrs
    meta: dict[str, Any] = {
        k: str(attrs[k]) for k in ("source", "telescope", "project") if k in attrs
    }
    meta |= {
        k: _number(data, k, origin) for k in ("ra", "dec", "velocity", "opacity") if k in attrs
    }
    site = ("site_longitude", "site_latitude", "site_height")
    if all(key in attrs for key in site):
        meta["site"] = [_number(data, key, origin) for key in site]
    meta["frame"] = str(attrs.get("frame", "topocentric")).lower()
    if meta["frame"] not in ("topocentric", "lsrk"):
        raise FpswError(f"{origin}: the attribute `frame` must be topocentric or LSRK. {_CURE}")
    return meta | {"simulated": bool(attrs.get("simulated", False))}
