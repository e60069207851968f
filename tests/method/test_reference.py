"""The OFF's noise, taken out where the bandpass is smooth: against the noise that was put in."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft
from test_real_skies import gauss, scan

import fpsw
import reference_tables
import reference_trials as trials
from campaigns import STACK, Campaign
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.reference.choice import MeanOff, choose_reference
from fpsw.method.noise.reference.pooling import pool_references
from fpsw.method.numerics.windows import gaussian
from fpsw.simulate.series import time_series
from helpers import rms
from real_lines import reduce_session, sardinia

SIZE = 4096
CHANNEL = np.arange(SIZE)
ACROSS = np.linspace(-1, 1, SIZE)
SMOOTH = 3000 * ACROSS + 800 * np.cos(5 * ACROSS)  # in units of the OFF's noise
SMALL = replace(trials.CASES["Smooth bandpass"], channels=1024)


def observed(bandpass, seed=0, on_noise=1.0, source=0.0, kept=slice(None), modes=0):
    """ON - OFF with the reference chosen. The OFF's noise is 1."""
    random = np.random.default_rng(seed)
    on, off = random.normal(size=(2, len(bandpass))) * [[on_noise], [1]]
    frequency, ones = 100 + 1e-4 * np.arange(len(bandpass))[kept], np.ones(len(bandpass))[kept]
    shapes = np.cos(np.outer(frequency - 100, 40 * np.arange(1, modes + 1)))
    values = (source + on - off)[kept] + shapes @ random.normal(size=modes)
    plain = Difference(frequency, 1e-4 * ones, values, (1 + on_noise**2) * ones, shapes)
    chosen = choose_reference(plain, MeanOff((bandpass + off)[kept], 0 * ones, ones, ones))
    return plain.with_reference(chosen[0]) if chosen else plain


