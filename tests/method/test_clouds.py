"""Maps of extended emission, against the closed form of the simulated sky."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.io import fits
from astropy.utils import iers
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from reported import findings

import cloud_trials as trials
import fpsw
from campaigns import Campaign
from cloud_trials import CLOUD, GALAXY, routed, scored
from fpsw.arrays import C_KM_S
from fpsw.cli import main
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.mosaic import Member, mosaic
from fpsw.method.maps.shapes import smooth_shape
from fpsw.method.prepare.aim import at_the_centre
from fpsw.simulate import clumps
from fpsw.stages.table import AVERAGE, CUBE, INTEGRATE
from helpers import rms
from in_memory import stack_cubes
from map_trials import chain as neutral_chain
from wares_archives import DATA, chain, editing, roach_file, written

CO, BEAM, FWHM = 115.2712018, 14.0, 4.0
SMALL = routed(replace(CLOUD, channels=128, bandwidth=0.05), size=72, speed=30.0, stay=2.0)
WHERE = {"source": "A", "ra": 83.8, "dec": 60.0, "site_longitude": -97.3, "site_latitude": 19.0}
WHERE |= {"site_height": 4640.0, "beam": BEAM, "rest_frequency": CO}


def cloud(east, north):
    return 5 + 5 * 16.0 ** -(((east - 20) ** 2 + north**2) / 50**2)


def uniform(kelvin):
    return lambda east, north: kelvin + 0 * east


def raster(sky=cloud, seed=0, middle=(0, 0), stay=12, channels=128, velocity=10.0, **attrs):
    """17 rows in the neutral layout, with a reference after every other. Only `gain` is smooth."""
    random, along = np.random.default_rng(seed), np.arange(-48, 49, 3.0)
    legs = [reference := np.full((stay, 2), 900.0)]
    for row, north in enumerate(along[::2]):
        legs += [np.column_stack([along[:: (-1) ** row], north + 0 * along]) + middle]
        legs += [reference] * (row % 2)
    east, north = np.concatenate(legs).T
    on, across = east < 800, np.linspace(-1, 1, channels)
    time, frequency = 0.2 * np.arange(len(on)), CO + across * 1.95e-4 * channels
    line = 16.0 ** -((((1 - frequency / CO) * C_KM_S - velocity) / FWHM) ** 2)
    clear = np.exp(-0.15 * (1 + 0.03 * np.sin(time / 17 + seed)))[:, None]
    gain = (1 + 0.2 * np.cos(2 * across)) * (
        1 + 5e-4 * np.outer(np.sin(time / 9), np.sin(9 * across))
    )
    power = gain * (clear * np.outer(on * sky(east, north), line) + (1 - clear) * 273 + 60)
    power *= 1 + random.normal(size=power.shape) / np.sqrt(3.93e5 * 0.2)
    start = np.datetime64(attrs.pop("start", "2019-11-26T07:00:00"), "ms")
    data = {"power": (("time", "channel"), power), "exposure": 0.2}
    data |= {"hot": ("channel", 333 * (1 + 0.2 * np.cos(2 * across)))}
    data |= {"frequency": ("channel", frequency), "state": ("time", on.astype(int))}
    data |= {"dx": ("time", east), "dy": ("time", north)}
    times = {"time": start + (1e3 * time).astype("timedelta64[ms]")}
    return xr.Dataset(data, times, WHERE | {"frame": "LSRK"} | attrs)


def pulls(cube, sky=cloud):
    """Of moment 0. The sky is so smooth that the gridding changes it by under 1 %."""
    true = 1.0645 * FWHM * sky(*np.meshgrid(cube["x"], cube["y"]))
    return (cube["moment0"].values[0] - true) / cube["moment0_err"].values[0], true


def share(cube, sky=cloud):
    true, seen = pulls(cube, sky)[1], np.isfinite(cube["moment0"].values[0])
    return cube["moment0"].values[0][seen].sum() / true[seen].sum()


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_centre_of_a_point_on_uniform_emission_is_their_sum(seed):
    random = np.random.default_rng(seed)
    response, exposure = np.append(0.95, random.uniform(0.06, 1, 9)), random.uniform(0.5, 2, 10)
    values = np.column_stack([3 + 2 * response, random.normal(size=10)])
    found, seconds = at_the_centre(values, response, exposure)
    fit, covariance = np.polyfit(response - 1, values[:, 1], 1, w=exposure**0.5, cov="unscaled")
    assert found == pytest.approx([5, fit[1]]) and 1 / seconds == pytest.approx(covariance[1, 1])


def test_a_smooth_shape_is_carried_across_a_window_with_honest_errors():
    true, precision = 30 * np.sin(np.arange(256) / 19 + 1), np.ones(256)
    precision[100:140], misses, errors = 0.01, [], []
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(size=256) * precision**0.5
        shape, error = smooth_shape(precision * true + noise, precision)
        misses.append((shape - true)[100:140] / np.linalg.norm(error, axis=1)[100:140])
        errors.append((shape - true)[100:140])
    assert rms(np.array(errors)) < 2.5  # the window's own data have a noise of 10
    assert 0.5 < rms(np.array(misses)) < 1.3


@pytest.mark.parametrize(
    ("sky", "changes", "keys"),
    [
        (cloud, {}, {}),
        (cloud, {"middle": (200, -90)}, {}),
        (cloud, {"middle": (60, 0)}, {}),  # the source is just within a beam of its edge
        (cloud, {"channels": 1024}, {}),
        (cloud, {}, {"t_sys": 113.5, "calibration": "t_sys"}),
        (uniform(80.0), {}, {}),
        (uniform(-6.0), {}, {}),
    ],
)
def test_emission_that_fills_the_map_is_whole(sky, changes, keys):
    stages = neutral_chain(raster(sky, **changes), **keys)
    cube, (line,) = stages[CUBE], stages[AVERAGE].attrs["lines"]
    assert share(cube, sky) == pytest.approx(1, abs=0.02) and cube.sizes["line"] == 1
    assert rms(pulls(cube, sky)[0]) == pytest.approx(1, abs=0.2)
    assert findings(cube).keys() <= {"source_outside_map"}
    assert cube.attrs["cube"]["bands"][0]["scatter_over_error"] == pytest.approx(1, abs=0.03)
    assert np.nanmedian(cube["moment1"]) == pytest.approx(10, abs=0.15)
    assert np.nanmedian(cube["moment2"]) == pytest.approx(FWHM / 2.355, rel=0.08)
    assert np.nanmean(cube["moment0_conventional"] / cube["moment0"]) == pytest.approx(1, abs=0.03)
    # The spectrum is what a beam sees at one place, which for a tile is its middle.
    place = stages[AVERAGE].attrs["observation"]["spectrum_offset"]
    assert place == pytest.approx(changes.get("middle", (0, 0)), abs=3)
    assert ("source_outside_map" in findings(stages[INTEGRATE])) == ("middle" in changes)
    true = 1.0645 * FWHM * sky(*np.array(place))
    assert abs(line["flux_k_km_s"] - true) < 3 * line["flux_err_k_km_s"] + 0.02 * abs(true)


@pytest.mark.parametrize(
    ("sky", "code"), [(cloud, "source_fills_map"), (uniform(1.0), "line_in_map_sky")]
)
def test_without_a_reference_a_filled_map_is_warned_of(sky, code):
    data = raster(sky)
    data = data.isel(time=data["state"].values == 1).drop_vars("state")
    assert code in findings(neutral_chain(data)[CUBE])


@pytest.mark.parametrize("kelvin", [8, 40])
def test_without_a_reference_a_compact_source_is_not_said_to_fill_the_map(kelvin):
    data = raster(lambda x, y: kelvin * 16.0 ** -(((x - 28) ** 2 + (y - 25) ** 2) / BEAM**2))
    data = data.isel(time=data["state"].values == 1).drop_vars("state")
    assert not findings(neutral_chain(data)[CUBE])


def test_a_map_whose_references_are_all_flagged_takes_its_own_sky():
    def point(east, north):
        return 8 * 16.0 ** -((east**2 + north**2) / BEAM**2)

    cube = neutral_chain(raster(point), flag_scans=list(range(0, 20, 2)))[CUBE]
    assert not cube.attrs["cube"]["bands"][0]["referenced"]
    assert float(cube["moment0"].max()) == pytest.approx(0.8 * 8 * 1.0645 * FWHM, rel=0.06)


def test_a_tile_with_the_source_at_its_edge_is_whole_and_not_called_undersampled():
    data = raster(sky := uniform(5.0), middle=(48, 0))
    turned = (data["dx"] + 1j * data["dy"]) * np.exp(0.8j)
    cube = neutral_chain(data.assign(dx=turned.real, dy=turned.imag))[CUBE]
    assert share(cube, sky) == pytest.approx(1, abs=0.02) and not findings(cube)


def test_a_map_whose_middle_is_lost_still_has_a_cube():
    data = raster()
    data["power"].values[abs(data["dy"].values) < 16] = np.nan
    stages = neutral_chain(data)
    assert share(stages[CUBE]) == pytest.approx(1, abs=0.02)
    assert np.isnan(stages[CUBE]["moment0"].sel(x=0, y=0))
    place = findings(stages[INTEGRATE])["source_outside_map"]
    assert -18 in (round(place["east_arcsec"]), round(place["north_arcsec"]))


def test_a_short_reference_adds_no_noise_where_the_bandpass_is_smooth():
    data = raster(uniform(0.0), stay=1, channels=512)
    ours, plain = (neutral_chain(data, reference=own)[CUBE] for own in ("auto", "plain"))
    quiet = neutral_chain(raster(uniform(0.0), stay=60, channels=512))[CUBE]
    scatter = [float(own["cube"][:, 4:-4, 4:-4].std()) for own in (ours, plain, quiet)]
    assert scatter[0] < 1.05 * scatter[2] and scatter[1] > 1.2 * scatter[2]
    for own in (ours, plain, quiet):
        (band,) = own.attrs["cube"]["bands"]
        assert band["scatter_over_error"] == pytest.approx(1, abs=0.05) and not band["sources"]


@pytest.mark.parametrize("dumps", [slice(201, 234), slice(78, 90)], ids=["row", "reference"])
def test_a_noisy_row_is_named_and_counts_for_less(dumps):
    data = raster()
    power = data["power"].values
    power[dumps] *= 1 + np.random.default_rng(0).normal(0, 0.015, power[dumps].shape)
    cube = neutral_chain(data)[CUBE]
    (band,) = cube.attrs["cube"]["bands"]
    assert findings(cube)["noisy_rows"]["start_s"] == [round(0.2 * dumps.start)]
    assert len(band["boards"][0]["bad_rows"]) == 1 and len(band["lines"]) == 1
    assert band["scatter_over_error"] == pytest.approx(1, abs=0.05)


def test_a_steady_ripple_between_map_and_reference_is_no_line():
    data = raster(uniform(0.0), channels=256)
    data["power"] *= 1 + 1e-3 * data["state"] * np.sin(data["channel"] / 11)
    assert not neutral_chain(data)[CUBE].attrs["cube"]["bands"][0]["sources"]


def test_ripple_on_bright_continuum_is_warned_of_and_the_cure_works():
    data = raster(channels=512)
    continuum = 30 * data["state"] * 16 ** -((data["dx"] ** 2 + data["dy"] ** 2) / 20**2)
    data["power"] += continuum * data["hot"] / 390 * (1 + 0.02 * np.sin(data["channel"] / 15))
    assert "lines_fill_cube" in findings(neutral_chain(data)[CUBE])
    cube = neutral_chain(data, false_alarm=0, line_windows=[115.2635, 115.2715])[CUBE]
    assert share(cube) == pytest.approx(1, abs=0.02) and rms(pulls(cube)[0]) < 1.2
    assert not findings(cube)


def test_a_moment_that_lacks_channels_is_warned_of_or_blank():
    flags = {"flag_frequencies": [[115.2660, 115.2684]]}
    cubes = {"west": neutral_chain(raster(), **flags)[CUBE]}
    assert "line_at_end_of_cube" in findings(cubes["west"]) and share(cubes["west"]) < 0.7
    cubes["east"] = neutral_chain(raster(seed=1, middle=(60, 0)))[CUBE]
    whole = stack_cubes(cubes, {})
    assert share(whole) == pytest.approx(1, abs=0.02) and np.isnan(whole["moment0"][0, 10, -3])


def test_a_jump_of_the_gain_is_warned_of_and_the_cure_works():
    data = raster()
    data["power"].values[312:] *= 1.1
    assert "power_changes_in_map" in findings(neutral_chain(data)[CUBE])
    assert share(neutral_chain(data, t_sys=113.5)[CUBE]) == pytest.approx(1, abs=0.02)


def test_a_range_of_velocities_has_the_same_voxels():
    whole, part = (
        neutral_chain(raster(), **keys)[CUBE] for keys in ({}, {"cube_velocities": [25, -5]})
    )
    assert part.sizes["channel"] == 29 and part["velocity"].min() > -5
    same = whole["cube"][np.isin(whole["frequency"], part["frequency"])]
    np.testing.assert_allclose(part["cube"], same, atol=1e-4)
    assert "line_at_end_of_cube" in findings(neutral_chain(raster(), cube_velocities=[9, 30])[CUBE])
    with pytest.raises(fpsw.FpswError, match=r"`cube_velocities.*runs from -6\d to 6\d km/s"):
        neutral_chain(raster(), cube_velocities=[500, 600])[CUBE]


@pytest.mark.parametrize("shift", [0.0, 0.3, 0.5])
def test_regridding_keeps_a_lines_width_and_the_noise(shift):
    pixels, index = Pixels(-np.arange(12.0), np.arange(12.0)), np.arange(200.0)
    noise = np.random.default_rng(0).normal(size=(200, 12, 12)).astype("f4")

    def regridded(values):
        axes = Axes(100 + 1e-3 * (index + shift), 1e-3, pixels, 3.0)
        own = Cube(axes, values, 0 * noise + 1, 0 * index + 1, np.zeros((200, 1)), 0 * index, [])
        places = tuple(np.indices((12, 12)).reshape(2, -1) * 1.0)
        return mosaic([Member(own, places)], replace(axes, frequency=100 + 1e-3 * index))[0]

    line = regridded(0 * noise + 16.0 ** -(((index + shift - 100) / 3) ** 2)[:, None, None])
    np.testing.assert_allclose(
        line.values[2:-2, 5, 5], 16.0 ** -(((index - 100) / 3)[2:-2] ** 2), atol=0.003
    )
    moved = regridded(noise)
    assert rms(moved.values / moved.error) == pytest.approx(1, abs=0.02)
    assert rms(moved.error) > 0.95
    sums = [moved.summed(abs(index - at) < 10) for at in range(20, 190, 20)]
    assert rms(np.divide(*np.swapaxes(sums, 0, 1))) == pytest.approx(1, abs=0.07)


def test_maps_with_other_centres_axes_and_pointing_make_one_sky():
    """The second is centred 60" east, at a declination where that turns the plane."""

    def compact(east, north):
        return 8 * 16.0 ** -(((east - 30) ** 2 + (north - 10) ** 2) / 25**2)

    first = neutral_chain(raster(compact))[CUBE]
    moved = raster(lambda x, y: compact(x + 60 + 5, y - 3), 1, ra=83.8 + 120 / 3600, beam=14.3)
    second = neutral_chain(moved, pointing_offset=[5, -3], cube_axes="galactic")[CUBE]
    whole = stack_cubes({"a": first, "b": second, "copy": first}, {"lost": "It failed."})
    facts = whole.attrs["cube"]
    assert facts["members"] == ["a", "b"] and list(facts["left_out"]) == ["copy", "lost"]
    east, north = np.meshgrid(whole["x"], whole["y"])
    image = np.nan_to_num(whole["moment0"].values[0]) * (np.hypot(east - 30, north - 10) < 35)
    assert np.average([east, north], (1, 2), image) == pytest.approx([30, 10], abs=0.4)
    assert image.sum() / pulls(whole, compact)[1].sum() == pytest.approx(1, abs=0.03)
    assert rms(pulls(whole, uniform(0))[0][np.hypot(east - 30, north - 10) > 45]) < 1.15
    both = {"x": 28, "y": 0, "method": "nearest"}
    assert 0.62 < whole["noise"].sel(**both) / first["noise"].sel(**both) < 0.8
    far = first.assign_attrs(
        fingerprints=["2"], observation=first.observation | {"dec": 69.0, "ra": 85}
    )
    near = stack_cubes({"a": first, "b": far}, {})
    assert near["cube"].shape == first["cube"].shape and "map_elsewhere" in findings(near)
    other = first.assign_attrs(fingerprints=["1"], observation=first.observation | {"scale": "T_A"})
    assert "map_of_other_dish" in findings(stack_cubes({"a": first, "b": other}, {}))


