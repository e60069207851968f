"""Cubes that cannot be made are refused before any work, and a target's says what it lacks."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from test_clouds import BEAM, CO, FWHM, cloud, raster, uniform

from campaigns import Campaign
from cloud_trials import CLOUD, routed
from fpsw import FpswError
from fpsw.cli import main
from fpsw.method.maps import volume
from fpsw.stages.table import CUBE
from map_trials import chain
from wares_archives import editing, log_file, written

SMALL = routed(replace(CLOUD, channels=128, bandwidth=0.05), size=72, speed=30.0, stay=2.0)


def campaign_of(folder, settings=None, **maps):
    campaign = Campaign(folder)
    for name, data in maps.items():
        data.to_netcdf(folder / f"{name}.nc")
        campaign.yaml(name).write_text(f"input: {name}.nc\n{(settings or {}).get(name, '')}")
    return campaign


def codes(campaign, subject="targets/A"):
    return [finding["code"] for finding in campaign.summary(subject)["findings"]]


@pytest.mark.parametrize(
    ("degrees", "keys", "refused"),
    [
        (0.5, "", False),
        (3.0, "", True),
        (3.0, "cube: false", False),
        (3.0, "bin: 16\ncube_velocities: [39, 41]", True),
        (3.0, "pixel_size: 12", False),
        (0.02, "pixel_size: 0.1", True),
    ],
)
def test_check_and_run_refuse_by_the_header(tmp_path, capsys, degrees, keys, refused):
    archive, campaign = written(tmp_path / "raw", SMALL, range(4)), Campaign(tmp_path / "c")
    with editing(log_file(archive, SMALL.obsnum)) as log:
        for axis in "XY":
            log[f"Header.Map.{axis}Length"][...] = np.radians(degrees)
    campaign.configure(f"archive: {json.dumps(str(archive))}")
    campaign.yaml("a").write_text(f"obsnum: {SMALL.obsnum}\n{keys}")
    assert bool(main(["check", str(campaign.folder)])) == refused
    assert ("There is no cube" in capsys.readouterr().out) == refused
    assert ("a" in campaign.pending()) != refused
    assert all(task.memory_mb < 4000 for task in campaign.schedule().tasks.values())


def test_the_stage_refuses_before_it_reads_a_board(monkeypatch):
    monkeypatch.setattr(volume, "MAX_VOXELS", 10**4)
    monkeypatch.setattr("fpsw.stages.make_cube.map_boards", None)
    with pytest.raises(FpswError, match="too large"):
        chain(raster())[CUBE]


def test_a_map_a_degree_from_the_others_is_named_at_once_and_left_out(tmp_path, capsys):
    far = raster(seed=1, ra=85.8, dec=61.0, start="2019-11-25T07:00:00")
    campaign = campaign_of(tmp_path, a=raster(), b=raster(seed=2, middle=(80, 0)), far=far)
    main(["check", str(tmp_path)])
    assert "far lies so far" in capsys.readouterr().out
    campaign.run()
    assert campaign.summary("targets/A")["cube"]["members"] == ["a", "b"]
    assert "map_elsewhere" in codes(campaign)
    assert max(fits.getdata(campaign.result("targets/A", "cube.fits")).shape[1:]) < 45


@pytest.mark.parametrize("seed", range(10))
def test_tiles_that_adjoin_are_never_strays_anywhere_on_the_sky(seed):
    rng = np.random.default_rng(seed)
    start = SkyCoord(rng.choice([0.01, 180]), rng.uniform(-85, 85), unit="deg")
    angle, maps = (rng.uniform(30, 60) + 90 * rng.integers(4)) * u.deg, {}
    for step in [*rng.permutation(40), 100]:
        at = start.directional_offset_by(angle, step * 100 * u.arcsec)
        maps[str(step)] = volume.Footprint((-50, -50), (50, 50), 3.0, (at.ra.deg, at.dec.deg))
    middle = maps["100"].seen_from((start.ra.deg, start.dec.deg)).mean(axis=0)
    assert np.hypot(*middle) == pytest.approx(10_000)
    assert volume.strays(maps) == ["100"]


@pytest.mark.parametrize("keys", ["cube_velocities: [500, 600]", "cube: false"])
def test_a_targets_cube_says_which_maps_it_lacks(tmp_path, keys):
    campaign = campaign_of(tmp_path, {"b": keys}, a=raster(), b=raster(seed=1))
    campaign.run()
    assert list(campaign.summary("targets/A")["cube"]["left_out"]) == ["b"]
    assert "cube_lacks_maps" in codes(campaign)


def test_each_band_of_a_target_has_a_grid_that_suits_its_beam(tmp_path):
    """The later map is the earlier one at three times the frequency, and a third of the size."""
    wide, fine = raster(), raster(seed=1, beam=BEAM / 3, rest_frequency=3 * CO, start="2019-11-27")
    fine = fine.assign(frequency=3 * fine["frequency"], dx=fine["dx"] / 3, dy=fine["dy"] / 3)
    campaign = campaign_of(tmp_path, a=wide, b=fine)
    campaign.configure("defaults: {plots: summary}")
    campaign.run()
    for number, (name, file) in enumerate((("a", "cube.fits"), ("b", "cube_band2.fits")), 1):
        for ours, its in (
            (file, "cube.fits"),
            (f"moment0_line{number}.fits", "moment0_line1.fits"),
        ):
            joined, header = fits.getdata(campaign.result("targets/A", ours), header=True)
            own, own_header = fits.getdata(campaign.result(name, its), header=True)
            np.testing.assert_allclose(joined, own, atol=0.05 * np.nanmax(own))
            assert WCS(header).celestial.wcs.compare(WCS(own_header).celestial.wcs, 1, 1e-9)


def test_each_band_of_one_map_has_a_grid_that_suits_its_beam():
    low, high = raster(), raster(seed=1)
    high = high.assign(frequency=2 * high["frequency"])
    both = xr.concat([own[["power", "hot", "frequency"]] for own in (low, high)], "board")
    both = low.assign(both.assign_coords(board=[1, 2]).data_vars)
    cube = chain(both, per_board={2: {"beam": BEAM / 2}}).results[CUBE]
    assert [cube.pixels(band).size for band in (1, 2)] == pytest.approx([BEAM / 3, BEAM / 6])
    for band in (1, 2):
        pixels, line = cube.pixels(band), 1 + (band - 1) * len(cube.cube.bands[0].lines)
        true = 1.0645 * FWHM * cloud(*np.meshgrid(pixels.east, pixels.north))
        assert np.nanmedian(cube.line_maps(line).moment0 / true) == pytest.approx(1, abs=0.03)


def test_a_grid_of_points_two_beams_apart_gives_the_sky_at_those_points():
    data = raster(uniform(5))
    points = {axis: 2 * BEAM * np.rint(data[axis] / (2 * BEAM)) for axis in ("dx", "dy")}
    cube = chain(data.assign(points))[CUBE]
    moment = cube["moment0"].isel(line=0)
    at = 2 * BEAM * np.arange(-2, 3)
    assert moment.sel(x=at, y=at, method="nearest").mean() == pytest.approx(5.3 * FWHM, rel=0.03)
    assert moment.sel(x=BEAM, y=BEAM, method="nearest").isnull()
    assert "map_undersampled" in [finding["code"] for finding in cube.attrs["findings"]]
