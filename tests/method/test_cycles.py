"""Bad cycles are left out, sound ones are not, and each goes by a number that flags it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsw
import wares_archives
from fpsw.method.prepare.cycle_numbers import CycleNumbers
from fpsw.readers.dems import scan as dems
from fpsw.readers.neutral import scan as neutral
from fpsw.readers.registry import find_observations, open_observation
from fpsw.readers.scan import Loads
from fpsw.settings.model import Settings
from fpsw.simulate import deshima
from fpsw.simulate.sky import Line
from fpsw.stages.chain import Chain
from fpsw.stages.table import BIN, X
from helpers import series
from simulated_gbt import Night

BAND = np.linspace(129.0, 131.0, 128)
STAY, THREE, EACH = 10, (6, 7, 8), np.arange(15)
BURSTS = "cycles_with_bursts"


def profile(kelvin, km_s=250.0, ghz=130.4):
    return kelvin * np.exp(-np.log(16) * ((BAND / ghz - 1) * 299_792.458 / km_s) ** 2)


def observed(cycles=15, hit=(), burst=0.0, in_on=True, line=0.0, gain=1.0, noise=1.0, seed=4):
    """Only radiometer noise: 12 mK in a cycle's channel. `gain` and `noise` may be by cycle."""
    dump = np.arange(2 * STAY * cycles)
    on, cycle = dump // STAY % 2, dump // (2 * STAY)
    kelvin = np.outer(on * (gain * np.ones(cycles))[cycle], line * np.ones(len(BAND)))
    kelvin += np.outer((on == in_on) & np.isin(cycle, hit), burst)
    scatter = (noise * np.ones(cycles))[cycle, None] / np.sqrt(1e9 * np.diff(BAND)[0])
    power = (95 + kelvin * 250 / 273) * np.random.default_rng(seed).normal(1, scatter, kelvin.shape)
    variables = {"power": (("time", "channel"), power), "hot": ("channel", np.full(128, 345.0))}
    variables |= {"state": ("time", on), "exposure": 1.0, "frequency": ("channel", BAND)}
    return xr.Dataset(variables, {"time": 1574744400.0 + dump})


def chain(data, **keys):
    chosen = Settings(**keys)
    return Chain(neutral.open_scan(data, "a.nc", chosen), neutral.open_loads(data, "a.nc"), chosen)


def left_out(data, **keys):
    dumps = chain(data, **keys)[X].arrays(1)
    return tuple(np.unique(dumps.cycle[np.isnan(dumps.weight) & (dumps.cycle >= 0)]))


def test_a_burst_in_three_cycles_goes_as_if_the_user_had_flagged_them():
    data = observed(hit=THREE, burst=profile(0.06))
    result = fpsw.reduce(data)
    (finding,) = result.attrs["findings"]
    assert finding["code"] == BURSTS and "`flag_scans: [[12, 17]]`" in finding["message"]
    assert finding["values"]["frequencies_ghz"] == pytest.approx([130.4], abs=0.05)
    board = result.attrs["boards"]["1"]
    assert board["t_on_s"] == 120 and board["flags"]["dumps_bad_cycle"] == 60 and not board["lines"]
    assert board["flags"]["flagged_share"] == pytest.approx(0.2, abs=0.005)
    assert abs(result["unbiased"].values[0, abs(BAND - 130.4) < 0.05].mean()) < 3.5e-3
    by_hand = fpsw.reduce(data, flag_scans=finding["values"]["ranges"])
    for name in ("unbiased", "unbiased_err", "conventional"):
        np.testing.assert_allclose(result[name], by_hand[name], atol=1e-6)
    assert not left_out(data, spike_sigma=0)


@pytest.mark.parametrize("in_on", [True, False])
@pytest.mark.parametrize(
    ("cycles", "hit", "burst", "line"),
    [
        (15, THREE, profile(0.045), 0),
        (15, THREE, profile(0.2), 0),
        (15, THREE, profile(5.0), 0),
        (15, THREE, profile(0.15, 30), 0),
        (15, THREE, profile(0.05, 1200), 0),
        (15, (14,), profile(0.1), 0),
        (15, (0, 2, 5, 9, 11, 12), profile(0.06), 0),
        (4, (1,), profile(0.08), 0),
        (3, (2,), profile(0.1), 0),
        (15, THREE, profile(0.06), profile(0.03, 300)),
        (15, THREE, profile(0.06), profile(0.5, 300, 129.6)),
        (15, THREE, profile(0.3), profile(0.1, 300)),
    ],
)
def test_no_burst_leaves_a_trace(cycles, hit, burst, line, in_on):
    """Whether its cycles go, or only its samples. Kept, each would be 5 sigma or more."""
    data = observed(cycles, hit, burst, in_on, line)
    result = fpsw.reduce(data, r=0, k=0, line_windows=[[129.3, 129.9], [130.0, 130.8]])
    wrong = np.nan_to_num(result["unbiased"].values[0] - line)
    sigma = np.sqrt(burst @ np.nan_to_num(result["unbiased_cov"].values[0]) @ burst)
    assert abs(wrong @ burst) < 3 * sigma and set(left_out(data)) <= set(hit)


def test_only_the_board_that_is_hit_loses_cycles():
    boards = [observed(hit=THREE, burst=profile(0.06)), observed(seed=5)]
    data = xr.concat(boards, "board", data_vars=["power"]).assign_coords(board=[1, 2])
    result = fpsw.reduce(data, r=0, k=0)
    assert [board["t_on_s"] for board in result.attrs["boards"].values()] == [120, 150]


