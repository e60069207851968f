"""Test the method's assumptions and the stated errors on the data themselves."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from fpsw.arrays import Floats
from fpsw.method.search import search
from fpsw.method.unbiased import Unbiased

MAX_LINE_SHARE = 0.45
MIN_CYCLES = 10
MAX_OVER_RADIOMETER = 1.5
MAX_LOW_RANK = 9
MAX_EXCESS = 1.2
MAX_CORRELATION = 0.05
UNLIKELY = 1e-4
CONTINUUM_SIGMA = 6.0


def check(spectrum: Unbiased, null: Floats, radiometer: Floats, max_fwhm: float) -> dict[str, Any]:
    """`null` is the raw null difference, all NaN where there is only one cycle."""
    free = ~spectrum.protected
    result: dict[str, Any] = {"line_share": float(spectrum.protected.mean())}
    if np.isfinite(radiometer).any():
        result["noise_over_radiometer"] = float(np.nanmedian(spectrum.error / radiometer))
    if free.any():
        result["line_free"] = _scatter((spectrum.values / spectrum.error)[free])
    if np.isfinite(null).all():
        result["null"] = _scatter(spectrum.apply(null) / spectrum.error)
        best = search([replace(spectrum.difference, values=null)], [], 0.0, max_fwhm).best_rejected
        result["null"]["line_false_alarm"] = best.false_alarm if best else 1.0
    return result


def _scatter(pulls: Floats) -> dict[str, float]:
    return {
        "rms_over_error": float(np.sqrt(np.mean(pulls**2))),
        "p_value": float(chdtrc(len(pulls), np.sum(pulls**2))),
    }


def complaints(checks: dict[str, Any], drift: dict[str, Any], noise: float) -> list[str]:
    """In plain words, each assumption that fails. `noise` is a channel's typical error, K."""
    said = []
    if checks["line_share"] > MAX_LINE_SHARE:
        said.append(
            f"Lines fill {checks['line_share']:.0%} of the band, and the method needs them "
            "sparse. Few channels are left to fix the baseline."
        )
    if drift["cycles"] < MIN_CYCLES:
        said.append(
            f"Too few cycles ({drift['cycles']}) to learn the drift. Errors on broad lines may "
            "be too small, by half or more, and the search may report false lines."
        )
    # One cycle gives no scatter to judge by.
    level, error = drift["continuum_k"], drift["continuum_err_k"] or 0.0
    if abs(level) > max(CONTINUUM_SIGMA * error, 3 * noise):
        said.append(
            f"Strong continuum, or an imbalance between ON and OFF: {level * 1e3:.0f} mK. It is "
            "removed from all three spectra, and any ripple on it can pass for a line."
        )
    if checks.get("noise_over_radiometer", 1) > MAX_OVER_RADIOMETER:
        said.append(
            f"The noise is {checks['noise_over_radiometer']:.1f} times the radiometer equation. "
            "Look for interference or an unstable receiver."
        )
    if drift["modes"] > MAX_LOW_RANK or drift["excess_variance"] > MAX_EXCESS:
        said.append(
            f"The drift is not low-rank: it takes {drift['modes']} modes, and the cycles still "
            f"scatter {drift['excess_variance'] ** 0.5:.1f} times the white noise. Errors are "
            "widened for it, but may be too small on broad lines."
        )
    if drift["neighbour_correlation"] > MAX_CORRELATION + 3 / np.sqrt(drift["samples"]):
        said.append(
            "The noise of neighbouring channels is correlated "
            f"({drift['neighbour_correlation']:.2f}), so errors on line fluxes are too small. "
            "Raise `bin`."
        )
    null = checks.get("null")
    if null and min(null["p_value"], null["line_false_alarm"]) < UNLIKELY:
        said.append(
            f"The null spectrum is not noise (rms {null['rms_over_error']:.2f} times the errors). "
            "The errors are too small, or the signal varies from cycle to cycle."
        )
    free = checks.get("line_free")
    if free and free["p_value"] < UNLIKELY:
        said.append(
            f"Line-free channels scatter {free['rms_over_error']:.2f} times their errors. "
            "Faint lines may fill the band, or a ripple follows the telescope's position."
        )
    return said
