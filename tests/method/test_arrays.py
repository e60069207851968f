"""Maps by faulty arrays, and by sound ones on hard skies, against the simulated sky."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from reported import findings

from array_trials import BEAM, CO, FAULTS, SOUND, codes, scored
from campaigns import Campaign
from fpsw.arrays import C_KM_S
from fpsw.method.maps.others import sky_of_others
from fpsw.simulate.clumps import EVERYWHERE, Clump
from fpsw.stages.table import CUBE
from in_memory import stack_cubes
from map_trials import chain

PAIRS, ONE = replace(SOUND, side=2, size=96.0, row_step=6.0), replace(SOUND, side=1, row_step=6.0)
LATER = "2019-11-27T07:00:00"


def band(cube):
    return cube.attrs["cube"]["bands"][0]


def assert_right(array, cube, within=0.03):
    scores = scored(array, cube)
    assert scores["flux"] == pytest.approx(1, abs=within) and scores["pulls"] < 1.06


@pytest.mark.parametrize("fault", [name for name, (_, code) in FAULTS.items() if code])
def test_a_fault_is_named_and_mended(fault):
    array, code = FAULTS[fault]
    cube = array.reduced()
    assert_right(array, cube)
    assert codes(cube) == {code} and len(band(cube)["lines"]) == 1


def point(east, north, kelvin):
    return Clump(east, north, 1.0, kelvin * BEAM**2, 0, 4.0)


SKIES = {
    "maser": (point(3, 2, 1000),),
    "maser outside": (point(0, 72, 1000), point(70, 0, 300)),
    "filament along a row": tuple(point(east, 0, 10) for east in range(-70, 71, 7)),
    "zigzag": tuple(point(4 * (-1) ** n, 12 * n, 30) for n in range(-1, 2)),
    "absorption": (Clump(0, 0, EVERYWHERE, -3.0, 0, 5.0), point(0, 6, -20)),
}


@pytest.mark.parametrize("sky", SKIES)
@pytest.mark.parametrize("array", [PAIRS, ONE], ids=["array", "one pixel"])
@pytest.mark.parametrize("step", [6.0, pytest.param(12.0, marks=pytest.mark.long)])
def test_a_sound_map_is_left_alone(array, sky, step):
    cube = replace(array, sky=SKIES[sky], row_step=step, size=120.0).reduced()
    assert codes(cube) <= {"map_undersampled"}


def test_gains_and_lag_are_measured_together():
    gains = np.array([1, 1, 1.3, 1, 1, 0.75, 1, 0, 1])
    array = replace(SOUND, coupling=lambda at: gains[at.pixel], lag=-0.3)
    cube = array.reduced()
    boards = band(cube)["boards"]
    assert [own["gain"] for own in boards] == pytest.approx(gains, abs=0.06)
    assert [own["scale"] != 1 for own in boards] == list(gains != 1) and boards[7]["weight"] < 0.01
    assert band(cube)["lag_s"] == pytest.approx(-0.3, abs=0.03)
    assert_right(array, cube)


def test_without_signal_a_quiet_board_gains_no_weight():
    cube = replace(PAIRS, sky=(point(0, 0, 0),), load=lambda at: 1 + (at.pixel == 1)).reduced()
    assert band(cube)["boards"][1]["weight"] == pytest.approx(0.25, abs=0.01)
    assert codes(cube) == {"quiet_board"}


def test_two_boards_that_disagree_weigh_alike_and_are_warned_of():
    cube = chain(replace(PAIRS, load=lambda at: 1 + at.pixel).observed(0).isel(board=[0, 1]))[CUBE]
    assert [own["weight"] for own in band(cube)["boards"]] == pytest.approx([0.5, 0.5], abs=0.01)
    assert findings(cube)["board_gains_differ"]["ratio"] == pytest.approx(2.39, rel=0.1)


@pytest.mark.parametrize("kelvin", [3, 300])
def test_interference_in_a_row_of_one_pixel_is_no_source(kelvin):
    array = replace(ONE, added=lambda at: kelvin * (at.row == 12) * at.line(40, 3))
    cube = array.reduced()
    assert codes(cube) == {"rows_contradicted"} and len(band(cube)["boards"][0]["bad_rows"]) == 1
    assert len(band(cube)["lines"]) == 1
    assert_right(array, cube, 0.05)


def test_interference_in_several_rows_costs_only_those():
    array = replace(ONE, added=lambda at: 10 * np.isin(at.row, (4, 9, 15)) * at.line(30, 3))
    cube = array.reduced()
    assert len(band(cube)["lines"]) == 1 and len(band(cube)["boards"][0]["bad_rows"]) == 3


@pytest.mark.parametrize("lag", [0.1, -0.6])
def test_one_pixel_measures_a_lag_on_a_point_source(lag):
    cube = replace(ONE, sky=(point(0, 0, 30),), lag=lag, row_step=5.0).reduced()
    assert findings(cube)["positions_lag"]["lag_s"][0] == pytest.approx(lag, abs=0.02)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("fwhm", [40.0, 80.0])
def test_a_broad_line_is_whole(fwhm, declared):
    array = replace(ONE, sky=(Clump(0, 0, EVERYWHERE, 5, 0, fwhm), Clump(0, 0, 40, 5, 0, fwhm)))
    reach = CO * 1.5 * fwhm / C_KM_S
    cube = array.reduced(**{"line_windows": [[CO - reach, CO + reach]]} if declared else {})
    assert scored(array, cube)["flux"] == pytest.approx(1, abs=0.03)
    assert scored(array, cube)["pulls"] < 1.2


def test_a_blank_reference_within_the_map_is_kept():
    array = replace(ONE, sky=(Clump(0, 0, 25, 20, 0, 5.0),), throw=-54.0)
    cube = array.reduced()
    assert band(cube)["referenced"] and not codes(cube)
    assert_right(array, cube)


def test_levels_from_edges_that_are_not_blank_are_not_taken_for_gains():
    cube = replace(SOUND, sky=(Clump(20, 0, 130, 20, 0, 5.0),), throw=10.0).reduced()
    assert codes(cube) == {"reference_on_source"}


def test_a_real_carrier_stays_in_its_row(reference):
    path = reference.parent / "cases/data/salsa_hi_map.nc"
    if not path.exists():
        pytest.skip("Onsala's map of HI is absent")
    cube = chain(xr.load_dataset(path))[CUBE]
    plane = cube["cube"][np.abs(cube["velocity"].values - 98.5).argmin()]
    assert float(plane.sel(y=slice(None, 3 * 3600)).std()) < 1.5
    assert "rows_contradicted" not in codes(cube)


@pytest.mark.parametrize("axes", ["equatorial", "galactic"])
def test_the_settings_that_a_target_names_mend_its_map(axes):
    bright = replace(ONE, sky=tuple(replace(own, peak=5 * own.peak) for own in ONE.sky))
    wrong = replace(bright, middle=(30, 0), start=LATER, coupling=lambda at: 0.7, pointing=(4, -3))
    cubes = {"a": bright.reduced(1, cube_axes=axes), "b": wrong.reduced(2, cube_axes=axes)}
    told = findings(stack_cubes(cubes, {}))
    scale, place = told["map_scale_differs"], told["map_pointing_differs"]
    offset = [place["setting_east"], place["setting_north"]]
    assert scale["name"] == "b" and scale["setting"] == pytest.approx(1 / 0.7, rel=0.04)
    assert offset == pytest.approx([4, -3], abs=0.5)
    cubes["b"] = wrong.reduced(
        2, cube_axes=axes, cube_scale=scale["setting"], pointing_offset=offset
    )
    assert not codes(stack_cubes(cubes, {}))


@pytest.mark.parametrize("step", [6.0, 10.0])
def test_sound_nights_that_cross_a_maser_differently_agree(step):
    first = replace(ONE, sky=SKIES["maser"], row_step=step)
    second = replace(first, middle=(11, step / 2), start=LATER)
    whole = stack_cubes({"a": first.reduced(1), "b": second.reduced(2)}, {})
    assert not codes(whole) & {"map_scale_differs", "map_pointing_differs"}


def test_of_three_nights_only_the_wrong_one_is_named_and_the_pages_show_the_parts(tmp_path):
    campaign = Campaign(tmp_path, plots="summary")
    for n, gain in enumerate((1.4, 1, 1)):
        night = replace(ONE, start=f"2019-11-2{n}T07:00:00", coupling=lambda at, gain=gain: gain)
        night.observed(n).to_netcdf(tmp_path / f"{n}.nc")
        campaign.yaml(str(n)).write_text(f"input: {n}.nc\n")
    assert not campaign.run().failures
    told = [own for own in campaign.summary("targets/A")["warnings"] if "overlap" in own]
    assert len(told) == 1 and "If 0 is the wrong one, set `cube_scale: 0.7" in told[0]
    assert all("plots/parts.png" in campaign.page(name) for name in ("0", "targets/A"))


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6))
def test_the_others_give_any_point_source_within_what_they_say(seed):
    random = np.random.default_rng(seed)
    along, norths = np.arange(-4, 4, 0.25), np.arange(-4, 4, random.uniform(0.1, 2))
    offset = np.stack(np.meshgrid(along, norths), axis=-1).reshape(-1, 2)
    half = np.repeat(np.arange(len(norths)) % 2 == 0, len(along))
    sky = 16.0 ** -((offset - random.uniform(-2, 2, 2)) ** 2).sum(axis=1, keepdims=True)
    others = sky_of_others(sky, np.ones(len(sky)), offset, 0 * offset, half, 1.0)
    allowed = others.miss / (1 - others.miss) * others.contrast + 1e-4
    assert (np.abs(sky - others.sky) <= allowed)[others.judged].all()


@settings(max_examples=6, deadline=None)
@given(st.floats(1.5, 12), st.floats(0, 6), st.sampled_from([0, 2.1]), st.floats(0.05, 1))
def test_a_steady_wave_is_removed_or_in_the_errors(cycles, phase, turn, kelvin):
    def wave(at):
        angle = np.pi * cycles * at.km_s / 65 + phase + turn * at.pixel
        return kelvin * (at.row >= 0) * np.sin(angle)

    array = replace(PAIRS, added=wave)
    cube = array.reduced()
    assert scored(array, cube)["pulls"] < 1.06 and len(band(cube)["lines"]) == 1
    assert codes(cube) <= {"steady_ripple"}


@pytest.mark.parametrize(("kelvin", "fwhm"), [(0.1, 30), (0.1, 45), (1, 40)])
def test_a_broad_line_that_fills_the_map_is_no_baseline(kelvin, fwhm):
    array = replace(SOUND, sky=(Clump(0, 0, EVERYWHERE, kelvin, 0, fwhm),))
    cube = array.reduced()
    top = cube["mean_spectrum"][np.abs(cube["frequency"] / CO - 1) < fwhm / 8 / C_KM_S]
    assert float(top.mean()) == pytest.approx(kelvin, rel=0.15)
    assert codes(cube) <= {"lines_fill_cube"}


@pytest.mark.parametrize(("gain", "rows"), [(1.3, [10]), (0.8, [10, 11]), (1.15, [3])])
def test_a_jump_of_one_pixel_s_gain_costs_its_rows(gain, rows):
    array = replace(ONE, gain=lambda at: 1 + (gain - 1) * np.isin(at.row, rows))
    cube = array.reduced()
    assert "rows_contradicted" in codes(cube) and len(band(cube)["boards"][0]["bad_rows"]) == len(
        rows
    )
    assert_right(array, cube, 0.06)


def test_a_planet_is_no_jump_of_the_gain():
    data = ONE.observed(0)
    data["power"] *= 1 + 3 * data["state"] * 16 ** -((data["dx"] ** 2 + data["dy"] ** 2) / 40**2)
    assert "rows_contradicted" not in codes(chain(data)[CUBE])


def test_a_birdie_that_comes_on_in_the_middle_of_a_map_is_no_source():
    array = replace(PAIRS, added=lambda at: 10 * (at.time > 70) * at.line(-30, 1.5))
    cube = array.reduced()
    assert codes(cube) == {"birdie_in_references"} and len(band(cube)["lines"]) == 1
    assert_right(array, cube)


def test_emission_in_the_reference_is_doubted_and_compact_absorption_is_not():
    cube = replace(PAIRS, added=lambda at: (at.stay >= 0) * at.line(2, 4)).reduced()
    assert [own["doubts"] for own in band(cube)["lines"]] == [["off"], ["off"]]
    cube = replace(PAIRS, sky=(Clump(0, 0, 25, -20, 0, 5.0),)).reduced()
    assert [own["doubts"] for own in band(cube)["lines"]] == [[]]


def test_few_references_give_no_channel_too_little_noise():
    data = replace(SOUND, sky=(point(0, 0, 0),), size=48.0, channels=1024).observed(0)
    first_and_last = data["state"].values == 1
    first_and_last[:10] = first_and_last[-10:] = True
    scan = chain(data.isel(time=first_and_last, board=[0]), bin=1)
    error = scan[CUBE]["cube_err"].median(["y", "x"])
    assert float(error.min() / error.median()) > 0.8
