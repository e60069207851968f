"""Add undeclared lines to the user's own data, and see how much comes back."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.facts.injection import InjectedBoard, InjectionReport
from fpsw.method.numerics.windows import gaussian, lies_in, to_ghz
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.spectra import BoardSpectra, SpectrumArrays
from fpsw.settings.model import Injection, Settings
from fpsw.stages.godec import godec
from fpsw.stages.integrate import integrate
from fpsw.stages.model_drift import model_drift

METHODS = ("unbiased", "conventional", "godec")


def inject_lines(x: CalibratedScan, spectra: BoardSpectra, settings: Settings) -> InjectionReport:
    """One line at a time in each board. The response is the share of its profile returned."""
    line, numbers = settings.inject or Injection(), x.numbers
    centres = np.array([_centres(spectra.arrays(board), line) for board in numbers])
    dumps, plain = x.data, spectra.data
    frequency, on = dumps["frequency"].values, dumps["state"].values == State.ON
    trials, found = [], []
    for centre in centres.T:
        fwhm = np.array([to_ghz(line.fwhm, value) for value in centre])
        profile = line.peak * gaussian(frequency - centre[:, None], fwhm[:, None])
        added = (-profile / dumps["t_scale"].values)[:, None, :] * on[:, :, None]
        spiked = replace(x, data=dumps.assign(X=dumps["X"] + np.log1p(added), Y=dumps["Y"] + added))
        drift = model_drift(spiked, settings)
        parts = godec(spiked, drift, settings)
        after = integrate(spiked, drift, parts, settings).data
        # If the line is found its window changes the baseline, which is noise and no response.
        # So the data without the line are reduced with the same windows.
        same_windows = replace(drift, data=drift.data.assign(difference=plain["difference"]))
        before = integrate(x, same_windows, parts, settings).data.assign(godec=plain["godec"])
        profile = np.where(np.isfinite(plain["unbiased"].values), profile, 0.0)
        trials.append(
            {
                method: np.nansum((after[method] - before[method]).values * profile, axis=1)
                / (profile**2).sum(axis=1)
                for method in METHODS
            }
        )
        windows = (drift.boards[board].search.windows for board in numbers)
        found.append([lies_in(ghz, its) for ghz, its in zip(centre, windows, strict=True)])

    report = {}
    for row, board in enumerate(numbers):
        responses = {method: [trial[method][row] for trial in trials] for method in METHODS}
        report[board] = InjectedBoard(
            centres_ghz=centres[row].tolist(),
            responses=responses,
            mean_response={method: float(np.mean(responses[method])) for method in METHODS},
            found_share=float(np.mean(found, axis=0)[row]),
        )
    return InjectionReport(peak_k=line.peak, fwhm_km_s=line.fwhm, boards=report)


def _centres(spectrum: SpectrumArrays, line: Injection) -> Floats:
    """Evenly spread over the channels that are a line width clear of known lines."""
    frequency = np.sort(spectrum.frequency[np.isfinite(spectrum.unbiased)])
    taken = np.sort(spectrum.frequency[spectrum.line_mask == 1])
    reach = to_ghz(line.fwhm, frequency.mean())
    clear = np.searchsorted(taken, frequency - reach) == np.searchsorted(taken, frequency + reach)
    free = frequency[clear] if clear.any() else frequency
    return free[((np.arange(line.count) + 0.5) / line.count * len(free)).astype(int)]
