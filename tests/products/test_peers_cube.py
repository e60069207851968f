"""`spectral-cube` opens a cube, and finds the simulator's source in it. See `make test-peers`."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from test_peers import PYTHONS, needs_dysh

import map_trials as trials
from campaigns import Campaign
from cloud_trials import CLOUD, routed
from fpsw.cli import main
from fpsw.simulate.clumps import Clump
from fpsw.simulate.patterns import BEAM
from fpsw.simulate.sky import Line
from fpsw.simulate.wares_archive import add_observations
from helpers import ROOT
from test_manual import blocks, run

PVEXTRACTOR = ROOT / ".peers/pvextractor/bin/python"
READ = """
import json, sys
from astropy import units as u
from spectral_cube import SpectralCube

cube = SpectralCube.read(sys.argv[1])
line = cube.spectral_slab(129.7 * u.GHz, 130.1 * u.GHz)
speeds = line.to("Jy/beam").with_spectral_unit("km/s", "radio", 129.9 * u.GHz)
image = speeds.moment0()[9:-9, 9:-9]
print(json.dumps(float(image.sum().value / cube.pixels_per_beam)))
"""

VELOCITY = """
import json, sys
from spectral_cube import SpectralCube

cube = SpectralCube.read(sys.argv[1]).with_spectral_unit("km/s", "radio")
spectrum = cube.mean(axis=(1, 2)).value
line = spectrum * (spectrum > 0.1 * spectrum.max())
print(json.dumps([cube.header["SPECSYS"], float(line @ cube.spectral_axis.value / line.sum())]))
"""


def read(program, path):
    done = subprocess.run([PYTHONS["dysh"], "-c", program, path], capture_output=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


@needs_dysh
def test_spectral_cube_gives_the_flux_in_jansky(tmp_path):
    campaign, line = Campaign(tmp_path), Line(129.9, 10.0, 200.0)
    trials.simulated(0, "raster", lines=(line,)).to_netcdf(tmp_path / "map.nc")
    campaign.yaml("map").write_text("input: map.nc\n")
    campaign.run()
    flux = read(READ, campaign.result("map", "cube.fits"))
    area = np.pi / 4 / np.log(2) * (BEAM * u.arcsec) ** 2
    gain = (1 * u.K).to_value("Jy", u.brightness_temperature(129.9 * u.GHz, area))
    assert flux == pytest.approx(gain * trials.area(line), rel=0.02)


@needs_dysh
def test_spectral_cube_gives_the_velocity_of_a_sequoia_map_unaided(tmp_path):
    line = (Clump(0, 0, 80.0, 5.0, 0, 6.0),)
    scenario = routed(replace(CLOUD, clumps=line, doppler=False), size=72, speed=30.0)
    add_observations(tmp_path / "archive", [scenario], [1])
    main(["init", str(tmp_path / "campaign"), "--archive", str(tmp_path / "archive")])
    campaign = Campaign(tmp_path / "campaign")
    campaign.configure(f"archive: {tmp_path / 'archive'}\ndefaults: {{plots: none}}")
    assert not campaign.run().failures
    frame, velocity = read(VELOCITY, campaign.result(f"targets/{scenario.source}", "cube.fits"))
    assert frame == "LSRK" and velocity == pytest.approx(scenario.velocity, abs=0.1)


@pytest.mark.skipif(not PVEXTRACTOR.exists(), reason="run `make test-peers`")
def test_pvextractor_cuts_a_cube_as_the_tutorial_says(tmp_path):
    """The cut runs from west to east, through two clumps of different velocities."""
    clumps = Clump(-30, 0, 15, 20, -8, 4), Clump(30, 0, 15, 20, 8, 4)
    add_observations(tmp_path / "archive", [routed(replace(CLOUD, clumps=clumps), size=72)])
    assert not main(["init", str(tmp_path / "campaign"), "--archive", str(tmp_path / "archive")])
    campaign = Campaign(tmp_path / "campaign")
    campaign.configure(f"archive: {tmp_path / 'archive'}\ndefaults: {{plots: none}}")
    assert not campaign.run().failures
    run(*blocks("notebook")[-1], tmp_path, PVEXTRACTOR)
    cut, header = fits.getdata(tmp_path / "cut.fits", header=True)
    middle, wcs = cut.shape[1] // 2, WCS(header)
    for clump, start in zip(clumps, (0, middle), strict=True):
        half = cut[:, start : start + middle]
        channel, place = np.unravel_index(np.nanargmax(half), half.shape)
        degrees, m_s = wcs.pixel_to_world_values(start + place, channel)
        assert degrees * 3600 - 100 == pytest.approx(clump.east, abs=5)
        assert m_s / 1e3 == pytest.approx(CLOUD.velocity + clump.velocity, abs=1.1)