def test_two_nights_give_one_cube_in_lsrk_and_each_a_way_there(tmp_path, capsys):
    campaign, source = Campaign(tmp_path, plots="summary"), SkyCoord(83.8, 60.0, unit="deg")
    for seed, (start, speed) in enumerate(
        (("2019-09-20T11:00", -25.0), ("2020-03-10T01:00", 25.0))
    ):
        tile = raster(
            seed=seed, middle=(150 * seed, 0), start=start, velocity=speed, frame="topocentric"
        )
        tile.to_netcdf(tmp_path / f"{seed}.nc")
        campaign.yaml(str(seed)).write_text(f"input: {seed}.nc\n")
    assert not campaign.run().failures
    speeds = []
    for name in "01":
        header = fits.getheader(campaign.result(name, "cube.fits"))
        with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
            seen = WCS(header).pixel_to_world(0, 0, 0)[1]
            lsrk = SpectralCoord(seen, target=source).with_observer_stationary_relative_to("lsrk")
            alternate = WCS(header, key="L").wcs_pix2world(0, 0, 0, 0)[2] * u.Hz
        assert header["SPECSYS"] == "TOPOCENT" and header["RESTFRQ"] == CO * 1e9
        assert abs(alternate / lsrk.quantity - 1) * C_KM_S < 0.01
        assert header["VELOSYS"] / 1e3 == pytest.approx(
            float(lsrk.value / seen.value - 1) * C_KM_S, abs=0.01
        )
        speeds.append((-25, 25)[int(name)] - header["VELOSYS"] / 1e3)

    cube, header = fits.getdata(campaign.result("targets/A", "cube.fits"), header=True)
    assert header["SPECSYS"] == "LSRK" and "VELOSYS" not in header
    hz = WCS(header).spectral.pixel_to_world_values(np.arange(len(cube)))
    for east, speed in zip((0, 150), speeds, strict=True):
        column, row = WCS(header).celestial.world_to_pixel(
            source.spherical_offsets_by(east * u.arcsec, 0 * u.arcsec)
        )
        spectrum = np.nan_to_num(cube[:, round(float(row)), round(float(column))])
        assert C_KM_S * (
            1 - np.average(hz, weights=spectrum.clip(1) - 1) / CO / 1e9
        ) == pytest.approx(speed, abs=0.3)
    target = campaign.summary("targets/A")
    assert target["members"] == ["0"] and target["cube"]["members"] == ["0", "1"]
    for figure in ("moments1", "channels1", "mean_spectrum"):
        assert f"plots/{figure}.png" in campaign.page("targets/A")
    assert "plots/board_noise.png" in campaign.page("0")

    campaign.yaml("1").write_text("input: 1.nc\ncube_velocities: [900, 990]\n")
    assert set(campaign.run().failures) == {"1"}
    assert list(campaign.summary("targets/A")["cube"]["left_out"]) == ["1"]
    main(["status", str(tmp_path)])
    assert "Out of date" not in capsys.readouterr().out


