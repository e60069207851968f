"""Simulated LMT maps, from their raw files: places, fluxes, and the memory of `fpsw run`.

usage: python benchmarks/lmt_maps.py [--trials 10]     (Linux; needs 2 GB in TMPDIR)
"""

import argparse
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fpsw.readers.registry import find_observations, open_observation
from fpsw.simulate.archive import write_archive
from fpsw.simulate.routes import Route
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SEQUOIA_PS
from fpsw.stages.table import AVERAGE, CUBE
from in_memory import Stores
from speed import FPSW, process

PLACE = np.array([27.0, -27.0])  # arcsec, of a second source; the first is outside its aperture
ROUTE = Route(size=88.0, speed=18.0, sources=((0.0, 0.0, 1.0), (PLACE[0], PLACE[1], 1.0)))
GALAXY = replace(CO43, lines=(Line(129.9, 1.0, 300.0),))
STAR = replace(SEQUOIA_PS, program="Map", tracking=-1, channels=128, bandwidth=0.2)
STAR = replace(STAR, banks=STAR.banks[:1], lines=(replace(STAR.lines[0], peak=2.0),))
APERTURE = 1.4  # beams


def trial(receiver: str, seed: int, hours: float) -> tuple[float, float, float]:
    """Fluxes over the truth, at the centre and in the cube; and the second source's miss."""
    route = replace(ROUTE, frame="Ra" if seed % 2 else "Az", reference=seed % 4 > 1)
    later = timedelta(hours=hours)
    with TemporaryDirectory() as folder:
        if receiver == "B4R":
            (line,), galaxy = GALAXY.lines, replace(GALAXY, seed=seed, start=GALAXY.start + later)
            write_archive(Path(folder), [galaxy], [1], routes={galaxy.obsnum: route})
        else:
            (line,), route = STAR.lines, replace(route, size=132.0, speed=40.0)
            star = replace(STAR, seed=seed, start=STAR.start + later, route=route)
            add_observations(Path(folder), [star])
        ((_, settings),) = find_observations(folder, T_atm=273.0 if receiver == "B4R" else 280.0)
        chain = Stores(*open_observation(settings, folder), settings)
        found, cube = max(chain[AVERAGE].attrs["lines"], key=lambda own: own["snr"]), chain[CUBE]
    truth = line.peak * line.fwhm * np.sqrt(np.pi / np.log(16))
    facts, place = cube.attrs["cube"], np.stack(np.meshgrid(cube["x"], cube["y"]), axis=-1)
    beam, image = facts["bands"][0]["beam_arcsec"], np.nan_to_num(cube["moment0"].values)
    image = image[image.max(axis=(1, 2)).argmax()] * (
        APERTURE * beam > np.hypot(*(place - PLACE).T).T
    )
    centroid = np.tensordot(image, place) / image.sum()
    telescope = beam / np.hypot(1, 0.5)  # before it was gridded
    total = image.sum() * facts["pixel_arcsec"] ** 2 / (np.pi / np.log(16) * telescope**2)
    return found["flux_k_km_s"] / truth, total / truth, float(np.hypot(*(centroid - PLACE)) / beam)


def memory(speed: float) -> str:
    with TemporaryDirectory() as name:
        archive, campaign = Path(name, "archive"), Path(name, "campaign")
        write_archive(archive, [GALAXY], [1], routes={GALAXY.obsnum: replace(ROUTE, speed=speed)})
        raw = max(path.stat().st_size for path in archive.glob("xffts/*")) / 1e6
        process(*FPSW, "init", campaign, "--archive", archive)
        peak = process(*FPSW, "run", campaign, "-c1")[1]
    return f"A B4R map of {raw:.0f} MB: the largest process takes {peak:.0f} MB."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    count = parser.parse_args().trials
    print("| Map | Spectrum's flux / truth | Cube's | Largest miss, beams |\n|---|---|---|---|")
    for receiver in ("B4R", "SEQUOIA") if count else ():
        hours = enumerate(np.linspace(-3, 2, count))
        *fluxes, miss = np.transpose([trial(receiver, seed, own) for seed, own in hours])
        means = (f"{own.mean():.3f} ± {own.std(ddof=1) / np.sqrt(count):.3f}" for own in fluxes)
        print(f"| {receiver} | {' | '.join(means)} | {miss.max():.2f} |", flush=True)
    for speed in (ROUTE.speed, ROUTE.speed / 20):
        print(memory(speed), flush=True)


if __name__ == "__main__":
    main()
