"""Add undeclared lines to the user's own data, and see how much comes back."""

from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, State
from fpsw.datasets.layout import Stored, each_board
from fpsw.facts.board import ModelledBoard, read_boards
from fpsw.facts.codec import plain
from fpsw.facts.injection import InjectedBoard, InjectionReport
from fpsw.method.numerics.windows import gaussian, inside, to_ghz
from fpsw.settings.model import Injection, Settings
from fpsw.stages.godec import decompose
from fpsw.stages.integrate import integrate
from fpsw.stages.model_drift import model_drift

METHODS = ("unbiased", "conventional", "godec")


def inject(x: xr.Dataset, spectrum: xr.Dataset, settings: Settings) -> dict[str, Any]:
    """One line at a time in each board. The response is the share of its profile returned."""
    line = settings.inject or Injection()
    centres = np.array([_centres(arrays, line) for _, arrays in each_board(spectrum)])
    boards = x["board"].values.tolist()
    frequency, on = x["frequency"].values, x["state"].values == State.ON
    trials, found = [], []
    for centre in centres.T:
        fwhm = np.array([to_ghz(line.fwhm, value) for value in centre])
        profile = line.peak * gaussian(frequency - centre[:, None], fwhm[:, None])
        added = (-profile / x["t_scale"].values)[:, None, :] * on[:, :, None]
        spiked = x.assign(X=x["X"] + np.log1p(added), Y=x["Y"] + added)
        drift = model_drift(spiked, settings)
        godec = decompose(spiked, drift, settings)
        result = integrate(spiked, drift, godec, settings)
        # If the line is found its window changes the baseline, which is noise and no response.
        # So the data without the line are reduced with the same windows.
        same_windows = integrate(
            x, drift.assign(difference=spectrum["difference"]), godec, settings
        )
        before = same_windows.assign(godec=spectrum["godec"])
        profile = np.where(np.isfinite(spectrum["unbiased"].values), profile, 0.0)
        trial = {
            method: np.nansum((result[method] - before[method]).values * profile, axis=1)
            / (profile**2).sum(axis=1)
            for method in METHODS
        }
        trials.append(trial)
        facts = read_boards(ModelledBoard, drift.attrs)
        found.append(
            [inside(centre[i : i + 1], facts[b].search.windows)[0] for i, b in enumerate(boards)]
        )

    report = {}
    for i, board in enumerate(boards):
        responses = {method: [trial[method][i] for trial in trials] for method in METHODS}
        report[board] = InjectedBoard(
            centres_ghz=centres[i].tolist(),
            responses=responses,
            mean_response={method: float(np.mean(own)) for method, own in responses.items()},
            found_share=float(np.mean([own[i] for own in found])),
        )
    return dict(plain(InjectionReport(peak_k=line.peak, fwhm_km_s=line.fwhm, boards=report)))


def _centres(spectrum: Stored, line: Injection) -> Floats:
    """Evenly spread over the channels that are a line width clear of known lines."""
    frequency = np.sort(spectrum["frequency"][np.isfinite(spectrum["unbiased"])])
    taken = np.sort(spectrum["frequency"][spectrum["line_mask"] == 1])
    reach = to_ghz(line.fwhm, frequency.mean())
    clear = np.searchsorted(taken, frequency - reach) == np.searchsorted(taken, frequency + reach)
    free = frequency[clear] if clear.any() else frequency
    return free[((np.arange(line.count) + 0.5) / line.count * len(free)).astype(int)]
