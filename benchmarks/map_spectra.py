"""The spectrum that is taken from a map's cube, against what the telescope's beam would see."""

import argparse
from dataclasses import replace

import numpy as np

from cloud_trials import CLOUD, reduced, routed
from fpsw.simulate import clumps
from fpsw.stages.table import AVERAGE

SMALL = routed(replace(CLOUD, channels=128, bandwidth=0.05), size=72, speed=30.0, stay=2.0)
BEAM, FWHM = 12.3, 4.0
SIZES = {"Point": 0.1, "One beam": BEAM, "Fills the map": 1000.0}  # arcsec, FWHM


def trial(size: float, seed: int) -> tuple[float, float, float]:
    """The flux over the truth, its pull, and the mean square pull of the line-free channels."""
    peak = 8 * (1 + (BEAM / size) ** 2)
    scenario = replace(SMALL, seed=seed, clumps=(clumps.Clump(0, 0, size, peak, 0, FWHM),))
    average = reduced(scenario, (1,), velocity=scenario.velocity, line_width=14)[AVERAGE]
    seen = clumps.coupling(scenario.clumps, np.zeros((1, 2)), BEAM)[0, 0]
    true, line = seen * peak * FWHM * np.sqrt(np.pi / np.log(16)), average.attrs["lines"][0]
    pulls = (average["unbiased"] / average["unbiased_err"])[average["line_mask"] == 0]
    miss = line["flux_k_km_s"] - true
    return 1 + miss / true, miss / line["flux_err_k_km_s"], float((pulls**2).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    count = parser.parse_args().trials
    print("| Source | Flux bias, % | Flux pulls | Channel pulls |\n|---|---|---|---|")
    for row, (name, size) in enumerate(SIZES.items()):
        ratio, pull, square = np.array([trial(size, row * count + n) for n in range(count)]).T
        bias = f"{100 * (ratio.mean() - 1):+.1f} ± {100 * ratio.std(ddof=1) / count**0.5:.1f}"
        print(f"| {name} | {bias} | {np.mean(pull**2) ** 0.5:.2f} | {square.mean() ** 0.5:.2f} |")


if __name__ == "__main__":
    main()
