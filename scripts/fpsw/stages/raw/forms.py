"""Which form of calibration a board's data allow, and the load less the sky in that form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.calibration import LOAD_UNLIKE_ATMOSPHERE
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.paper import matrix as cal
from fpsw.readers.scan import calibration_form
from fpsw.results.binned import BinnedDumps, BoardLoads, LoadName
from fpsw.results.header import Header
from fpsw.settings.model import Settings

MAX_SCALE_ERROR = 0.03
MAX_T_SYS = 1e4  # K; above it the "load" is no warmer than the sky within its drift
# Of the sky (dump, channel) in these channels.
LoadMinusSkyOf = Callable[[Floats, Ints | slice], cal.LoadMinusSky]


@dataclass(frozen=True)
class Calibrator:
    """One board's dumps, and all that they are calibrated by."""

    board: int
    dumps: BinnedDumps
    load: BoardLoads
    load_name: LoadName
    observation: Observation  # with the temperatures of its loads
    settings: Settings  # the board's own

    @property
    def where(self) -> str:
        return f"{self.observation.label}, board {self.board}"

    def noted_in(self, header: Header) -> Header:
        """With the scale that it gives, and the temperatures that it takes for two loads."""
        if self.form == "t_sys":
            return replace(header, observation=replace(header.observation, scale="T_A"))
        if self.form not in ("two_load", "two_load_sky"):
            return header
        t_hot, t_cold = self.load_temperatures
        share = abs(t_hot / self.settings.T_atm - 1)
        if self.form == "two_load" and share > MAX_SCALE_ERROR:
            header = header.with_findings([LOAD_UNLIKE_ATMOSPHERE(share=share)])
        return header.resolving(T_hot=t_hot, T_cold=t_cold)

    @property
    def t_scale(self) -> Floats:
        return self.settings.T_atm - self.settings.cmb * cal.cmb_brightness(self.dumps.frequency)

    @property
    def t_sys(self) -> Floats:
        """As given, (dump, channel) or 1 along either. NaN if it is not."""
        if self.settings.t_sys:
            return np.full((1, 1), self.settings.t_sys)
        if self.dumps.dump_t_sys is not None:
            return self.dumps.dump_t_sys[:, None]
        return np.full((1, 1), np.nan) if self.load.t_sys is None else self.load.t_sys[None]

    @cached_property
    def form(self) -> str:
        load = self.load
        offered = ["two_load", "two_load_sky"] * (load.cold is not None)
        offered += ["hot"] * (load.hot is not None)
        offered += ["t_sys"] * (self.dumps.dump_t_sys is not None or load.t_sys is not None)
        is_sky = self.dumps.quantity == "t_sky"
        return calibration_form(["t_sky"] if is_sky else offered, self.settings, self.where)

    @property
    def load_temperatures(self) -> tuple[float, float]:
        """K, of the hot and the cold one of two loads."""
        observation = self.observation
        t_hot = self.settings.T_hot or observation.T_hot
        t_cold = self.settings.T_cold or observation.T_cold
        if not (t_hot and t_cold and t_hot > t_cold):
            raise FpswError(
                f"{observation.label}: two loads need their temperatures. "
                "Set `T_hot` and, below it, `T_cold` (K), or use `calibration: hot`."
            )
        return t_hot, t_cold

    @property
    def t_sys_of_loads(self) -> float | None:
        """K, if the calibration scan saw the sky."""
        if (sky := self.load.sky) is None or (hot := self.load.hot) is None:
            return None
        return finite_median(cal.system_temperature(sky, hot, self.t_scale))

    def load_minus_sky(self) -> LoadMinusSkyOf | None:
        """None where there is no load to measure down from."""
        hot, cold, t_scale, t_atm = self.load.hot, self.load.cold, self.t_scale, self.settings.T_atm
        if self.form == "t_sky":
            return lambda sky, part: cal.from_sky_temperature(sky, t_atm, t_scale[part])
        if self.form == "t_sys" or hot is None:
            return None
        if self.form == "hot" or cold is None:
            return lambda sky, part: cal.from_hot_load(sky, hot[part], t_scale[part])
        t_hot, t_cold = self.load_temperatures
        top = t_hot if self.form == "two_load" else t_atm
        return lambda sky, part: cal.from_two_loads(
            sky, hot[part], cold[part], t_hot, t_cold, top, t_scale[part]
        )

    def off_spectrum(self, off: Floats, t_sys: Floats) -> Floats:
        """In kelvin. Without a load, the bandpass cannot be told from the sky."""
        if self.form == "t_sys":
            return np.median(t_sys) * np.log(off / np.median(off))
        return off if self.form == "t_sky" else t_sys

    @property
    def too_cold(self) -> str:
        """The message for a load that is no warmer than the sky."""
        if self.form in ("t_sky", "two_load_sky"):
            return f"{self.where}: the sky is warmer than T_atm. Check `T_atm` and the units."
        return (
            f"{self.where}: {self.load_name.label} is colder than the sky, or no warmer, so X is "
            f"undefined. {self.load_name.cure}, or leave the board out of `boards`."
        )
