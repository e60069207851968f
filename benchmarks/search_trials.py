"""Seeded trials of the search: what it finds of faint lines, and what nights it fails on."""

from dataclasses import replace

import numpy as np

import fpsw
from fpsw.arrays import C_KM_S
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.series import time_series
from fpsw.simulate.sky import BANDWIDTH, Line
from trials import Scores, radiometer

# FWHM in km/s; S/N; the amplitude of a standing wave, over a channel's noise
LINES = ((300, 5, 0), (300, 7, 0), (800, 7, 0), (800, 10, 0), (300, 9, 3))


def faint_line(
    seed: int,
    fwhm: float,
    snr: float,
    wave: float,
    short: bool = False,
    baseline: int | str = "auto",
) -> Scores:
    """An undeclared line on the paper's observation, anywhere a FWHM or more from the band's ends.

    `snr` is that of a filter that knows the line, in the radiometer equation's white noise.
    `wave` is the amplitude of a steady standing wave, over that noise in a channel.
    With `short`, the drift's standing waves have 2 to 12 turns across the band.
    """
    blank = replace(CO43, seed=seed, lines=())
    blank = replace(blank, wave_periods=_short_periods(seed)) if short else blank
    frequency = blank.frequency(1, 128)
    reach = fwhm / C_KM_S * frequency.mean()
    centre = np.random.default_rng(seed).uniform(frequency.min() + reach, frequency.max() - reach)
    shape = Line(centre, 1.0, fwhm).mean_over(frequency, BANDWIDTH / 128)
    noise = radiometer(time_series(blank))
    peak, height = snr / float(np.linalg.norm(shape / noise)), wave * float(np.median(noise))
    data = time_series(replace(blank, lines=(Line(centre, peak, fwhm),), steady_wave=height))
    result = fpsw.reduce(data, r=0, k=0, baseline=baseline)
    own = [
        line
        for line in result.attrs["boards"]["1"]["lines"]
        if line["detected"] and line["snr"] > 0
        if line["window_ghz"][0] < centre < line["window_ghz"][1]
    ]
    if not own:
        return {"found": False} | dict.fromkeys(("flux", "flux_pull", "doubted"), np.nan)
    truth, flux = peak * fwhm * np.sqrt(np.pi / 4 / np.log(2)), own[0]["flux_k_km_s"]
    return {
        "found": True,
        "doubted": bool(own[0]["doubts"]),
        "flux": flux / truth,
        "flux_pull": (flux - truth) / own[0]["flux_err_k_km_s"],
    }


def short_waves(seed: int) -> Scores:
    """The paper's observation, blank, with waves of 2 to 12 turns, at 1 to 5 times its drift."""
    drift = np.random.default_rng(seed).uniform(1, 5)
    scenario = replace(CO43, seed=seed, lines=(), drift=drift, wave_periods=_short_periods(seed))
    try:
        result = fpsw.reduce(time_series(scenario), r=0, k=0)
    except fpsw.FpswError:
        return {"failed": True, "false_line": False, "pull2": np.nan}
    return {
        "failed": False,
        "false_line": bool(result.attrs["boards"]["1"]["lines"]),
        "pull2": float(((result["unbiased"] / result["unbiased_err"]) ** 2).mean()),
    }


def _short_periods(seed: int) -> tuple[float, ...]:
    return tuple(BANDWIDTH / np.random.default_rng([seed, 1]).uniform(2, 12, 3))
