"""Simulated lines added to the real sky of examples/gbt.py, which has five cycles."""

import sys
from pathlib import Path

import numpy as np

import fpsw

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import gbt

CENTRES = np.arange(29.95, 31.1, 0.1)  # GHz; their windows do not overlap
REACH = 0.045  # GHz


def real_sky_rows(scan: Path) -> tuple[list[str], list[list[str]]]:
    heads = ["Feed", "Error / radiometer", "Channel pulls", "Null pulls", "Flux pulls"]
    heads += ["Flux / truth", "Found blind", "False lines"]
    settings = {"T_atm": gbt.T_ATM, "bin": 4}
    rows = []
    for feed in (0, 1):
        blank = fpsw.reduce(gbt.to_neutral(scan, feed, peak=0), **settings).attrs["boards"]["1"]
        truth = gbt.PEAK * gbt.FWHM * np.sqrt(np.pi / 4 / np.log(2))
        fluxes, found = [], 0
        for centre in CENTRES:
            data = gbt.to_neutral(scan, feed, centre)
            window = [centre - REACH, centre + REACH]
            line = fpsw.reduce(data, line_windows=[window], **settings).attrs["boards"]["1"][
                "lines"
            ][0]
            fluxes.append((line["flux_k_km_s"], line["flux_err_k_km_s"]))
            windows = fpsw.reduce(data, **settings).attrs["boards"]["1"]["search"]["windows"]
            found += any(low < centre < high for low, high in windows)
        flux, error = np.transpose(fluxes)
        checks = blank["checks"]
        figures = [checks["noise_over_radiometer"], checks["line_free"]["rms_over_error"]]
        figures += [
            checks["null"]["rms_over_error"],
            np.sqrt(np.mean(((flux - truth) / error) ** 2)),
        ]
        rows.append(
            [
                str(feed),
                *(f"{figure:.2f}" for figure in figures),
                f"{flux.mean() / truth:.2f} ± {flux.std() / truth / np.sqrt(len(flux)):.2f}",
                f"{found} of {len(CENTRES)}",
                str(len(blank["lines"])),
            ]
        )
    return heads, rows