def test_sequoia_maps_a_galaxy_in_both_banks_along_galactic_axes():
    scenario = replace(
        GALAXY, channels=128, clumps=clumps.galaxy(3.0, 15.0), banks=type(CLOUD).banks
    )
    scenario = routed(scenario, frame="L", size=120, row_step=10.0, middle=(15.0, 0.0), stay=2.0)
    cube = trials.reduced(scenario, (1, 5))[CUBE]
    names = [[line["name"] for line in band["lines"]] for band in cube.attrs["cube"]["bands"]]
    assert names == [["HCN(1-0)"], ["CO(1-0)"]]
    for number, bank in enumerate((1, 0)):
        band = cube.copy().isel(channel=cube["band"].values == number + 1, line=[number])
        band = band.assign_attrs(cube={"bands": [cube.attrs["cube"]["bands"][number]]})
        scores = scored(band, scenario, bank)
        assert scores["bright"] == pytest.approx(1, abs=0.04)
        assert scores["voxel_pull2"] == pytest.approx(1, abs=0.15)


def test_loads_within_a_map_follow_its_gain():
    scenario = replace(SMALL, gain_change=0.1)
    without = scored(trials.reduced(scenario, (1,))[CUBE], scenario)
    scenario = routed(scenario, loads_every=3)
    stages = trials.reduced(scenario, (1,), line_windows=[115.2623, 115.2704])
    assert scored(stages[CUBE], scenario)["flux"] == pytest.approx(1, abs=0.015)
    assert without["flux"] > 1.05
    centre = clumps.coupling(scenario.clumps, np.zeros((1, 2)), 12.3)[0]
    true = centre @ [1.0645 * own.peak * own.fwhm for own in scenario.clumps]
    (line,) = stages[AVERAGE].attrs["lines"]
    assert abs(line["flux_k_km_s"] - true) < 3 * line["flux_err_k_km_s"] < 0.15 * true


