"""Scans across a source, against the simulator's truth and against closed forms."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from reported import findings

import fpsw
import map_trials as trials
from campaigns import Campaign
from fpsw.arrays import State
from fpsw.method.maps.board import Dumps
from fpsw.method.maps.coverage import in_map, is_map
from fpsw.method.maps.gridding import Pixels, weights
from fpsw.method.maps.rows import less_row_ends, row_numbers
from fpsw.method.prepare.aim import Pointing, aimed
from fpsw.method.prepare.schedule import Weighted
from fpsw.simulate.patterns import BEAM, MAPS, Pattern, raster, switching
from fpsw.simulate.scanning import Source, scanned_series
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from fpsw.stages.table import CUBE, INTEGRATE, X
from helpers import rms
from map_trials import LINE, OTHER, area, chain, point_source, simulated

BRIGHT = replace(LINE, peak=5.0)
ON, OFF, NEAR, NONE = State.ON, State.OFF, State.NEAR, State.NONE


def east(*offsets):
    return np.column_stack([offsets, np.zeros(len(offsets))])


def test_each_dump_has_its_part():
    labels = np.array([ON, ON, ON, ON, ON, OFF, OFF, OFF, NONE, NONE])
    pointing = Pointing(east(0, 5, 12, 17, np.nan, 100, 100, 3, 40, 18), 10.0, np.zeros(10))
    aim = aimed(labels, pointing, 0)
    assert list(aim.state) == [ON, ON, NEAR, OFF, NONE, OFF, OFF, NONE, OFF, OFF]
    assert aim.response[:3] == pytest.approx([1, 0.5, 0])
    assert list(aimed(labels, pointing, 10).state[[3, 8, 9]]) == [NEAR, OFF, NONE]
    moving = replace(pointing, travel=np.full(10, 6.0))
    assert aimed(labels, moving, 0).state[9] == NONE
    assert moving.response[0] == pytest.approx(np.mean(16 ** -(np.linspace(-0.3, 0.3) ** 2)), 0.01)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_spectrum_is_the_least_squares_slope_against_the_response(seed):
    random = np.random.default_rng(seed)
    on = np.repeat(np.arange(9) % 2 == 1, random.integers(1, 6, 9))
    response, weight = on * random.uniform(0.1, 1, len(on)), random.uniform(0.5, 2, len(on))
    own = Weighted(on, np.zeros(len(on), int), weight, weight, response)
    values = random.normal(size=len(on))
    slope, covariance = np.polyfit(response, values, 1, w=weight**0.5, cov="unscaled")
    assert own.independent_shares @ values == pytest.approx(slope[0])
    assert 1 / own.information == pytest.approx(covariance[0, 0])
    for shares, seen in ((own.shares, 1), (own.level_shares, 1), (own.null_shares, 0)):
        assert shares @ (3 + response) == pytest.approx(seen)


def test_only_an_area_is_a_map():
    assert all(is_map(make().offset, BEAM) for make in MAPS.values())
    assert not is_map(switching().offset, BEAM)
    with_reference = np.vstack([raster().offset, east(*np.linspace(90, 600, 200))])
    assert list(np.unique(in_map(with_reference, BEAM)[-200:])) == [False]


@pytest.mark.parametrize("pattern", ["raster", "Lissajous", "daisy"])
@pytest.mark.parametrize("place", [(0, 0), (9, -14)])
def test_gridding_keeps_flux_and_position(pattern, place):
    offset, source = MAPS[pattern]().offset, Source(*place, ())
    pixels = Pixels.around(offset, BEAM / 3)
    image = weights(pixels, offset, np.ones(len(offset)), BEAM) @ source.coupling(offset)
    assert image.sum() / 9 == pytest.approx(np.pi / 4 / np.log(2), rel=0.02)
    assert image @ pixels.centres / image.sum() == pytest.approx(place, abs=0.02 * BEAM)


def test_the_conventional_map_loses_each_rows_own_straight_line():
    pattern = MAPS["raster"]()
    row = np.unique(pattern.offset[:, 1], return_inverse=True)[1]
    values = np.sin(row) + np.cos(3 * row) * pattern.time / 100
    nowhere = np.zeros(len(row), bool)
    found = row_numbers(pattern.time, pattern.offset, nowhere, BEAM)
    dumps = Dumps(
        pattern.time, pattern.offset, 1.0 + 0 * row, 0 * row, found, ~nowhere, False, nowhere
    )
    assert np.median(np.abs(less_row_ends(values[:, None], dumps))) < 1e-9


@pytest.mark.parametrize("pattern", ["raster", "Lissajous", "daisy"])
def test_a_bright_source_comes_back_by_every_method(pattern):
    data = simulated(0, pattern, lines=(BRIGHT,), drift=3.0, continuum=2.0)
    stages = chain(data, r="auto", k="auto")
    spectrum, cube = stages[INTEGRATE].isel(board=0), stages[CUBE]
    facts, truth = spectrum.attrs["boards"]["1"], data["truth"].values[0] - 2
    (line,) = facts["lines"]
    assert line["flux_k_km_s"] == pytest.approx(area(BRIGHT), rel=0.015)
    assert facts["drift"]["continuum_k"] == pytest.approx(
        2, abs=4 * facts["drift"]["continuum_err_k"]
    )
    assert float(spectrum["conventional"].max()) == pytest.approx(truth.max(), rel=0.02)
    assert float(spectrum["godec"].max()) > 0.95 * truth.max()
    flux, miss = point_source(cube, Source(0, 0, (BRIGHT,)))
    assert flux == pytest.approx(1, abs=0.03) and miss < 0.02
    (band,) = cube.attrs["cube"]["bands"]
    assert len(band["sources"]) == 1 and band["scatter_over_error"] == pytest.approx(1, abs=0.05)


def test_errors_are_true_and_stripes_go():
    scores = [trials.mapped(seed, "raster", 3.0) for seed in range(3)]
    mean = {key: np.mean([own[key] for own in scores]) for key in scores[0]}
    for key in ("channel_pull2", "voxel_pull2", "moment_pull2"):
        assert 0.85 < mean[key] ** 0.5 < 1.15, key
    assert mean["stripes2"] < mean["conventional2"] / 9 and mean["false"] == 0


@pytest.mark.parametrize("centre", [(), (LINE,)])
@pytest.mark.parametrize("line", [Line(130.7, 5.0, 200.0), BRIGHT, Line(130.7, -2.0, 200.0)])
def test_an_undeclared_second_source_is_not_erased(centre, line):
    other = replace(OTHER, lines=(line,))
    stages = chain(simulated(1, "raster", [other], lines=centre))
    flux, miss = point_source(stages[CUBE], other)
    assert flux == pytest.approx(1, abs=0.03) and miss < 0.05
    lines = stages[INTEGRATE].attrs["boards"]["1"]["lines"]
    assert len(lines) == len(centre) and next(iter(findings(stages[X]))) == "other_source"
    for own in lines:
        assert abs(own["flux_k_km_s"] - area(LINE)) < 3 * own["flux_err_k_km_s"] < 12


def with_references(seed, every, others):
    """The slow raster, with 20 s at a reference before it, after it and after `every` rows."""
    if not every:
        return simulated(seed, "raster", others)
    legs = [reference := np.full((20, 2), 900.0)]
    for number, row in enumerate(MAPS["raster"]().offset.reshape(31, -1, 2), 1):
        legs += [row] + [reference] * (number % every == 0 or number == 31)
    offset = np.concatenate(legs)
    path = Pattern(
        1.0 * np.arange(len(offset)), offset, 1.0, np.where(offset[:, 0] > 800, "REF", "ON")
    )
    return scanned_series(replace(CO43, seed=seed, lines=(LINE,)), path, others)


@pytest.mark.parametrize(("seed", "every"), [(0, 0), (14, 0), (9, 2), (2, 31)])
def test_drift_that_is_left_in_a_window_is_no_source(seed, every):
    """Else it widens its window, which leaves more drift."""
    cube = chain(with_references(seed, every, [OTHER]))[CUBE]
    (band,) = cube.attrs["cube"]["bands"]
    assert len(band["sources"]) == len(band["windows_ghz"]) == 2
    assert point_source(cube, OTHER)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("seed", "every"), [(2, 0), (0, 2)])
def test_a_crowded_source_keeps_its_faint_lines_beside_its_bright_ones(seed, every):
    peaks = {129.2: 60, 129.55: -3, 130.25: 12, 130.6: 0.5, 130.9: 2, 131.15: -0.6}
    core = replace(OTHER, lines=tuple(Line(at, peak, 90.0) for at, peak in peaks.items()))
    cube = chain(with_references(seed, every, [core]))[CUBE]
    assert len(cube.attrs["cube"]["bands"][0]["windows_ghz"]) == len(peaks) + 1
    fluxes = [point_source(cube, replace(core, lines=(own,)))[0] for own in core.lines]
    assert fluxes == pytest.approx([1] * len(peaks), abs=0.15)


def test_blank_sky_has_no_source_though_it_sets():
    stages = chain(simulated(0, "raster", lines=(), drift=3.0, setting=0.2, ozone=0.02))
    (band,) = stages[CUBE].attrs["cube"]["bands"]
    assert not (band["sources"] or band["lines"] or findings(stages[INTEGRATE]))


def test_a_source_that_fills_the_map_is_warned_of():
    cloud = [Source(x, y, (LINE,)) for x in range(-40, 41, 10) for y in range(-40, 41, 10)]
    for data, keys in (
        (simulated(0, "raster", cloud), {}),
        (simulated(0, "raster"), {"source_radius": 40}),
    ):
        assert next(iter(findings(chain(data, **keys)[CUBE]))) == "source_fills_map"
    with pytest.raises(fpsw.FpswError, match=r"has no OFF.*`source_radius`"):
        fpsw.reduce(simulated(0, "raster"), source_radius=200)


def test_gaps_and_spikes_leave_the_cube_whole():
    data, random = simulated(0, "raster", lines=(BRIGHT,)), np.random.default_rng(0)
    power = data["power"].values
    power[random.random(power.shape) < 0.01] = np.nan
    power[0, 100:110], power[0, :, 20], data["dx"][300:305] = np.nan, np.nan, np.nan
    power[0, 200, 100] *= 2
    cube = chain(data)[CUBE]
    assert point_source(cube, Source(0, 0, (BRIGHT,)))[0] == pytest.approx(1, abs=0.03)
    assert len(cube.attrs["cube"]["bands"][0]["sources"]) == 1


def test_slews_lower_the_noise_as_their_time_says():
    scores = trials.slews(0)
    assert (scores["with t_off"], scores["without t_off"]) == (540, 300)
    assert scores["with error2"] < scores["without error2"] and abs(scores["with flux_pull"]) < 3
    data = scanned_series(replace(CO43, drift=0.0), switching())
    with_slews, without = (fpsw.reduce(data, source_radius=own) for own in (0, 105))
    gain = float((without["unbiased_err"] / with_slews["unbiased_err"]).median())
    assert gain == pytest.approx(np.sqrt(2 / (1 + 100 / 180)), rel=0.02)
    loads = data.assign(state=data["state"].where(data["state"] != "SLEW", "HOT"))
    assert fpsw.reduce(loads).attrs["boards"]["1"]["flags"]["dumps_slews_used"] == 0


def test_offsets_are_read_as_declared_or_refused():
    data = simulated(0, "raster")
    expected = fpsw.reduce(data, r=0, k=0)["unbiased"]
    degrees = {name: (data[name] / 3600).assign_attrs(units="deg") for name in ("dx", "dy")}
    labelled = data.assign(state=("time", ["SCAN"] * data.sizes["time"]))
    for same in (data.assign(degrees).assign_attrs(beam=f"{BEAM / 60} arcmin"), labelled):
        np.testing.assert_allclose(fpsw.reduce(same, r=0, k=0)["unbiased"], expected, atol=1e-3)
    for wrong, said in (
        (data.drop_attrs(), "no `beam`"),
        (data.drop_vars("dy"), "no variable `dy`"),
        (data.assign_attrs(beam=BEAM / 3600), "`beam`.*no dish"),
        (data.assign(dx=data["dx"] + 500, dy=0 * data["dy"]), "nearest is 445"),
        (data.assign(dx=data["dx"] * np.nan), "blank"),
    ):
        with pytest.raises(fpsw.FpswError, match=said):
            fpsw.reduce(wrong)


def test_a_campaign_writes_a_cube_that_astropy_places_on_the_sky(tmp_path):
    campaign, other = Campaign(tmp_path, plots="summary"), replace(OTHER, lines=(BRIGHT,))
    data = scanned_series(
        replace(CO43, lines=(LINE,), dec=60.0), MAPS["raster"](), [other], boards=(1, 2, 3)
    )
    data.to_netcdf(tmp_path / "map.nc")
    campaign.yaml("map").write_text("input: map.nc\n")
    campaign.run()
    with fits.open(campaign.result("map", "cube.fits")) as file:
        cube, header, error = file[0].data, file[0].header, file["ERROR"].data
        peak = np.unravel_index(np.nanargmax(cube), cube.shape)
        ra, dec, hz = WCS(header).wcs_pix2world(*peak[::-1], 0)
        assert (ra - CO43.ra) * 3600 / 2 == pytest.approx(other.east, abs=BEAM / 5)
        assert (dec - 60) * 3600 == pytest.approx(other.north, abs=BEAM / 5)
        assert hz == pytest.approx(BRIGHT.centre * 1e9, abs=2e7)
        assert cube[peak] * (header["BMAJ"] * 3600 / BEAM) ** 2 == pytest.approx(4.9, rel=0.04)
        assert rms(cube[:20] / error[:20]) == pytest.approx(1, abs=0.05)
    files = sorted(campaign.result("map").glob("[cm]*.fits"))
    names = ["cube.fits", "cube_band2.fits", "moment0_line1.fits", "moments_line1.fits"]
    assert [file.name for file in files] == names
    if shutil.which("fitsverify"):
        assert subprocess.run(["fitsverify", "-q", *files], capture_output=True).returncode == 0
    assert (
        "plots/map1.png" in campaign.page("map")
        and campaign.open("map/cube.zarr")["cube"].ndim == 3
    )

    campaign.yaml("map").write_text("input: map.nc\npixel_size: 5\n")
    assert campaign.pending()["map"] == ["cube", "plots", "export"]
    campaign.yaml("map").write_text("input: map.nc\npixel_size: 5\ntarget: T\nplots: none\n")
    campaign.run()
    assert campaign.summary("targets/T")["provenance"]["map"]["settings"]["pixel_size"] == 5
    campaign.yaml("map").write_text("input: map.nc\ncube: false\nbaseline: 1\nplots: none\n")
    campaign.run()
    assert not list(campaign.result("map").glob("[cm]*")) and "cube" not in campaign.summary("map")
