"""Stage 3: build X and Y."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Flag, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, CalibratedBoard, read_board
from fpsw.method import calibration as cal
from fpsw.method.radiometer import expected_noise
from fpsw.method.series import Schedule, Series, mean_of_valid, usable
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.layout import Arrays, assemble, board_arrays, each_board, inherit, label, spread

MAX_UNDEFINED = 0.5
MAX_SCALE_ERROR = 0.03
MAX_T_SYS = 1e4  # K; above it the "load" is no warmer than the sky within its drift


@dataclass(frozen=True)
class Cut:
    """A board's series, and where its dumps and channels lie in the stores."""

    series: Series
    dumps: Ints
    channels: Ints


def cut(x: Arrays, matrix: Literal["X", "Y"] = "Y") -> Cut:
    """Both matrices have the same dumps. X may lack channels, which a bright source fills."""
    on = x["state"] == State.ON
    dumps, channels = usable(x["Y"], on, x["pair"], x["frequency"])
    if matrix == "X":
        cells = np.ix_(dumps[on[dumps]], channels)
        defined, measured = (np.isfinite(x[name][cells]).sum(axis=0) for name in "XY")
        channels = channels[defined > (1 - MAX_UNDEFINED) * measured]
    series = Series(
        on[dumps],
        x["pair"][dumps],
        x["exposure"][dumps],
        x[matrix][np.ix_(dumps, channels)],
        x["frequency"][channels],
        x["width"][channels],
        x["t_scale"][channels],
        x["weight"][dumps],
        x["expected_variance"][channels],
        x["source_noise"][channels],
        x["t_sys"][channels],
    )
    return Cut(series, dumps, channels)


