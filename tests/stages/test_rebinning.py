"""Rebinned errors against the dense matrix and against the scatter of simulated noise."""

import numpy as np
import pytest

import fpsw
from campaigns import STACK, Campaign
from fpsw import FpswError, rebin
from helpers import codes, rms, series

C = 299_792.458


def speeds(data):
    return (data["width"] / data["frequency"]).values * C


def by_hand(frequency, width, centres, km_s):
    """(bin, channel): the weights of each bin's mean."""
    low, high = (centres[:, None] * np.exp(side * km_s / C) for side in (-0.5, 0.5))
    shared = np.minimum(high, frequency + width / 2) - np.maximum(low, frequency - width / 2)
    weights = shared.clip(0) / frequency
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def spectrum():
    data = series(512, (2,), cycles=4, neighbour_share=0.25)
    return fpsw.reduce(data, flag_frequencies=[143.0, 143.1], jy_per_k=3)


@pytest.mark.parametrize("km_s", [11, 47, 300, 900])
def test_a_board_agrees_with_its_dense_covariance(spectrum, km_s):
    good = np.isfinite(spectrum["unbiased"].values[0])
    board, binned = (
        spectrum.isel(board=0, channel=good),
        rebin(spectrum.sel(board=2).drop_vars("unbiased_cov"), km_s),
    )
    axes = (board[name].values for name in ("frequency", "width"))
    weights = by_hand(*axes, binned["frequency"].values, km_s)
    covariance = weights @ fpsw.covariance(spectrum, 2)[np.ix_(good, good)] @ weights.T
    error = covariance.diagonal() ** 0.5
    np.testing.assert_allclose(binned["unbiased_err"], error, rtol=1e-3)
    np.testing.assert_allclose(binned["unbiased_err_jy"], 3 * error, rtol=1e-3)
    beside = covariance.diagonal(1) / error[1:] / error[:-1]
    np.testing.assert_allclose(binned["next_correlation"][:-1], beside, atol=1e-3)
    flux = speeds(board) @ board["unbiased"].values
    assert speeds(binned) @ binned["unbiased"].values == pytest.approx(flux, rel=1e-9)
    assert speeds(binned).max() == pytest.approx(km_s, rel=1e-3)


def test_bad_input_is_refused(spectrum):
    changed = spectrum.assign(unbiased=spectrum["unbiased"] * 2)
    cases = [(spectrum, 1, "finer"), (spectrum, "x", "no width"), (spectrum, -5, "no width")]
    cases += [(3, 50, "takes"), (changed, 50, "changed")]
    cases += [(spectrum[["unbiased"]], 50, "missing")]
    for result, km_s, words in cases:
        with pytest.raises(FpswError, match=words):
            rebin(result, km_s)


def test_a_stack_without_a_matrix_has_true_errors_and_a_table(tmp_path):
    campaign = Campaign(tmp_path)
    for seed, name in enumerate("ab"):
        data = series(2048, cycles=3, lines=(), neighbour_share=0.25, seed=seed)
        data["frequency"] = data["frequency"] + seed * 0.0005
        data.assign_attrs(source="SRC").to_netcdf(tmp_path / f"{name}.nc")
        campaign.write(name, "rebin: 12")
    campaign.run()
    stack = campaign.open(STACK)
    binned = rebin(stack, 12)
    assert "unbiased_cov" not in stack and campaign.result(STACK, "rebinned.ecsv").exists()
    assert rms(binned["unbiased"] / binned["unbiased_err"]) == pytest.approx(1, abs=0.1)
    again = rebin(stack, 12.000001)  # not the stored one
    np.testing.assert_allclose(again["unbiased_err"], binned["unbiased_err"], rtol=1e-2)
    campaign.result("a").rename(tmp_path / "away")
    with pytest.raises(FpswError, match="set `rebin: 20`"):
        rebin(stack, 20)


@pytest.mark.parametrize("setting", ["rebin: 10", ""])
def test_a_lone_stack_without_a_matrix_gets_the_bins_that_were_asked_for(tmp_path, setting):
    campaign = Campaign(tmp_path)
    series(2048, cycles=3).assign_attrs(source="SRC").to_netcdf(tmp_path / "a.nc")
    campaign.write("a", setting)
    campaign.run()
    stack, average = (rebin(campaign.open(own), 100) for own in (STACK, "a/average.zarr"))
    assert np.median(speeds(stack)) == pytest.approx(100, rel=1e-3)
    np.testing.assert_allclose(stack["unbiased_err"], average["unbiased_err"], rtol=1e-6)


def test_the_setting_agrees_with_the_matrix_and_leaves_nothing_stale(tmp_path):
    campaign = Campaign(tmp_path)
    for seed, name in enumerate("ab"):
        campaign.add(name, seed=seed)
        campaign.write(name, f"rebin: 100\njy_per_k: {3 + seed}")
    campaign.run()
    for store in (campaign.open(STACK), campaign.open("a/average.zarr")):
        binned = rebin(store.drop_vars(["unbiased_jy"]), 100)
        for name in ("frequency", "unbiased", "unbiased_err"):
            np.testing.assert_allclose(binned[name], store[f"rebinned_{name}"], rtol=1e-6)
        jansky = rebin(store, 150)
        flux = speeds(store) @ store["unbiased_jy"].values
        assert speeds(jansky) @ jansky["unbiased_jy"].values == pytest.approx(flux)
    campaign.write("a", "rebin: 10")
    campaign.run()
    assert "bins_too_fine" in codes(campaign.summary("a"))
    assert not campaign.result("a", "rebinned.ecsv").exists()