def test_the_way_to_the_reference_is_not_mapped_though_it_takes_longer_than_a_row():
    scenario = routed(SMALL, size=57, speed=39.0, rows_between=1)
    cube = trials.reduced(scenario, (1,))[CUBE]
    assert abs(cube["x"]).max() < 100
    assert scored(cube, scenario)["flux"] == pytest.approx(1, abs=0.02)


def test_a_noisy_pixel_is_named_and_a_dead_one_is_left_out(tmp_path):
    written(tmp_path, SMALL, (1,))
    random = np.random.default_rng(0)
    for obsnum in (SMALL.obsnum, SMALL.calnum):
        with editing(roach_file(tmp_path, 1, obsnum)) as file:
            counts, inputs = file[DATA + "Data"][:], file[DATA + "Inputs"][:]
            counts[inputs == 1] *= random.normal(1, 0.02, counts[inputs == 1].shape)
            counts[inputs == 2] = random.normal(1e5, 500, counts[inputs == 2].shape)
            file[DATA + "Data"][:] = counts
    cube = chain(tmp_path)[CUBE]
    noisy, left_out = (findings(cube)[code] for code in ("noisy_board", "board_left_out"))
    assert noisy["board"] == "6 (pixel 5, bank 0)" and 4 <= noisy["ratio"] < 5
    assert left_out["board"] == 7
    scores = scored(cube, SMALL)
    assert scores["flux"] == pytest.approx(1, abs=0.02)
    assert scores["blank_pull2"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("seed", [3, 9])
def test_a_source_in_the_sky_of_a_map_leaves_no_dip_in_the_rest(seed):
    """In these maps the first search for sources misses the clump."""
    sky = replace(SMALL, seed=seed, clumps=(clumps.Clump(14, 0, 15, 4, 0, 6),))
    scenario = routed(sky, reference=False)
    cube = trials.reduced(scenario, (1,), velocity=40, line_width=20)[CUBE]
    assert len(cube["moment0"]) == 1
    assert scored(cube, scenario)["flux"] == pytest.approx(1, abs=0.25)
