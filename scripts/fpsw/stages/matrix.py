"""Stage 3: build X."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Flag, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.method import calibration as cal
from fpsw.method.series import MIN_CHANNELS, Series, usable
from fpsw.settings.model import Settings
from fpsw.stages.keys import STAGE_KEYS
from fpsw.stages.layout import Arrays, assemble, board_arrays, each_board, inherit, label

MAX_UNDEFINED = 0.5
MAX_SCALE_ERROR = 0.03
MAX_T_SYS = 1e4  # K; above it the "load" is no warmer than the sky within its drift


@dataclass(frozen=True)
class Cut:
    """A board's series, and where its dumps and channels lie in the stores."""

    series: Series
    dumps: Ints
    channels: Ints


def cut(x: Arrays) -> Cut:
    on = x["state"] == State.ON
    dumps, channels = usable(x["X"], on, x["frequency"])
    shape = (x["t_sys"] / x["t_scale"])[channels] ** 2
    series = Series(
        x["X"][np.ix_(dumps, channels)],
        on[dumps],
        x["exposure"][dumps],
        x["frequency"][channels],
        x["width"][channels],
        x["t_scale"][channels],
        x["weight"][dumps],
        (shape if np.isfinite(shape).all() else 1.0) / x["bandwidth"][channels],
    )
    return Cut(series, dumps, channels)


def build_x(binned: xr.Dataset, loads: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(loads, settings.dump(STAGE_KEYS["x"]))
    form = attrs["settings"]["calibration"] = _form(binned, loads, settings)
    boards = {}
    for board, load in each_board(loads):
        scan, own = board_arrays(binned, board), settings.for_board(board)
        t_scale = own.T_atm - own.cmb * cal.cmb_brightness(scan["frequency"])
        sky = scan["t_sky" if form == "t_sky" else "power"].astype(float)
        x, t_sys = _x_and_t_sys(form, sky, load, t_scale, own, attrs)
        measured = np.isfinite(sky)
        undefined = int((measured & np.isnan(x)).sum())
        if undefined > MAX_UNDEFINED * measured.sum() or _median(t_sys) > MAX_T_SYS:
            raise FpswError(_too_cold(form, board, attrs))

        on = scan["state"] == State.ON
        dumps, channels = usable(x, on, scan["frequency"])
        if len(channels) < MIN_CHANNELS:
            raise FpswError(
                f"{label(attrs)}, board {board}: fewer than {MIN_CHANNELS} channels have data both "
                "ON and OFF. Loosen the flags, or leave the board out of `boards`."
            )
        kept = np.zeros(x.shape, bool)
        kept[np.ix_(dumps, channels)] = True
        x[~kept] = np.nan
        t_sys = np.ma.masked_invalid(t_sys * np.where(np.isnan(x), np.nan, 1))
        off_t_sys = t_sys[~on].mean(axis=0).filled(np.nan)
        warming = (t_sys / off_t_sys).mean(axis=1).filled(1.0)

        facts = attrs["boards"][str(board)]
        facts["flags"] |= {
            "undefined_samples": undefined,
            "masked_samples": np.isnan(x[scan["flag"] != Flag.ABSENT]).sum(),
        }
        facts["t_sys_k"] = _median(off_t_sys)
        if "sky" in load:
            facts["t_sys_cal_k"] = _median(
                cal.system_temperature(load["sky"], load["hot"], t_scale)
            )
        for key, rows in (("t_on_s", dumps[on[dumps]]), ("t_off_s", dumps[~on[dumps]])):
            facts[key] = scan["exposure"][rows].sum()
        carried = ("state", "time", "exposure", "frequency", "width", "bandwidth")
        boards[board] = {name: scan[name] for name in carried} | {
            "X": x,
            "weight": scan["exposure"] / warming**2,
            "t_scale": t_scale,
            "t_sys": off_t_sys,
        }
    attrs["warnings"] = list(dict.fromkeys(attrs["warnings"]))
    return assemble(boards, attrs)


def _form(binned: xr.Dataset, loads: xr.Dataset, settings: Settings) -> str:
    possible = ["t_sky"] if "t_sky" in binned else ["hot"]
    if "cold" in loads:
        possible = ["two_load", "two_load_sky", *possible]
    if settings.calibration not in ("auto", *possible):
        raise FpswError(
            f"{label(loads.attrs)}: lacks the data for `calibration: {settings.calibration}`. "
            f"Use {' or '.join(possible)}."
        )
    return possible[0] if settings.calibration == "auto" else settings.calibration


def _x_and_t_sys(
    form: str, sky: Floats, load: Arrays, t_scale: Floats, settings: Settings, attrs: dict[str, Any]
) -> tuple[Floats, Floats]:
    if form == "t_sky":
        x = cal.x_from_sky_temperature(sky, settings.T_atm, t_scale)
        return x, load.get("t_sys", np.full(len(t_scale), np.nan))
    t_sys = cal.system_temperature(sky, load["hot"], t_scale)
    if form == "hot":
        return cal.x_from_hot(sky, load["hot"], t_scale), t_sys

    t_hot = settings.T_hot or attrs["observation"].get("T_hot")
    t_cold = settings.T_cold or attrs["observation"].get("T_cold")
    if not (t_hot and t_cold and t_hot > t_cold):
        raise FpswError(
            f"{label(attrs)}: two loads need their temperatures. "
            "Set `T_hot` and, below it, `T_cold` (K), or use `calibration: hot`."
        )
    attrs["settings"] |= {"T_hot": t_hot, "T_cold": t_cold}
    loads = (sky, load["hot"], load["cold"], t_hot, t_cold)
    if form == "two_load_sky":
        t_sky = cal.sky_temperature(*loads)
        x = cal.x_from_sky_temperature(t_sky, settings.T_atm, t_scale)
        return x, t_sys * (t_hot - t_sky) / t_scale / np.exp(x)
    if abs(t_hot / settings.T_atm - 1) > MAX_SCALE_ERROR:
        attrs["warnings"].append(
            f"T_hot differs from T_atm by {abs(t_hot / settings.T_atm - 1):.0%}, and the two-load "
            "X passes that on to the kelvin scale. `calibration: two_load_sky` does not."
        )
    return cal.x_from_two_loads(*loads, t_scale), t_sys


def _too_cold(form: str, board: int, attrs: dict[str, Any]) -> str:
    where = f"{label(attrs)}, board {board}"
    if form in ("t_sky", "two_load_sky"):
        return f"{where}: the sky is warmer than T_atm. Check `T_atm` and the units."
    calnum = attrs["observation"].get("calnum")
    load = f"the hot load of calnum {calnum}" if calnum else "the hot load"
    return (
        f"{where}: {load} is colder than the sky, or no warmer, so X is undefined. "
        "Give another calibration (`calnum`), or leave the board out of `boards`."
    )


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
