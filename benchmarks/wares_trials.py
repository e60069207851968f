"""Fluxes and errors of simulated SEQUOIA and 1 mm scans, from their files, against the truth."""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fpsw.arrays import C_KM_S
from fpsw.readers.registry import find_observations, open_observation
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import ONE_MM_PS, SEQUOIA_BS, SEQUOIA_PS, WaresScenario
from fpsw.simulate.wares_sky import T_AMBIENT
from fpsw.stages.table import AVERAGE
from in_memory import Stores

KINDS = {"SEQUOIA Ps": SEQUOIA_PS, "SEQUOIA Bs": SEQUOIA_BS, "1 mm Ps": ONE_MM_PS}
HALF_WINDOW = 30.0  # km/s


def trial(scenario: WaresScenario) -> list[tuple[float, float]]:
    """The flux and its error over the true flux, with the slews and without them."""
    (line,), centre = scenario.lines, scenario.centre(0)
    window = [centre * (1 + side * HALF_WINDOW / C_KM_S) for side in (-1, 1)]
    with TemporaryDirectory() as folder:
        add_observations(Path(folder), [scenario], [2 if scenario.receiver == "Sequoia" else 0])
        ((_, settings),) = find_observations(folder, T_atm=T_AMBIENT, line_windows=[window])
        scan, loads = open_observation(settings, folder)
        results = [Stores(scan, loads, settings)[AVERAGE]]
        for stream in scan.streams.values():
            stream.pointing = None
        results.append(Stores(scan, loads, settings)[AVERAGE])
    truth = line.peak * line.fwhm * np.sqrt(np.pi / np.log(16))
    found = (
        min(result.attrs["lines"], key=lambda own: abs(np.mean(own["window_ghz"]) - centre))
        for result in results
    )
    return [(own["flux_k_km_s"] / truth, own["flux_err_k_km_s"] / truth) for own in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    count = parser.parse_args().trials
    print("| Scan | Flux / truth | Scatter / error | Error / that without slews |")
    print("|---|---|---|---|")
    for kind, (name, base) in enumerate(KINDS.items()):
        small = replace(base, channels=512, banks=base.banks[:1], lines=base.lines[:1])
        seeds = range(kind * count, (kind + 1) * count)
        trials = np.array([trial(replace(small, seed=seed)) for seed in seeds])
        (flux, error), (_, without) = trials.transpose(1, 2, 0)
        mean = f"{flux.mean():.3f} ± {flux.std() / np.sqrt(count):.3f}"
        pulls, gain = np.std((flux - flux.mean()) / error), np.median(error / without)
        print(f"| {name} | {mean} | {pulls:.2f} | {gain:.2f} |", flush=True)


if __name__ == "__main__":
    main()
