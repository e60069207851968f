"""Which form of calibration a board's data allow, and the depth of the sky in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.datasets.layout import (
    Stored,
    label,
)
from fpsw.errors import FpswError
from fpsw.method.paper import matrix as cal
from fpsw.settings.model import Settings

MAX_SCALE_ERROR = 0.03
MAX_T_SYS = 1e4  # K; above it the "load" is no warmer than the sky within its drift
DepthOf = Callable[[Floats, Ints | slice], cal.LoadMinusSky]  # of the sky in these channels


@dataclass(frozen=True)
class BoardInput:
    board: int
    form: str
    scan: Stored
    load: Stored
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


def form_of(scan: Stored, load: Stored, settings: Settings, where: str) -> str:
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


def depth_of_form(given: BoardInput, attrs: dict[str, Any]) -> DepthOf | None:
    """None where there is no load to measure down from."""
    form, load, settings, t_scale = given.form, given.load, given.settings, given.t_scale
    if form == "t_sys":
        return None
    if form == "t_sky":
        return lambda sky, own: cal.depth_from_sky_temperature(sky, settings.T_atm, t_scale[own])
    if form == "hot":
        return lambda sky, own: cal.depth_from_hot(sky, load["hot"][own], t_scale[own])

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
    return lambda sky, own: cal.depth_from_two_loads(
        sky, load["hot"][own], load["cold"][own], t_hot, t_cold, top, t_scale[own]
    )


def off_spectrum(form: str, off: Floats, t_sys: Floats) -> Floats:
    """In kelvin. Without a load, the bandpass cannot be told from the sky."""
    if form == "t_sys":
        return np.median(t_sys) * np.log(off / np.median(off))
    return off if form == "t_sky" else t_sys


def too_cold(form: str, where: str, attrs: dict[str, Any]) -> str:
    if form in ("t_sky", "two_load_sky"):
        return f"{where}: the sky is warmer than T_atm. Check `T_atm` and the units."
    return (
        f"{where}: {attrs['load']['label']} is colder than the sky, or no warmer, so X is "
        f"undefined. {attrs['load']['cure']}, or leave the board out of `boards`."
    )
