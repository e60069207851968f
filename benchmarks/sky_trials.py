"""Seeded trials of what real spectra have, one effect at a time, on simulated data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

import fpsw
import in_memory
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.series import time_series
from fpsw.simulate.sky import Line, Scenario

Scores = dict[str, float]
FWHM, WINDOW_REACH = 200.0, 0.125  # km/s; GHz


@dataclass(frozen=True)
class Sky:
    changes: dict[str, Any] = field(default_factory=dict)  # to the paper's CO(4-3) observation
    peak: float = 0.02  # K, of the line that is added
    channels: int = 128
    load: bool = True  # or else only a T_sys
    nights: int = 1

    @property
    def level_known(self) -> bool:
        """Whether ON - OFF has no steady level but the continuum, and that no calibration error."""
        offsets = {"curvature", "throw", "continuum"} & self.changes.keys()
        return not offsets and self.nights == 1 and self.changes.get("on_dumps") != 1


def _short(cycles: int, dumps: int) -> dict[str, Any]:
    return {"cycles": cycles, "on_dumps": dumps, "off_dumps": dumps}


SKIES = {
    "Curvature of 3 mK": Sky({"curvature": 0.003}),
    "Curvature of 30 mK": Sky({"curvature": 0.03}),
    "Curvature of 1 K": Sky({"curvature": 1.0}),
    "Standing wave of 3 mK": Sky({"steady_wave": 0.003}),
    "Standing wave of 50 mK": Sky({"steady_wave": 0.05}),
    "Continuum of 90 K": Sky({"continuum": 90.0}, peak=0.15),
    "The same with no load, only T_sys": Sky({"continuum": 90.0}, peak=0.05, load=False),
    "Continuum of 5 K with 1 % ripple": Sky({"continuum": 5.0, "continuum_ripple": 0.01}),
    "Ozone line, OFF 10′ higher": Sky({"ozone": 0.02, "throw": 0.003}),
    "Ozone line, source setting": Sky({"ozone": 0.02, "setting": 0.2}),
    "Neighbours correlated by 0.18": Sky({"neighbour_share": 0.077}, channels=512),
    "Hanning smoothing": Sky({"neighbour_share": 0.25}, channels=512),
    "Edges that roll off": Sky({"roll_off": True}),
    "Spurs and one-channel artefacts": Sky({"spurs": 3}, channels=512),
    "A line of 400 K": Sky(peak=400.0),
    "2 cycles": Sky(_short(2, 10), peak=0.1),
    "1 cycle of 10 + 10 dumps": Sky(_short(1, 10), peak=0.15),
    "1 cycle of 3 + 3 dumps": Sky(_short(1, 3), peak=0.2, channels=512),
    "1 cycle of 1 + 1 dumps": Sky(_short(1, 1), peak=0.3, channels=512),
    "Stack of 8 nights, each with one 1 mK wave": Sky({"steady_wave": 0.001}, 0.008, nights=8),
}


def blank(seed: int, sky: Sky) -> Scores:
    """The search where there is no line."""
    facts = _reduced(sky, replace(CO43, seed=seed, lines=(), **sky.changes), [])
    search = facts["search"]
    chances = [line["false_alarm"] for line in search["found"] or [search["best_rejected"]] if line]
    return {"false_alarm": min(chances, default=1.0), "false_line": bool(facts["lines"])}


def with_line(seed: int, sky: Sky, declared: bool = True) -> Scores:
    """The flux of a line at a random frequency, and the continuum under it."""
    line = Line(np.random.default_rng(seed).uniform(129.3, 131.0), sky.peak, FWHM)
    window = [line.centre - WINDOW_REACH, line.centre + WINDOW_REACH]
    scenario = replace(CO43, seed=seed, lines=(line,), **sky.changes)
    facts = _reduced(sky, scenario, [window] * declared)
    scores = dict.fromkeys(("flux", "flux_pull", "flux_error", "continuum_pull", "doubted"), np.nan)
    own = [e for e in facts["lines"] if e["window_ghz"][0] < line.centre < e["window_ghz"][1]]
    if own:
        truth = sky.peak * FWHM * np.sqrt(np.pi / 4 / np.log(2))
        flux = own[0]["flux_k_km_s"] + own[0].get("flux_missing_k_km_s", 0)
        error = own[0]["flux_err_k_km_s"]
        scores |= {"flux": flux / truth, "flux_pull": (flux - truth) / error, "flux_error": error}
        scores["doubted"] = bool(own[0]["doubts"])
    if (drift := facts.get("drift")) and drift["continuum_err_k"]:
        miss = drift["continuum_k"] - scenario.continuum
        scores["continuum_pull"] = miss / drift["continuum_err_k"]
    return scores | {"found": bool(own and own[0]["detected"])}


def _reduced(sky: Sky, scenario: Scenario, windows: list[list[float]]) -> dict[str, Any]:
    nights = {}
    for night in range(sky.nights):
        data = time_series(replace(scenario, obsnum=scenario.obsnum + 10 * night), sky.channels)
        # Without a position the frame stays the telescope's, in which the truth is given.
        data = (data if sky.load else _with_t_sys(data)).drop_attrs()
        nights[str(night)] = result = fpsw.reduce(data, line_windows=windows, r=0, k=0)
    if sky.nights == 1:
        return dict(result.attrs["boards"]["1"])
    stack = in_memory.stack(nights).attrs
    return {"search": stack["bands"][0]["search"], "lines": stack["lines"]}


def _with_t_sys(data: xr.Dataset) -> xr.Dataset:
    """Smooth, as a measured T_sys is, and so without the load's noise."""
    off = data["power"].isel(time=data["state"].values == "REF").mean("time")
    t_sys = CO43.t_atm * off / (data["hot"] - off)
    fit = np.polynomial.Chebyshev.fit(data["frequency"][0].values, t_sys[0].values, 14)
    return data.drop_vars("hot").assign(t_sys=t_sys.copy(data=fit(data["frequency"].values)))
