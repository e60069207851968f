"""One seeded trial of each kind in the validation, scored against the simulator's truth."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import fpsw
from fpsw.arrays import C_KM_S
from fpsw.readers.neutral import scan as neutral
from fpsw.results.model import DriftModel
from fpsw.settings.model import Settings
from fpsw.simulate.scenarios import CO43, CO54, SEASON_LINE, season
from fpsw.simulate.series import time_series
from fpsw.simulate.sky import Line, Scenario
from fpsw.stages.table import DRIFT, GODEC, INTEGRATE, X
from in_memory import Stores, average, stack

Scores = dict[str, float]
WINDOW = (129.4, 129.9)
METHODS = ("unbiased", "conventional", "godec")
FIXED_RANKS = range(9)
FIXED_GODEC = list(product((0, 2, 4, 5, 7), (12, 16, 20, 25), (0, 5)))
PAPER = {
    "CO(4-3)": (CO43, 1, {"r": 5, "k": 25, "w": 5, "line_windows": [WINDOW]}),
    "CO(5-4)": (CO54, 2, {"r": 7, "k": 25, "w": 7, "line_windows": [(161.9, 162.4)]}),
}


def paper_metric(seed: int, line: str) -> Scores:
    scenario, board, settings = PAPER[line]
    result = fpsw.reduce(time_series(replace(scenario, seed=seed), boards=[board]), **settings)
    noise = result.attrs["boards"][str(board)]["noise"]
    scores = {method: noise[method]["achieved_k"] * 1e3 for method in METHODS}
    return scores | {"expected": noise["conventional"]["expected_k"] * 1e3}


def accuracy(
    seed: int,
    windows: Sequence[tuple[float, float]] = (WINDOW,),
    channels: int = 128,
    declared: bool = True,
    **changes: Any,
) -> Scores:
    """Errors and pulls of a spectrum with lines in `windows`, and the flux of the first."""
    data = time_series(replace(CO43, seed=seed, **changes), channels)
    result = fpsw.reduce(data, line_windows=list(windows) * declared)
    board, frequency, truth = (
        result.isel(board=0),
        data["frequency"][0].values,
        data["truth"][0].values,
    )
    within = [(frequency >= low) & (frequency <= high) for low, high in windows]
    line = np.any(within, axis=0)
    miss = board["unbiased"].values - truth
    noise = radiometer(data)
    weights = within[0] * 2.5 / channels / frequency * C_KM_S
    scores = {
        "inside": np.mean((miss / noise)[line] ** 2),
        "outside": np.mean((miss / noise)[~line] ** 2),
        "warned": bool(result.attrs["warnings"]),
        "godec_pull2": np.mean(
            ((board["godec"] - board["godec_response"] * truth) / board["godec_err"]) ** 2
        ),
        "error_mk": np.sqrt(np.mean(miss**2)) * 1e3,
    }
    for method in METHODS:
        scores[f"{method}_flux"] = weights @ board[method].values / (weights @ truth)
    for method in METHODS[:2]:
        scores[f"{method}_pull2"] = np.mean(((board[method] - truth) / board[f"{method}_err"]) ** 2)

    # As reported. A line that the search found is held to the whole of the true flux.
    reported = [
        entry
        for entry in result.attrs["boards"]["1"]["lines"]
        if entry["window_ghz"][0] < windows[0][1] and entry["window_ghz"][1] > windows[0][0]
    ]
    scores["flux"] = scores["flux_pull"] = np.nan
    if reported:
        flux, error = (reported[0][key] for key in ("flux_k_km_s", "flux_err_k_km_s"))
        scores |= {"flux": flux / (weights @ truth), "flux_pull": (flux - weights @ truth) / error}
    return {key: float(value) for key, value in scores.items()}


def blank_and_faint(seed: int, **changes: Any) -> Scores:
    """The search on blank sky, and the response to an undeclared line added to the same noise."""
    blank = replace(CO43, seed=seed, lines=(), **changes)
    centre = np.random.default_rng(seed).uniform(129.1, 131.2)
    data = time_series(replace(blank, lines=(Line(centre, 2e-3, 300.0),)))
    before, after = fpsw.reduce(time_series(blank)), fpsw.reduce(data)
    truth = data["truth"][0].values
    scores = {m: (after[m] - before[m])[0].values @ truth / (truth @ truth) for m in METHODS}
    search = before.attrs["boards"]["1"]["search"]
    strongest = (search["found"] or [search["best_rejected"]])[0]
    return scores | {
        "false_alarm": strongest["false_alarm"],
        "warned": bool(before.attrs["warnings"]),
    }


def auto_against_fixed(seed: int, **changes: Any) -> Scores:
    """Squared error against truth for `auto` and for each fixed choice."""
    data = time_series(replace(CO43, seed=seed, **changes))
    auto = Settings.model_validate({"line_windows": [WINDOW]})
    x = Stores(neutral.open_scan(data, "", auto), neutral.open_loads(data, ""), auto).results[X]
    truth = data["truth"][0].values

    def unbiased_error(model: DriftModel) -> float:
        return float(np.mean((model.estimator(1).values - truth) ** 2))

    def godec_error(settings: Settings) -> float:
        result = INTEGRATE.load()(x, model, GODEC.load()(x, model, settings), settings)
        return float(np.mean((result.arrays(1).godec - truth) ** 2))

    model = DRIFT.load()(x, auto)
    scores = {"unbiased auto": unbiased_error(model), "godec auto": godec_error(auto)}
    for rank in FIXED_RANKS:
        fixed = DRIFT.load()(x, auto.model_copy(update={"drift_rank": rank}))
        scores[f"unbiased {rank}"] = unbiased_error(fixed)
    for r, k, w in FIXED_GODEC:
        scores[f"godec {r}, {k}, {w}"] = godec_error(
            auto.model_copy(update={"r": r, "k": k, "w": w})
        )
    return scores


def stacked_season(seed: int) -> Scores:
    """Twenty nights of a line too faint for one, in two polarisations."""
    nights = {}
    for night in _season():
        data = time_series(replace(night, seed=seed), boards=(1, 3))
        nights[str(night.obsnum)] = fpsw.reduce(data, r=0, k=0)
    alone = [
        any(_covers(line, SEASON_LINE.centre) for line in average(night).attrs["lines"])
        for night in nights.values()
    ]
    whole = stack(nights)
    frequency, step = whole["frequency"].values, float(whole["width"][0])
    pulls = (whole["unbiased"].values - SEASON_LINE.mean_over(frequency, step)) / whole[
        "unbiased_err"
    ].values
    lines = [line for line in whole.attrs["lines"] if _covers(line, SEASON_LINE.centre)]
    scores = {"alone": float(np.mean(alone)), "found": bool(lines), "pull2": np.mean(pulls**2)}
    scores |= dict.fromkeys(("flux", "flux_pull", "centre_pull", "centre_km_s", "snr"), np.nan)
    if lines:
        line, flux = lines[0], SEASON_LINE.peak * SEASON_LINE.fwhm * np.sqrt(np.pi / 4 / np.log(2))
        offset = line["centroid_ghz"] - SEASON_LINE.centre
        scores |= {
            "flux": line["flux_k_km_s"] / flux,
            "flux_pull": (line["flux_k_km_s"] - flux) / line["flux_err_k_km_s"],
            "centre_pull": offset / line["centroid_err_ghz"],
            "centre_km_s": offset / SEASON_LINE.centre * C_KM_S,
            "snr": line["search_snr"],
        }
    return scores


@cache
def _season() -> list[Scenario]:
    return season()


def _covers(line: dict[str, Any], frequency: float) -> bool:
    return bool(line["window_ghz"][0] < frequency < line["window_ghz"][1])


def radiometer(data: xr.Dataset) -> np.ndarray:
    """The on-off radiometer equation, from the simulator's powers and not from the reduction."""
    on = data["state"].values == "ON"
    exposure, sky = data["exposure"].values, data["power"][0].values[~on].mean(axis=0)
    t_sys = CO43.t_atm * sky / (data["hot"][0].values - sky)
    samples = 2.5e9 / data.sizes["channel"] / (1 / exposure[on].sum() + 1 / exposure[~on].sum())
    return np.asarray(t_sys / np.sqrt(samples))
