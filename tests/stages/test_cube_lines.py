"""A map's spectrum, its table of lines and its moments, against skies of a closed form."""

import json

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsw
from campaigns import Campaign
from fpsw.arrays import C_KM_S
from fpsw.method.maps.bridging import bridge_gaps
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.emission import find_emission
from fpsw.method.maps.gridding import Pixels
from fpsw.stages.table import AVERAGE, CUBE
from helpers import rms
from in_memory import stack_cubes
from map_trials import chain

CO, C18O, HCN, BEAM = 115.2712018, 109.7821734, 88.6316023, 14.0
AREA = np.sqrt(np.pi / np.log(16))  # of a Gaussian, over its peak times its FWHM
SIGMA = 1 / np.sqrt(8 * np.log(2))
WHERE = {"source": "A", "ra": 83.8, "dec": 60.0, "site_longitude": -97.3, "site_latitude": 19.0}
WHERE |= {"site_height": 4640.0, "beam": BEAM, "frame": "LSRK"}
TUNED = {"rest_frequency": CO, "velocity": 10.0}


def band(middle, km_s=1.0, channels=128):
    return middle * (1 + (np.arange(channels) - channels // 2) * km_s / C_KM_S)


def line(frequency, rest, velocity, fwhm):
    return 16.0 ** -((((1 - frequency / rest) * C_KM_S - velocity) / fwhm) ** 2)


def spot(east, north, fwhm, x=0.0, y=0.0):
    return 16.0 ** -(((east - x) ** 2 + (north - y) ** 2) / fwhm**2)


def mapped(sky, frequency, seed=0, in_reference=0.0, **attrs):
    """17 rows of 6.6 s, with a reference after every other. sky(east, north, GHz) is in K."""
    along, legs = np.arange(-48, 49, 3.0), [reference := np.full((12, 2), 900.0)]
    for row, north in enumerate(along[::2]):
        legs += [np.column_stack([along[:: (-1) ** row], north + 0 * along])]
        legs += [reference] * (row % 2)
    east, north = np.concatenate(legs).T
    on, time = east < 800, 0.2 * np.arange(len(east))
    seen = np.where(on[:, None], sky(east[:, None], north[:, None], frequency), in_reference)
    clear = np.exp(-0.15 * (1 + 0.03 * np.sin(time / 17 + seed)))[:, None]
    gain = 1 + 0.2 * np.cos(np.linspace(-2, 2, len(frequency)))
    power = gain * (clear * seen + (1 - clear) * 273 + 60)
    samples = 0.2e9 * (frequency[1] - frequency[0])
    power *= 1 + np.random.default_rng(seed).normal(size=power.shape) / np.sqrt(samples)
    data = {"power": (("time", "channel"), power), "exposure": 0.2, "hot": ("channel", 333 * gain)}
    data |= {"frequency": ("channel", frequency), "state": ("time", on.astype(int))}
    data |= {"dx": ("time", east), "dy": ("time", north)}
    start = np.datetime64("2019-11-26T07:00", "ms") + np.timedelta64(seed, "D")
    return xr.Dataset(data, {"time": start + (1e3 * time).astype("timedelta64[ms]")}, WHERE | attrs)


def cloud(east, north, frequency):
    return (3 + 5 * spot(east, north, 50)) * line(frequency, CO, 10, 6)


def lines_of(cube):
    return [own for band in cube.attrs["cube"]["bands"] for own in band["lines"]]


def at(cube, name, x=0.0, y=0.0):
    return cube[name].sel(x=x, y=y, method="nearest").values


@pytest.mark.parametrize("pixel", [{}, {"pixel_size": 10}, {"cube": False}])
@pytest.mark.parametrize(("size", "within"), [(BEAM, 0.01), (25, 0.04), (1e4, 0.01)])
def test_the_spectrum_is_what_the_telescopes_beam_sees(size, within, pixel):
    data = mapped(lambda x, y, f: 100 * spot(x, y, size) * line(f, CO, 10, 4), band(CO))
    (own,) = fpsw.reduce(data, **pixel).attrs["boards"]["1"]["lines"]
    slack = 2 if "pixel_size" in pixel and size == 25 else 1  # it is fitted over a wider area
    assert own["flux_k_km_s"] == pytest.approx(400 * AREA, rel=slack * within)


@pytest.mark.parametrize("keys", [{}, {"cube_velocities": [-45, 45]}])
def test_the_spectrums_errors_hold_for_channels_and_for_sums(keys):
    windows = [[CO * (1 - (v + 6) / C_KM_S), CO * (1 - (v - 6) / C_KM_S)] for v in (-25, 0, 25)]
    channels, sums = [], []
    for seed in range(16):
        data = mapped(lambda x, y, f: 0 * x * f, band(CO), seed, rest_frequency=CO)
        average = chain(data, line_windows=windows, **keys)[AVERAGE]
        channels += list((average["unbiased"] / average["unbiased_err"]).values)
        sums += [own["snr"] for own in average.attrs["lines"]]
    assert len(sums) == 48 and rms(np.array(sums)) == pytest.approx(1, abs=0.25)
    assert rms(np.array(channels)) == pytest.approx(1, abs=0.06)
    radiometer = average["t_sys"] / np.sqrt(1e9 * average["width"] * average["effective_time"])
    assert np.median(average["unbiased_err"] / radiometer) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("fwhm", "keys"), [(6, {"cube_velocities": [3, 17]}), (30, {})])
def test_a_line_that_fills_the_cube_is_whole_in_the_table(fwhm, keys):
    data = mapped(lambda x, y, f: 8 * line(f, CO, 10, fwhm) + 0 * x, band(CO), **TUNED)
    (own,) = chain(data, **keys)[AVERAGE].attrs["lines"]
    assert own["flux_k_km_s"] == pytest.approx(8 * fwhm * AREA, rel=0.05) and own["snr"] > 20


def test_a_distant_galaxy_has_the_same_width_in_the_table_and_the_moments():
    seen = 345.7959899 / 2.326
    data = mapped(lambda x, y, f: 15 * spot(x, y, 25) * line(f, seen, 0, 235.5), band(seen, 20))
    stages = chain(data, redshift=1.326, line_width=800, species=["CO"])
    assert at(stages[CUBE], "moment2") == pytest.approx([100], rel=0.03)
    assert stages[AVERAGE].attrs["lines"][0]["fwhm_km_s"] * SIGMA == pytest.approx(100, rel=0.03)
    assert at(stages[CUBE], "moment1") == pytest.approx([C_KM_S * (1 - 1 / 2.326)], abs=2)


@pytest.mark.parametrize("x", [0, 33], ids=["in the table", "off the centre"])
def test_a_second_species_does_not_take_the_tuned_name(x):
    def sky(east, north, f):
        return spot(east, north, 16, x) * (
            4 * line(f, C18O, 10, 12) + 3 * line(f, 109.9057, 10, 12)
        )

    data = mapped(sky, band(109.844, 4, 256), rest_frequency=C18O, velocity=10.0)
    cube = chain(data)[CUBE]
    for own in (cube, stack_cubes({"a": cube}, {})):
        tuned, other = lines_of(own)
        assert (tuned["name"], other["name"], other["rest_of_band"]) == ("C18O(1-0)", None, True)
        assert at(own, "moment1", x) == pytest.approx([10, -327.3], abs=0.5)


@pytest.mark.parametrize("keys", [{}, {"line_windows": [115.2640, 115.2730]}])
def test_emission_beside_absorption_is_two_lines(keys):
    def sky(east, north, f):
        return spot(east, north, 30) * (5 * line(f, CO, 4, 4) - 4 * line(f, CO, 11, 4))

    cube = chain(mapped(sky, band(CO), **TUNED), **keys)[CUBE]
    order = np.argsort([bool(own.get("absorption")) for own in lines_of(cube)])
    assert at(cube, "moment1")[order] == pytest.approx([4, 11], abs=0.4)
    assert at(cube, "peak")[order] == pytest.approx([4.7, -3.8], abs=0.5)
    assert at(cube, "masked_moment0")[order] == pytest.approx([19.5, -15.5], rel=0.1)


@pytest.mark.parametrize("x", [0, 33], ids=["in the table", "off the centre"])
def test_a_multiplet_is_one_line_with_the_clouds_velocity_and_width(x):
    def sky(east, north, f):
        speed = 10 + 0.1 * north
        parts = ((88.6304157, 3), (88.6318475, 5), (88.6339357, 1))
        shape = sum(share * line(f, rest, speed, 1.5) for rest, share in parts)
        return 4 * 16.0 ** -(((east - x) / 16) ** 2 + (north / 40) ** 2) * shape

    cube = chain(mapped(sky, band(HCN, 0.4, 256), rest_frequency=HCN, velocity=10.0))[CUBE]
    (own,) = lines_of(cube)
    assert own["name"] == "HCN(1-0)" and own["multiplet"]
    for y in (-14, 0, 14):
        assert at(cube, "moment1", x, y) == pytest.approx([10 + 0.094 * y], abs=0.1)
        assert at(cube, "moment2", x, y) == pytest.approx([np.hypot(1.5 * SIGMA, 0.29)], rel=0.1)


@pytest.mark.parametrize(
    "sky", [cloud, lambda x, y, f: 9 * spot(x, y, 16, 33) * line(f, CO, 10, 6)]
)
def test_emission_in_the_reference_is_a_doubt_of_the_table_and_the_cube(sky):
    frequency = band(CO, channels=256)
    stages = chain(mapped(sky, frequency, in_reference=2 * line(frequency, CO, 10, 4), **TUNED))
    cubes = stages[CUBE], stack_cubes({"a": stages[CUBE]}, {})
    lines = [*stages[AVERAGE].attrs["lines"], *lines_of(cubes[0]), *lines_of(cubes[1])]
    assert len(lines) >= 3 and all("off" in own["doubts"] for own in lines)


@pytest.mark.parametrize("flagged", [[54], [53, 54], [51, 54, 57]])
def test_flagged_channels_do_not_lower_a_moment(flagged):
    data = mapped(cloud, band(CO), **TUNED)
    whole = chain(data)[CUBE]
    data["power"].values[:, flagged] = np.nan
    cube = chain(data)[CUBE]
    for own in (cube, stack_cubes({"a": cube}, {})):
        assert np.flatnonzero(own["interpolated"]).tolist() == flagged
        assert [one["code"] for one in own.attrs["findings"]] == ["channels_interpolated"]
        assert float(own["moment0"].mean() / whole["moment0"].mean()) == pytest.approx(1, abs=0.015)
        assert np.nanmedian(own["moment2"]) == pytest.approx(6 * SIGMA, rel=0.05)
    assert (at(cube, "cube_err")[flagged] > 1.3 * at(whole, "cube_err")[flagged]).all()


def test_a_birdie_with_side_lobes_takes_only_its_own_channels():
    data = mapped(lambda x, y, f: line(f, CO, 10, 6) + 0 * x, band(CO, 0.5, 256), **TUNED)
    teeth, kelvin = 108 + np.arange(-6, 7, 3), np.array([10, 40, 100, 40, 10])
    flicker = np.random.default_rng(1).normal(1, 0.02, (data.sizes["time"], 1))
    data["power"].values[:, teeth] += kelvin * flicker
    data["hot"].values[teeth] += kelvin
    cube = chain(data)[CUBE]
    assert np.flatnonzero(cube["interpolated"]).tolist() == teeth.tolist()
    assert float(cube["moment0"].mean()) == pytest.approx(6 * AREA, rel=0.08)


def test_each_pixel_is_bridged_where_its_own_boards_are_flagged():
    west, east = (mapped(cloud, band(CO), seed, **TUNED) for seed in (0, 1))
    east = east.assign(dx=east["dx"] + 60).assign_coords(time=west["time"])
    west["power"].values[:, [52, 55]] = east["power"].values[:, [53, 55]] = np.nan
    varying = ["power", "hot", "dx"]
    both = xr.concat([west[varying], east[varying]], "board").assign_coords(board=[1, 2])
    cube = chain(west.assign(both))[CUBE]
    assert np.flatnonzero(cube["interpolated"]).tolist() == [52, 53, 55]
    for side in (-1, 1):  # the eastern board was given the sky of the western
        far = cube["moment0"].where(side * (cube["x"] - 30) > 35)
        seen = cloud(cube["x"] - 60 * (side > 0), cube["y"], CO * (1 - 10 / C_KM_S))
        assert float((far / seen).mean()) == pytest.approx(6 * AREA, rel=0.04)


@settings(max_examples=15)
@given(st.integers(1, 4), st.floats(-4, 4), st.integers(0, 10**6))
def test_a_sum_across_a_bridged_gap_has_its_stated_error(size, centre, seed):
    index, pixels = np.arange(80.0), Pixels(-np.arange(30.0), np.arange(30.0))
    true = 4 * 16.0 ** -(((index - 40 - centre) / 10) ** 2)
    noise = np.random.default_rng(seed).normal(size=(80, 30, 30))
    values, ones = (true[:, None, None] + noise).astype("f4"), np.ones(80)
    values[40 : 40 + size] = np.nan
    axes = Axes(100 * (1 + index / C_KM_S), 100 / C_KM_S, pixels, 1.0)
    cube = Cube(axes, values, np.ones_like(values), ones, np.zeros((80, 1)), 0 * ones, [])
    assert bridge_gaps(cube, find_emission(cube, 0.01), 0.01)[0].sum() == size
    total, error = cube.summed(within := np.abs(index - 41) < 12)
    assert total.mean() == pytest.approx(true[within].sum(), rel=0.025)
    assert 0.8 < rms((total - true[within].sum()) / error) < 1.08


def test_a_campaign_of_maps_publishes_under_the_released_names(tmp_path, capsys):
    campaign = Campaign(tmp_path, plots="none")
    scales = "jy_per_k: 3\nbeam_efficiency: 0.5\n"

    def run(**yaml):
        for name in "ab":
            text = f"input: {tmp_path / name}.nc\n{scales}{yaml.get(name, '')}"
            (tmp_path / f"observations/{name}.yaml").write_text(text)
        campaign.run()

    def point(east, north, f):
        return 40 * spot(east, north, BEAM) * line(f, CO, 10, 4)

    for seed, name in enumerate("ab"):
        mapped(point, band(CO), seed, **TUNED).to_netcdf(tmp_path / f"{name}.nc")
    run()
    results, true = tmp_path / "results", 160 * AREA
    stores = {store.stem for store in (results / "a").glob("*.zarr")}
    assert stores == {"cube", "spectrum", "average"}
    rows = Table.read(results / "lines.ecsv")
    assert list(rows["flux_jy_km_s"]) == pytest.approx([3 * true] * 3, rel=0.02)
    assert list(Table.read(results / "summary.csv")["t_on_s"]) == pytest.approx([112.2] * 2)
    for folder in (results / "a", results / "targets/A"):
        assert np.isfinite(fpsw.rebin(folder, 4)["unbiased_err"]).all()
        with fits.open(folder / "moment0_line1.fits") as maps:
            jansky, card = maps["JY"].data[4:-4, 4:-4], maps["JY"].header
            pixels_a_beam = (AREA * card["BMAJ"] / card["CDELT2"]) ** 2
            assert jansky.sum() / pixels_a_beam == pytest.approx(3 * true, rel=0.03)
            np.testing.assert_allclose(maps["MB_ERROR"].data, 2 * maps["ERROR"].data)
        header = fits.getheader(folder / "cube.fits")
        assert (header["BEAMEFF"], header["JYPERK"]) == pytest.approx((0.5, 3.75))
    spectrum = fpsw.open_result(results / "a")
    variance = fpsw.covariance(spectrum, 1).diagonal()
    np.testing.assert_allclose(variance, spectrum["unbiased_err"].sel(board=1) ** 2, rtol=1e-3)

    run(a="rebin: 4", b="cube: false\nk: 5")
    assert not (results / "b/cube.fits").exists() and (results / "a/rebinned.ecsv").exists()
    target = json.loads((results / "targets/A/summary.json").read_text())
    assert (target["members"], target["cube"]["members"]) == (["a", "b"], ["a"])
    assert target["lines"][0]["flux_k_km_s"] == pytest.approx(true, rel=0.02)


def test_boards_that_cover_an_area_only_together_are_a_map(tmp_path):
    boards = [mapped(lambda x, y, f: 5 * line(f, CO, 10, 6) + 0 * x, band(CO), n) for n in range(4)]
    data = boards[0]
    strips = [own.assign_coords(time=data["time"])[["power", "hot", "dy"]] for own in boards]
    strips = [own.assign(dy=own["dy"] / 8 + 14 * n - 21) for n, own in enumerate(strips)]
    data.assign(xr.concat(strips, "board")).to_netcdf(tmp_path / "a.nc")
    campaign = Campaign(tmp_path)
    campaign.yaml("a").write_text("input: a.nc")
    campaign.run()
    assert campaign.flux("a") == pytest.approx(30 * AREA, rel=0.05)
    assert campaign.result("a", "cube.fits").exists()