def build_x(binned: xr.Dataset, loads: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(loads, settings.dump(table.X.settings))
    boards, facts, forms = {}, {}, []
    for board, load in each_board(loads):
        scan, own = board_arrays(binned, board), settings.for_board(board)
        forms.append(_form(scan, load, own, label(attrs)))
        boards[board], facts[board] = _board(_Input(board, forms[-1], scan, load, own), attrs)
    del attrs["load"]  # only for the messages of this stage
    attrs["settings"]["calibration"] = forms[0]
    attrs["observation"]["scale"] = "T_A" if "t_sys" in forms else "T_A*"
    attrs["warnings"] = list(dict.fromkeys(attrs["warnings"]))
    return assemble(boards, facts, attrs)


@dataclass(frozen=True)
class _Input:
    board: int
    form: str
    scan: Arrays
    load: Arrays
    settings: Settings

    @property
    def t_scale(self) -> Floats:
        return self.settings.T_atm - self.settings.cmb * cal.cmb_brightness(self.scan["frequency"])

    @property
    def t_sys(self) -> Floats:
        """As given, (dump, channel) or 1 along either. NaN if it is not."""
        if self.settings.t_sys:
            return np.full((1, 1), self.settings.t_sys)
        if "dump_t_sys" in self.scan:
            return self.scan["dump_t_sys"][:, None]
        return self.load.get("t_sys", np.full(1, np.nan))[None]


def _board(given: _Input, attrs: dict[str, Any]) -> tuple[Arrays, CalibratedBoard]:
    scan, load, t_scale = given.scan, given.load, given.t_scale
    where = f"{label(attrs)}, board {given.board}"
    on = scan["state"] == State.ON
    sky = scan["t_sky" if given.form == "t_sky" else "power"].astype(float)
    depth = _depth(given, sky, attrs)
    wrong = np.zeros(sky.shape, bool)
    if depth:
        wrong = cal.impossible(depth.values, on)
        if wrong[~on].sum() > MAX_UNDEFINED * np.isfinite(sky[~on]).sum():
            raise FpswError(_too_cold(given.form, where, attrs))
        depth.values[wrong] = np.nan

    known = depth.values if depth else sky + 0 * given.t_sys
    dumps, channels = usable(known, on, scan["pair"], scan["frequency"])
    if len(channels) < MIN_CHANNELS:
        raise FpswError(
            f"{where}: fewer than {MIN_CHANNELS} channels have data both ON and OFF. "
            "Loosen the flags, or leave the board out of `boards`."
        )
    cells = np.ix_(dumps, channels)
    schedule = Schedule(on[dumps], scan["pair"][dumps], scan["exposure"][dumps])
    off = np.nanmean(sky[np.ix_(dumps[~schedule.on], channels)], axis=0)
    if given.form != "t_sky":
        schedule = schedule.parted_at_jumps(mean_of_valid((sky[cells] / off).T, np.ones(len(off))))
    pair = scan["pair"].copy()
    pair[dumps] = schedule.pair
    t_sys = np.broadcast_to(given.t_sys, sky.shape)[cells]
    if depth:
        depth = cal.Depth(depth.values[cells], None if depth.power is None else depth.power[cells])
        data = cal.from_depth(depth, schedule, t_scale[channels], t_sys)
    else:
        data = cal.from_t_sys(sky[cells], schedule, t_scale[channels], t_sys)
    load_noise = (
        np.nan_to_num(load["hot_noise"][channels]) if depth and "hot" in load else np.zeros(1)
    )
    noise = expected_noise(
        data, schedule, t_scale[channels], scan["bandwidth"][channels], load_noise
    )
    if _median(noise.t_sys) > MAX_T_SYS and given.form != "t_sys":
        raise FpswError(_too_cold(given.form, where, attrs))

    y = spread(data.y, sky.shape, dumps, channels)
    earlier = read_board(BinnedBoard, attrs, given.board)
    masked = np.isnan(y[scan["flag"] != Flag.ABSENT]).sum()
    flags = replace(earlier.flags, undefined_samples=int(wrong.sum()), masked_samples=masked)
    t_sys_cal = None
    if "sky" in load and "hot" in load:
        t_sys_cal = _median(cal.system_temperature(load["sky"], load["hot"], t_scale))
    facts = CalibratedBoard(
        **vars(replace(earlier, flags=flags)),
        t_sys_k=_median(noise.t_sys),
        t_sys_cal_k=t_sys_cal,
        t_on_s=schedule.exposure[schedule.on].sum(),
        t_off_s=schedule.exposure[~schedule.on].sum(),
    )

    by_channel = {
        "t_sys": noise.t_sys,
        "expected_variance": noise.variance,
        "source_noise": noise.source_noise,
        "off_spectrum": _off_spectrum(given.form, off, noise.t_sys),
    }
    carried = ("state", "time", "exposure", "frequency", "width", "bandwidth")
    arrays = (
        {name: scan[name] for name in carried}
        | {name: spread(values, len(t_scale), channels) for name, values in by_channel.items()}
        | {
            "X": spread(data.x, sky.shape, dumps, channels),
            "Y": y,
            "pair": pair,
            "weight": spread(noise.weight, len(sky), dumps),
            "t_scale": t_scale,
        }
    )
    return arrays, facts


def _off_spectrum(form: str, off: Floats, t_sys: Floats) -> Floats:
    """In kelvin. Without a load, the bandpass cannot be told from the sky."""
    if form == "t_sys":
        return np.median(t_sys) * np.log(off / np.median(off))
    return off if form == "t_sky" else t_sys


def _form(scan: Arrays, load: Arrays, settings: Settings, where: str) -> str:
    possible = ["two_load", "two_load_sky"] * ("cold" in load) + ["hot"] * ("hot" in load)
    if "t_sky" in scan:
        possible = ["t_sky"]
    elif settings.t_sys:
        possible.insert(0, "t_sys")
    elif "dump_t_sys" in scan or "t_sys" in load:
        possible.append("t_sys")
    if not possible:
        raise FpswError(
            f"{where}: has no hot load, noise diode or T_sys to calibrate its power by. "
            "Set `t_sys` (K) in the observation's YAML."
        )
    if settings.calibration not in ("auto", *possible):
        raise FpswError(
            f"{where}: lacks the data for `calibration: {settings.calibration}`. "
            f"Use {' or '.join(possible)}{', or set `t_sys`' * (settings.calibration == 't_sys')}."
        )
    return possible[0] if settings.calibration == "auto" else settings.calibration


def _depth(given: _Input, sky: Floats, attrs: dict[str, Any]) -> cal.Depth | None:
    """None where there is no load to measure down from."""
    form, load, settings = given.form, given.load, given.settings
    if form == "t_sys":
        return None
    if form == "t_sky":
        return cal.depth_from_sky_temperature(sky, settings.T_atm, given.t_scale)
    if form == "hot":
        return cal.depth_from_hot(sky, load["hot"], given.t_scale)

    t_hot = settings.T_hot or attrs["observation"].get("T_hot")
    t_cold = settings.T_cold or attrs["observation"].get("T_cold")
    if not (t_hot and t_cold and t_hot > t_cold):
        raise FpswError(
            f"{label(attrs)}: two loads need their temperatures. "
            "Set `T_hot` and, below it, `T_cold` (K), or use `calibration: hot`."
        )
    attrs["settings"] |= {"T_hot": t_hot, "T_cold": t_cold}
    if form == "two_load" and abs(t_hot / settings.T_atm - 1) > MAX_SCALE_ERROR:
        attrs["warnings"].append(
            f"T_hot differs from T_atm by {abs(t_hot / settings.T_atm - 1):.0%}, and the two-load "
            "X passes that on to the kelvin scale. `calibration: two_load_sky` does not."
        )
    top = t_hot if form == "two_load" else settings.T_atm
    return cal.depth_from_two_loads(
        sky, load["hot"], load["cold"], t_hot, t_cold, top, given.t_scale
    )


def _too_cold(form: str, where: str, attrs: dict[str, Any]) -> str:
    if form in ("t_sky", "two_load_sky"):
        return f"{where}: the sky is warmer than T_atm. Check `T_atm` and the units."
    return (
        f"{where}: {attrs['load']['label']} is colder than the sky, or no warmer, so X is "
        f"undefined. {attrs['load']['cure']}, or leave the board out of `boards`."
    )


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
