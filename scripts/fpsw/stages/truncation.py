"""Whether a listed line lies where its window does. The window rests on a guess of its width."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fpsw.facts.lines import Line
from fpsw.method.lines import DETECTION_SIGMA, flux
from fpsw.method.profiles import AREA, Spectrum
from fpsw.method.windows import FWHM_PER_SIGMA, ghz_range, inside, to_ghz, to_km_s

MAX_LOST = 0.05  # of the flux; less is lost in calibration
EDGE = 0.1  # of the window, at each end
MAX_IN_EDGE = 0.04  # of the flux: a centred Gaussian has so much there when it loses 6 %
NEAR = 2.0  # window widths


def check_listed(spectrum: Spectrum, lines: Sequence[Line]) -> tuple[list[Line], list[str]]:
    """The lines, with `truncated` set, and any warnings."""
    found = [line for line in lines if line.origin == "found" and line.detected]
    declared = [line for line in lines if line.origin == "declared"]
    checked, warnings = [], []
    for line in lines:
        if line.named_by != "setting":
            checked.append(line)
            continue
        low, high = line.window_ghz
        whole = next((own for own in found if _continues(own, line, declared)), None)
        truncated = bool(whole) or (line.detected and _spills(spectrum, line))
        checked.append(replace(line, truncated=truncated))
        if truncated:
            warnings.append(_advice(line, whole))
        elif not line.detected:
            centre = (low + high) / 2
            offsets = [
                own.centroid_ghz - centre
                for own in found
                if own.centroid_ghz and not any(_holds(own, other) for other in declared)
            ]
            if offsets and abs(offset := min(offsets, key=abs)) < NEAR * (high - low):
                warnings.append(
                    f"{line.name} is not seen in its window, but a line was found "
                    f"{-to_km_s(offset, centre):+.0f} km/s from it. Check `redshift` or `velocity` "
                    "before you quote its upper limit."
                )
    return checked, warnings


def _holds(outer: Line, inner: Line) -> bool:
    return outer.window_ghz[0] <= sum(inner.window_ghz) / 2 <= outer.window_ghz[1]


def _continues(found: Line, line: Line, declared: Sequence[Line]) -> bool:
    """`found` spans the declared windows that it meets. What they lack counts for the strongest."""
    held = [other for other in declared if _holds(found, other)]
    if not held or line is not max(held, key=lambda other: abs(other.flux_k_km_s)):
        return False
    beyond = found.flux_k_km_s - sum(other.flux_k_km_s for other in held)
    alike = not line.detected or beyond * line.flux_k_km_s > 0
    return alike and abs(beyond) > max(line.flux_err_k_km_s, MAX_LOST * abs(line.flux_k_km_s))


def _spills(spectrum: Spectrum, line: Line) -> bool:
    """By its fitted profile where that is good, or else by what the window's ends hold."""
    low, high = line.window_ghz
    if line.fit and not line.fit_poor:
        parts = [(c.peak_k, c.centre_ghz, c.fwhm_km_s) for c in line.components or ()]
        lost = 0.0
        for peak, centre, fwhm in parts or [
            (line.fit.peak_k, line.fit.fit_centre_ghz, line.fit.fwhm_km_s)
        ]:
            sigma = to_ghz(fwhm, centre) / FWHM_PER_SIGMA
            outside = ndtr((low - centre) / sigma) + ndtr((centre - high) / sigma)
            lost += AREA * peak * fwhm * float(outside)
        return abs(lost) > max(line.flux_err_k_km_s, MAX_LOST * abs(line.flux_k_km_s))
    reach = max(EDGE * (high - low), float(np.median(spectrum.width)))
    for end in ((low, low + reach), (high - reach, high)):
        if inside(spectrum.frequency, [end]).any():
            total, error = flux(spectrum, end)
            share = MAX_IN_EDGE * reach / (EDGE * (high - low))
            if abs(total) > DETECTION_SIGMA * error and total / line.flux_k_km_s > share:
                return True
    return False


def _advice(line: Line, whole: Line | None) -> str:
    low, high = line.window_ghz
    width = to_km_s(high - low, (low + high) / 2)
    text = f"{line.name} goes on beyond its window of {width:.0f} km/s, so its flux is too low."
    if whole:
        text += (
            f" Over {ghz_range(whole.window_ghz)} GHz it is {whole.flux_k_km_s:.3g} K km/s, not "
            f"{line.flux_k_km_s:.3g}."
        )
    return f"{text} Check `redshift` or `velocity`, and raise `line_width` or give it a window."
