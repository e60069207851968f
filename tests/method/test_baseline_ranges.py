"""A baseline by hand, against numpy's polynomial fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_cycles import BAND, observed, profile

import fpsw
from campaigns import STACK, Campaign
from fpsw import FpswError
from fpsw.cli import main
from helpers import series

PLAIN = {"r": 0, "k": 0, "drift_rank": 0, "reference": "plain"}
WINDOW = [[129.8, 130.2]]
RANGES = [[129.4, 129.75], [130.25, 130.5]]
LINE = profile(0.05, 300, 130.0)
# A parabola, but for a bump beyond the ranges.
BASELINE = 2 + 0.1 * (BAND - 129.7) ** 2 + profile(0.1, 500, 130.9)


def codes(result):
    return {finding["code"] for finding in result.attrs["findings"]}


def inside(ranges):
    return np.any([(low <= BAND) & (high >= BAND) for low, high in ranges], axis=0)


@settings(max_examples=12)
@given(order=st.integers(0, 5), start=st.floats(129.0, 130.5), width=st.floats(0.3, 0.5))
def test_it_is_a_weighted_polynomial_fit_with_that_fits_errors(order, start, width):
    ranges = [[start, start + width], [129.0, 129.02]][: 1 + (order > 3)]
    data = observed(4, line=LINE + BASELINE)
    result = fpsw.reduce(data, baseline=order, baseline_ranges=ranges, false_alarm=0, **PLAIN)
    board = result.isel(board=0)
    raw, white, used = board["difference"].values, board["white"].values, inside(ranges)
    weight = white[used] ** -0.5
    fit = np.polynomial.Polynomial.fit(BAND[used], raw[used], order, w=weight)
    design = np.vander(BAND - BAND[used].mean(), order + 1)
    rest = np.eye(len(BAND))
    rest[:, used] -= design @ np.linalg.pinv(design[used] * weight[:, None]) * weight
    error = np.sqrt(rest**2 @ white)
    np.testing.assert_allclose((board["unbiased"] - (raw - fit(BAND))) / error, 0, atol=0.01)
    np.testing.assert_allclose(board["unbiased_err"], error, rtol=0.01)
    left = np.polynomial.Polynomial.fit(BAND[used], board["conventional"][used], order, w=weight)
    np.testing.assert_allclose(left(BAND[used]), 0, atol=1e-8)
    np.testing.assert_allclose(board["conventional_err"] / error, 1, atol=0.1)


def test_boards_averages_stacks_and_bins_agree(tmp_path):
    campaign = Campaign(tmp_path)
    for seed, name in enumerate("ab"):
        data = observed(seed=seed, line=LINE + BASELINE).assign_attrs(source="SRC")
        data.assign_coords(time=data["time"] + 1e3 * seed).to_netcdf(tmp_path / f"{name}.nc")
        keys = f"line_windows: {WINDOW}\nbaseline: 2\nbaseline_ranges: {RANGES}\n"
        campaign.yaml(name).write_text(f"input: {name}.nc\n{keys}")
    assert not campaign.run().failures
    one, other, stack = (campaign.open(name) for name in ("a", "b", STACK))
    average = fpsw.open_result(campaign.result("a", "average.zarr"))
    np.testing.assert_allclose(average["unbiased"], one["unbiased"][0], atol=1e-9)
    between = inside([[129.4, 130.5]])
    mean = (one["unbiased"][0] + other["unbiased"][0]) / 2
    assert abs((stack["unbiased"] - mean) / stack["unbiased_err"])[between].max() < 0.5
    line = campaign.summary(STACK)["lines"][0]
    assert abs(line["flux_k_km_s"] - 1.0645 * 0.05 * 300) < 3 * line["flux_err_k_km_s"]
    assert abs(line["conventional_flux_k_km_s"] - line["flux_k_km_s"]) < line["flux_err_k_km_s"]
    error = fpsw.rebin(one, 300)["unbiased_err"].values.ravel()
    assert error[-1] > 3 * error[len(error) // 2]  # the fit's own, which no bin averages down


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"baseline_ranges": RANGES}, None),
        ({"baseline_ranges": [{"window": RANGES[0]}, RANGES[1]], "baseline": "auto"}, None),
        ({"baseline_ranges": [129.1, 130.0]}, "ranges_hold_line"),
        ({"baseline_ranges": [129.1, 130.9], "line_windows": WINDOW}, "ranges_meet_window"),
        ({"baseline_ranges": [129.1, 129.14], "baseline": 3}, "ranges_miss_board"),
        ({"baseline_ranges": [*RANGES, [140, 141]]}, "no_effect"),
    ],
)
def test_ranges_that_cannot_serve_are_named(keys, code):
    result = fpsw.reduce(observed(line=LINE), **{"baseline": 1} | keys)
    assert code in codes(result) if code else not codes(result)


def test_a_map_says_that_its_cube_has_no_use_for_them(tmp_path):
    assert main(["simulate", str(tmp_path / "raw"), "--scenario", "cloud", "--count", "1"]) == 0
    campaign = Campaign(tmp_path / "c")
    campaign.configure(f"archive: {tmp_path / 'raw'}")
    campaign.yaml("map").write_text("obsnum: 93057\nbaseline_ranges: [115.2, 115.25]")
    (note,) = campaign.schedule().plans.notes
    assert note.values["setting"] == "baseline_ranges"


def test_a_band_without_ranges_is_fitted_as_usual_and_mhz_are_refused():
    data = series(boards=(1, 2), cycles=6)
    usual, chosen = (fpsw.reduce(data, baseline_ranges=own) for own in ([], [130.2, 131.0]))
    (finding,) = (f for f in chosen.attrs["findings"] if f["code"] == "ranges_miss_board")
    assert finding["place"]["boards"] == [2]
    np.testing.assert_array_equal(usual["unbiased"][1], chosen["unbiased"][1])
    with pytest.raises(FpswError, match="MHz"):
        fpsw.reduce(data, baseline_ranges=[130200, 131000])