def sums(size, width):
    return np.kron(np.eye(size // width), np.ones((width, 1)))


@pytest.mark.parametrize(("on_noise", "gain"), [(1.0, 2**0.5), (0.5, 5**0.5)])
def test_a_smooth_bandpass_leaves_the_noise_of_the_on(on_noise, gain):
    own = observed(SMOOTH, on_noise=on_noise)
    assert rms(own.with_plain_off().values) / rms(own.values) == pytest.approx(gain, rel=0.05)
    assert np.median(Unbiased(own, [], 0).error) == pytest.approx(on_noise, rel=0.03)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([1, 2, 4]), st.sampled_from([10, 100, 1000, 3000]))
def test_errors_are_true_at_every_scale_whatever_the_bandpass(seed, slope, knee):
    """Its power equals the noise's at the term `knee`."""
    terms = np.random.default_rng([seed, 1]).normal(size=SIZE) * (knee / CHANNEL.clip(1)) ** slope
    own = observed(fft.idct(terms, norm="ortho"), seed)
    for width in (4, 16):
        weights = sums(SIZE, width)[:, :256]
        stated = np.mean(np.sum(weights * own.noise_times(weights), axis=0))
        binned, plain = (
            s.values.reshape(-1, width).sum(axis=1) for s in (own, own.with_plain_off())
        )
        assert rms(binned) / stated**0.5 == pytest.approx(1, abs=4 / np.sqrt(2 * len(binned)))
        assert rms(binned) < 1.02 * rms(plain)


def test_a_rough_bandpass_keeps_the_plain_off():
    assert observed(30 * np.random.default_rng(1).normal(size=SIZE)).reference is None


def test_an_off_that_was_divided_out_is_not_taken_for_a_smooth_one():
    plain = observed(SMOOTH).with_plain_off()
    ones = np.ones(SIZE)
    assert choose_reference(plain, MeanOff(SMOOTH, 0 * ones, ones, ones)) is None


def test_a_line_in_the_on_is_whole():
    line = 30 * gaussian(CHANNEL - 1000.0, 5)
    added = observed(SMOOTH, source=line).values - observed(SMOOTH).values
    np.testing.assert_allclose(added[900:1100], line[900:1100], atol=0.05)


@pytest.mark.parametrize(
    ("snr", "fwhm"), [*product([5, 8, 100, 1e4], [0.5, 4]), (8, 40), (1e4, 40)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_feature_in_both_positions_cancels(snr, fwhm, sign):
    shapes = np.array([gaussian(CHANNEL - 1.0 * centre, fwhm) for centre in range(300, 4000, 700)])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    own = observed(SMOOTH + sign * snr * shapes.sum(axis=0))
    left = shapes @ own.values
    assert abs(left.mean()) < 3 * np.sqrt(2 / len(left)) and np.abs(left).max() < 4.5
    assert np.median(own.off_share) > 0.4


@pytest.mark.parametrize("size", [600, 1500])
def test_every_form_of_the_covariance_agrees_with_the_matrix(size):
    kept = np.delete(np.arange(size), [50, 51, 400])
    bandpass = np.interp(np.arange(size) / size, CHANNEL / SIZE, SMOOTH)
    bandpass[200] += 50
    own = observed(bandpass + 20 * np.sin(0.1 * np.arange(size)), kept=kept, modes=3)
    reference, window = own.reference, (100.03, 100.032)
    cosines = fft.dct(np.eye(size), norm="ortho", axis=0)[:, kept] * reference.sigma
    whole = np.diag(own.white) - cosines.T * reference.passed @ cosines
    whole += own.all_modes() @ own.all_modes().T
    spectrum = Unbiased(own, [window], 20)
    linear_map = spectrum.apply(np.eye(len(kept)))
    expected = linear_map @ whole @ linear_map.T

    np.testing.assert_allclose(spectrum.covariance(), expected, atol=1e-6)
    np.testing.assert_allclose(
        spectrum.error**2, expected.diagonal(), rtol=0.01 if size > 1024 else 1e-6
    )
    weights = np.random.default_rng(0).normal(size=(2, len(kept)))
    np.testing.assert_allclose(
        spectrum.covariance_of(weights), weights @ expected @ weights.T, 1e-5
    )


def test_what_no_one_off_shows_does_not_add_up_in_a_stack():
    spur = 2.0 * (CHANNEL == 777)
    fine = 0.15 * np.random.default_rng(99).normal(size=SIZE)
    nights = [observed(SMOOTH + fine + spur, seed) for seed in range(25)]
    alone, together = (
        np.mean([s.values for s in own], 0) for own in (nights, pool_references(nights))
    )
    stated = np.sqrt(
        np.mean(
            [
                s.white - s.reference.sigma**2 * s.reference.by_lag[0]
                for s in pool_references(nights)
            ]
        )
        / 25
    )
    assert alone[777] > 5 * stated and abs(together[777]) < 3 * np.sqrt(2 / 25)
    assert rms(together) == pytest.approx(stated, rel=0.05) and rms(together) < rms(alone)


def test_a_wave_that_only_the_lower_noise_shows_is_no_line():
    for size in (0.0015, 0.004):
        for seed in range(4):
            data = scan(lambda f, size=size: size * np.sin(5 * np.pi * f), gauss(0.1), seed=seed)
            assert len(fpsw.reduce(data, r=0, k=0).attrs["boards"]["1"]["lines"]) == 1


def test_fluxes_beat_the_radiometer_equation_with_true_errors():
    scores = [trials.with_lines(seed, SMALL) for seed in range(2)]
    mean = {key: np.mean([own[key] for own in scores]) for key in scores[0]}
    assert mean["channel"] ** -0.5 > 1.3 and 0.9 < mean["channel_pull2"] ** 0.5 < 1.1
    assert mean["channel_plain"] == pytest.approx(1, abs=0.1) and mean["response"] > 0.98
    assert abs(mean["flux_pull2"] ** 0.5 - 1) < 3 / np.sqrt(2 * 16)


@pytest.mark.parametrize("form", ["t_sys", "t_sky", "continuum"])
def test_each_calibration_gains(form):
    scenario = SMALL.scenario(0, drift=0.0)
    data = time_series(scenario, 1024)
    load = data["hot"].copy(
        data=np.polynomial.Chebyshev.fit(ACROSS[::4], data["hot"][0], 30)(ACROSS[::4])[None]
    )
    if form == "t_sky":
        off = data["power"].where(data["state"] == "REF").mean("time")
        gain = off.copy(
            data=np.polynomial.Chebyshev.fit(ACROSS[::4], off[0], 30)(ACROSS[::4])[None]
        )
        data = data.assign(t_sky=273 - 240 * (load - data["power"]) / (load - gain))
        data = data.drop_vars(["power", "hot"])
    else:
        data = data.drop_vars("hot").assign(t_sys=106.0)
        data["power"] = data["power"] * xr.where(data["state"] == "ON", 1 + (form != "t_sys"), 1)
    result = fpsw.reduce(data, r=0, k=0).isel(board=0)
    assert rms(result["conventional"]) / rms(result["unbiased"]) > 1.3
    for name in ("unbiased", "null"):
        assert rms(result[name] / result["unbiased_err"]) == pytest.approx(1, abs=0.1)


def test_a_campaign_reports_the_gain_and_plain_turns_it_off(tmp_path):
    campaign = Campaign(tmp_path)
    for seed, name in enumerate("ab"):
        scenario = SMALL.scenario(seed, lines=(SMALL.line(130.0, 20),), obsnum=seed)
        time_series(scenario, 1024).assign_attrs(source="SRC").to_netcdf(tmp_path / f"{name}.nc")
        campaign.yaml(name).write_text(f"input: {name}.nc\nline_windows: [[129.99, 130.01]]\n")
    campaign.run()
    board, stack = campaign.summary("a")["boards"]["1"], campaign.summary(STACK)
    for facts, (line,), seconds in (
        (board, board["lines"], 40),
        (stack["bands"][0], stack["lines"], 80),
    ):
        own = facts["reference"]
        assert 1.3 < own["channel_gain"] < 2**0.5 + 0.02 and 1.15 < line["reference_gain"] < 1.43
        assert own["extra_time_s"] == pytest.approx((own["channel_gain"] ** 2 - 1) * seconds, 0.01)
    assert f"<td>{stack['bands'][0]['reference']['channel_gain']:.2f}</td>" in campaign.page(STACK)
    stored = campaign.open("a")
    np.testing.assert_allclose(
        fpsw.covariance(stored, 1).diagonal() ** 0.5, stored["unbiased_err"][0]
    )

    campaign.yaml("a").write_text(campaign.yaml("a").read_text() + "reference: plain\n")
    assert campaign.pending()["a"][0] == "drift"
    campaign.run()
    plain = campaign.summary("a")["boards"]["1"]
    assert plain["reference"]["channel_gain"] == 1 and plain["lines"][0]["reference_gain"] == 1
    for key in ("flux_k_km_s", "flux_err_k_km_s"):
        assert plain["lines"][0][key] == pytest.approx(
            board["lines"][0][f"plain_{key}"], abs=0.1 * plain["lines"][0]["flux_err_k_km_s"]
        )  # each has weighed the baselines on its own noise
    np.testing.assert_allclose(campaign.open("a")["conventional"], stored["conventional"])


def test_real_spectra_gain_and_keep_their_fluxes(reference):
    galaxy = reduce_session(reference, "TGBT21A_501_11", boards=[2]).isel(board=0)
    for board in (galaxy, sardinia(reference, "Omega, OH, 2 MHz band").spectrum):
        assert min(reference_tables.gains(board)[:2]) > 1.3
        (facts,) = board.attrs["boards"].values()
        line = max(facts["lines"], key=lambda own: own["snr"])
        assert (
            abs(line["flux_k_km_s"] - line["plain_flux_k_km_s"]) < 2 * line["plain_flux_err_k_km_s"]
        )


def test_the_noise_that_stays_at_the_band_s_ends_is_no_line():
    """With a short OFF it is twice that of the rest."""
    case = trials.CASES["The same, OFF a quarter as long"]
    assert min(trials.blank(seed, case)["false_alarm"] for seed in (2, 20, 21)) > 0.01
