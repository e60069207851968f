"""Seeded trials of `reference: auto` beside `plain`, on simulated data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

import fpsw
import in_memory
from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.series import time_series
from fpsw.simulate.sky import BANDWIDTH, Line, Scenario

Scores = dict[str, float]
FWHM, WINDOW, WINDOWS = 3, 8, 24  # channels; channels; how many are declared
SHORT = {"cycles": 5, "on_dumps": 4, "off_dumps": 4}
SMOOTH = SHORT | {"bandpass_scatter": 0.0, "bandpass_ripple": 0.0}


@dataclass(frozen=True)
class Case:
    changes: dict[str, Any] = field(default_factory=dict)  # to the paper's observation
    channels: int = 4096
    nights: int = 1

    def scenario(self, seed: int, **changes: Any) -> Scenario:
        return replace(replace(CO43, seed=seed, lines=()), **self.changes | changes)

    def line(self, centre: float, snr: float, fwhm: float = FWHM) -> Line:
        """`snr` is what the best filter gives it in the ON alone, over all nights."""
        step, own = BANDWIDTH / self.channels, self.scenario(0)
        noise = own.t_sys / np.sqrt(step * 1e9 * own.cycles * own.on_dumps * self.nights)
        return Line(centre, snr * noise / np.sqrt(0.7527 * fwhm), fwhm * step / centre * C_KM_S)


CASES = {
    "Smooth bandpass": Case(SMOOTH),
    "The same, OFF a quarter as long": Case(SMOOTH | {"on_dumps": 8, "off_dumps": 2}),
    "Smooth, with 42 turns of a 5 % ripple": Case(SMOOTH | {"bandpass_ripple": 0.05}),
    "Smooth, with Hanning smoothing": Case(SMOOTH | {"neighbour_share": 0.25}),
    "Smooth, on 30 K of continuum": Case(SMOOTH | {"continuum": 30.0}),
    "Scatter as large as the OFF's noise": Case(SMOOTH | {"bandpass_scatter": 8e-4}),
    "Rough bandpass": Case(SHORT),
    "The paper's observation": Case(channels=128),
    "Stack of 8, scatter a third of one OFF's noise": Case(
        SMOOTH | {"bandpass_scatter": 2.7e-4}, 2048, nights=8
    ),
}


def with_lines(seed: int, case: Case) -> Scores:
    """Declared lines of S/N 10, and the same noise without them."""
    step, count = BANDWIDTH / case.channels, min(WINDOWS, case.channels // 128)
    centres = np.linspace(129.2, 131.1, count) + np.random.default_rng(seed).uniform(0, 0.03, count)
    windows = [[own - WINDOW * step / 2, own + WINDOW * step / 2] for own in centres]
    scenario = case.scenario(seed, lines=tuple(case.line(own, 10) for own in centres))
    result, lines, radiometer = reduced(case, scenario, line_windows=windows)
    without = reduced(case, case.scenario(seed), line_windows=windows)[0]
    plain, plain_lines, _ = reduced(case, scenario, line_windows=windows, reference="plain")

    frequency = result["frequency"].values
    truth = np.sum([line.mean_over(frequency, step) for line in scenario.lines], axis=0)
    miss, plain_miss = (own["unbiased"].values - truth for own in (result, plain))
    sums = np.array([(frequency >= low) & (frequency <= high) for low, high in windows])
    sums = sums * step / frequency * C_KM_S
    fluxes, plain_fluxes, errors = (
        np.array([line[key] for line in own if line["origin"] == "declared"])
        for key, own in (
            ("flux_k_km_s", lines),
            ("flux_k_km_s", plain_lines),
            ("flux_err_k_km_s", lines),
        )
    )
    radiometer = np.interp(frequency, *radiometer)
    added = np.nan_to_num((result["unbiased"] - without["unbiased"]).values)
    return {
        "channel": np.nanmean((miss / radiometer) ** 2),
        "channel_plain": np.nanmean((plain_miss / radiometer) ** 2),
        "channel_pull2": np.nanmean((miss / result["unbiased_err"].values) ** 2),
        "flux": np.mean((fluxes - sums @ truth) ** 2 / (sums**2 @ radiometer**2)),
        "flux_plain": np.mean((plain_fluxes - sums @ truth) ** 2 / (sums**2 @ radiometer**2)),
        "flux_stated": np.mean(errors**2 / (sums**2 @ radiometer**2)),
        "flux_pull2": np.mean(((fluxes - sums @ truth) / errors) ** 2),
        "response": added @ truth / (truth @ truth),
    }


def blank(seed: int, case: Case) -> Scores:
    """The least false-alarm probability, where there is no line."""
    result = reduced(case, case.scenario(seed))[0]
    (facts,) = result.attrs.get("bands") or result.attrs["boards"].values()
    search = facts["search"]
    tried = [*search["found"], *search["artefacts"], search["best_rejected"]]
    return {"false_alarm": min((own["false_alarm"] for own in tried if own), default=1.0)}


def in_both(seed: int, case: Case, snr: float, fwhm: float) -> Scores:
    """Features in both positions, undeclared: the share of them that is left, and false lines."""
    centres = np.linspace(129.2, 131.1, 4) + np.random.default_rng(seed).uniform(0, 0.1, 4)
    common = tuple(case.line(own, snr, fwhm) for own in centres)
    result, lines, _ = reduced(case, case.scenario(seed, common_lines=common))
    frequency, step = result["frequency"].values, BANDWIDTH / case.channels
    shapes = np.array([own.mean_over(frequency, step) for own in common])
    left = shapes @ np.nan_to_num(result["unbiased"].values) / (shapes**2).sum(axis=1)
    return {"left": float(left.mean()), "false": len(lines) / len(common)}


def reduced(
    case: Case, scenario: Scenario, **settings: Any
) -> tuple[xr.Dataset, list[dict[str, Any]], Floats]:
    """The spectrum, its lines, and frequency against the on-off radiometer equation."""
    nights = {}
    for night in range(case.nights):
        data = time_series(replace(scenario, obsnum=scenario.obsnum + 10 * night), case.channels)
        # Without a position the frame stays the telescope's, in which the truth is given.
        nights[str(night)] = result = fpsw.reduce(data.drop_attrs(), r=0, k=0, **settings)
    radiometer = np.array([data["frequency"][0], _radiometer(data, scenario) / case.nights**0.5])
    if case.nights == 1:
        return result.isel(board=0), result.attrs["boards"]["1"]["lines"], radiometer
    stack = in_memory.stack(nights)
    return stack, stack.attrs["lines"], radiometer


def _radiometer(data: xr.Dataset, scenario: Scenario) -> Floats:
    """From the simulator's powers, and not from the reduction. It knows of no smoothing."""
    on, exposure = data["state"].values == "ON", data["exposure"].values
    sky = data["power"][0].values[~on].mean(axis=0)
    t_sys = scenario.t_atm * sky / (data["hot"][0].values - sky)
    variance = (t_sys + scenario.continuum) ** 2 / exposure[on].sum()
    variance += t_sys**2 / exposure[~on].sum()
    return np.asarray(np.sqrt(variance * data.sizes["channel"] / (BANDWIDTH * 1e9)))
