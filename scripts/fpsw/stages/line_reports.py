"""The lines of one spectrum, declared and found, as summary.json lists them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fpsw.arrays import Window
from fpsw.method.lines import Spectrum, measure, redshift
from fpsw.method.windows import inside, merged

MAX_STATISTICAL_SNR = 200  # above it, a gain drift of 0.5 % exceeds the error
MAX_MISSING_CHANNELS = 1.5  # whole channels never fit a window exactly


def report_lines(
    spectrum: Spectrum,
    declared: Sequence[dict[str, Any]],
    search: dict[str, Any],
    rest_frequency: float | None,
    to_lsrk: float | None,
) -> tuple[list[dict[str, Any]], list[str]]:
    """The measurements and any warnings. `to_lsrk` is None where the frame cannot be changed."""
    lines, warnings = [], []
    windows: list[Window] = [(a, b) for a, b in (line["window"] for line in declared)]
    for entry, window in zip(declared, windows, strict=True):
        if inside(spectrum.frequency, [window]).any():
            rest = entry["rest_frequency"] or rest_frequency
            lines.append({"origin": "declared", "name": entry["name"], "rest_frequency_ghz": rest})
            lines[-1] |= measure(spectrum, window)

    found: list[Window] = [(a, b) for a, b in search["windows"]]
    for window in merged([*found, *windows]):
        parts = [c for c in search["found"] if window[0] <= c["centre_ghz"] <= window[1]]
        if not parts:
            continue
        if any(window[0] <= low and high <= window[1] for low, high in windows):
            warnings.append(
                f"A line reaches beyond a declared window, or lies close to one. The two are also "
                f"measured together, over {window[0]:.3f}-{window[1]:.3f} GHz."
            )
        lines.append({"origin": "found", "name": None, "rest_frequency_ghz": rest_frequency})
        lines[-1] |= {"search_snr": parts[0]["snr"], "false_alarm": parts[0]["false_alarm"]}
        lines[-1] |= measure(spectrum, window, parts[0]["snr"])

    step = float(np.median(spectrum.width))
    for line in lines:
        low, high = line["window_ghz"]
        if (1 - line["covered"]) * (high - low) > MAX_MISSING_CHANNELS * step:
            warnings.append(
                f"Only {line['covered']:.0%} of the window {low:.3f}-{high:.3f} GHz has data, for "
                "the band's edge or flags. Flux and centroid describe that part alone."
            )
        if abs(line["snr"]) > MAX_STATISTICAL_SNR:
            warnings.append(
                f"The line at {low:.3f}-{high:.3f} GHz has S/N {abs(line['snr']):.0f}. Its errors "
                "are statistical only: gain drift and calibration outweigh them."
            )
        if line["detected"]:
            _add_frame(line, to_lsrk)
    return lines, warnings


def _add_frame(line: dict[str, Any], to_lsrk: float | None) -> None:
    centroid = line["centroid_ghz"] * (to_lsrk or 1.0)
    if to_lsrk:
        line["centroid_lsrk_ghz"] = centroid
    if line["rest_frequency_ghz"]:
        line |= redshift(centroid, line["centroid_err_ghz"], line["rest_frequency_ghz"])
        if "fit_centre_ghz" in line:
            centre = line["fit_centre_ghz"] * (to_lsrk or 1.0)
            fitted = redshift(centre, line["fit_centre_err_ghz"], line["rest_frequency_ghz"])
            line |= {f"fit_{key}": value for key, value in fitted.items()}
        line["redshift_frame"] = "LSRK" if to_lsrk else "topocentric"
