"""`spectral-cube` opens a cube, and finds the simulator's source in it. See `make test-peers`."""

import json
import subprocess

import numpy as np
import pytest
from astropy import units as u
from test_peers import PYTHONS, needs_dysh

import map_trials as trials
from campaigns import Campaign
from fpsw.simulate.patterns import BEAM
from fpsw.simulate.sky import Line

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


@needs_dysh
def test_spectral_cube_gives_the_flux_in_jansky(tmp_path):
    campaign, line = Campaign(tmp_path), Line(129.9, 10.0, 200.0)
    trials.simulated(0, "raster", lines=(line,)).to_netcdf(tmp_path / "map.nc")
    campaign.yaml("map").write_text("input: map.nc\n")
    campaign.run()
    command = [PYTHONS["dysh"], "-c", READ, campaign.result("map", "cube.fits")]
    flux = json.loads(
        subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1]
    )
    area = np.pi / 4 / np.log(2) * (BEAM * u.arcsec) ** 2
    gain = (1 * u.K).to_value("Jy", u.brightness_temperature(129.9 * u.GHz, area))
    assert flux == pytest.approx(gain * trials.area(line), rel=0.02)