def test_of_two_halves_that_differ_neither_is_chosen():
    data = observed(8, (0, 2, 4, 6), profile(0.06))
    assert not left_out(data)
    (line,) = fpsw.reduce(data).attrs["boards"]["1"]["lines"]
    assert line["doubts"] == ["cycles"]


def test_a_cycle_of_far_more_noise_goes():
    data = observed(noise=np.where(np.arange(15) == 4, 5.0, 1.0))
    assert left_out(data) == (4,)
    assert chain(data)[X].header.findings[0].values["ranges"] == [[8, 9]]


@settings(max_examples=15)
@given(
    peak=st.sampled_from([0.1, 1.0, 50.0]),
    km_s=st.sampled_from([100.0, 600.0]),
    gain=st.lists(st.floats(0.55, 1.0), min_size=3, max_size=20),
    lost=st.booleans(),
)
def test_a_line_whose_strength_changes_is_no_burst(peak, km_s, gain, lost):
    gain = np.array(gain) * (np.arange(len(gain)) >= lost)
    assert not left_out(observed(len(gain), line=profile(peak, km_s), gain=gain))


@pytest.mark.parametrize("peak", [0.08, 0.5, -0.2])
@pytest.mark.parametrize("gain", [np.where(EACH < 4, 1, 0.2), np.exp(-((EACH / 5) ** 2))])
def test_the_cycles_before_the_pointing_drifted_are_kept(peak, gain):
    assert not left_out(observed(line=profile(peak, 300), gain=gain))


@pytest.mark.parametrize("peak", [0.04, 0.15, 0.5, -0.2])
@pytest.mark.parametrize(
    "gain", [1.0 * (EACH < 5), 1 + np.isin(EACH, THREE), np.random.default_rng(1).random(15) ** 2]
)
def test_no_source_loses_its_best_cycles_without_a_serious_finding(peak, gain):
    for seed in range(3):
        found = chain(observed(line=profile(peak, 300), gain=gain, seed=seed))[X].header.findings
        assert {own.code for own in found} <= {"burst_may_be_source"}


@pytest.mark.parametrize("cycles", [3, 6, 20])
@pytest.mark.parametrize(
    "sky",
    [
        {},
        {"drift": 30},
        {"drift": 10, "ozone": 0.2, "setting": 0.2, "on_dumps": 1, "off_dumps": 1},
        {"neighbour_share": 0.25, "continuum": 2, "common_lines": (Line(130.0, 5.0, 30.0),)},
    ],
)
def test_drift_is_no_burst(cycles, sky):
    for seed in range(3):
        assert not chain(series(512, cycles=cycles, seed=seed, **sky))[X].header.findings


def flagged_by_label(make, cycle):
    """The key, and the cycles whose dumps are lost if the numbers of one are typed."""
    whole = make()
    board, chopped = whole[X].numbers[0], whole[X].header.observation.chopped
    dumps = whole[X].arrays(board)
    scan = whole[BIN].arrays(board).scan
    numbers = CycleNumbers.of(dumps.cycle, scan, dumps.time, dumps.exposure, chopped)
    typed = [float(end) for end in numbers.label(cycle).split("–")]
    after = make(**{numbers.key: [[typed[0], typed[-1]]]})[X].arrays(board)
    lost, on = np.isnan(after.weight), (dumps.state == 1) & (dumps.cycle >= 0)
    own = dumps.cycle == cycle
    assert lost[own & on].all() and lost[own & ~on].mean() > 0.75  # but for a slew before it
    return numbers.key, set(dumps.cycle[lost & on])


def in_archive(folder, **naming):
    def make(**keys):
        chosen = next(find_observations(folder, **naming, **keys))[1]
        return Chain(*open_observation(chosen, folder), chosen)

    return make


def test_a_label_flags_its_cycle_in_neutral_data_and_at_the_lmt(pristine, tmp_path):
    assert flagged_by_label(lambda **keys: chain(observed(), **keys), 5) == ("flag_scans", {5})
    assert flagged_by_label(in_archive(pristine, boards=[1]), 3) == ("flag_scans", {3})
    wares = wares_archives.written(tmp_path, wares_archives.PS, cycles=4)
    assert flagged_by_label(in_archive(wares), 2) == ("flag_scans", {2})


def test_a_label_flags_its_cycle_at_green_bank(tmp_path):
    Night(noise=1, number=31).on_off().on_off().on_off().write(tmp_path / "pairs/a.fits")
    assert flagged_by_label(in_archive(tmp_path / "pairs"), 1) == ("flag_scans", {1})
    Night(noise=1, feeds=(0, 1)).sub_beam_nod().write(tmp_path / "nod/a.fits")
    assert flagged_by_label(in_archive(tmp_path / "nod"), 1) == ("flag_times", {1})


@pytest.mark.parametrize("cycle", [0, 17, 39])
def test_a_chopped_cycle_is_flagged_with_the_nods_that_it_is_from(cycle):
    bank = deshima.Bank.drawn()
    data = deshima.chopped(bank, bank.seen([]), (2.0,) * 9).to_dataset()

    def make(**keys):
        chosen = Settings(**keys)
        return Chain(dems.open_scan(data, "it", chosen), Loads({}, [], []), chosen)

    key, lost = flagged_by_label(make, cycle)
    assert key == "flag_scans" and len(lost) <= 15  # of 40, which are from eight moves
