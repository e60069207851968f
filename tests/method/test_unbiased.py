from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import findings
from scipy.linalg import toeplitz

import fpsw
from fpsw.facts.codec import plain
from fpsw.method.combine.stacking import Stack
from fpsw.method.lines.measure import measure
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.correlation import fine_noise
from fpsw.results.spectra import BoardSpectra
from fpsw.simulate.sky import Line
from helpers import WINDOW, rms, series

FREQUENCY = np.linspace(100, 102, 60)
STEP = FREQUENCY[1] - FREQUENCY[0]


HANNING = np.array([2 / 3, 1 / 6])


def model(random, signal=0.0, modes=3, hanning=False):
    """A difference drawn from exactly the covariance that it states."""
    white = random.uniform(0.5, 2, 60) * 1e-6
    shapes = 3e-3 * np.sin(np.outer(FREQUENCY, 3 * np.arange(1, modes + 1)))
    noise = random.normal(size=62 if hanning else 60)
    noise = np.convolve(noise, [1, 2, 1], "valid") / np.sqrt(6) if hanning else noise
    values = signal + np.sqrt(white) * noise + shapes @ random.normal(size=modes)
    correlation = HANNING if hanning else np.zeros(0)
    return Difference(FREQUENCY, np.full(60, STEP), values, white, shapes, correlation)


@given(st.integers(0, 1000), st.floats(0, 700), st.floats(100, 101.5), st.integers(0, 4))
def test_is_the_conditional_mean_and_carries_its_covariance(seed, guard, low, modes):
    random = np.random.default_rng(seed)
    difference = model(random, modes=modes)
    fast = Unbiased(difference, [(low, low + 0.4)], guard)

    drift = difference.all_modes() @ difference.all_modes().T
    total = drift + np.diag(difference.white)
    window = (low <= FREQUENCY) & (low + 0.4 >= FREQUENCY)
    linear_map = np.eye(60)
    for i in range(60):
        far = abs(FREQUENCY - FREQUENCY[i]) > guard / 299_792.458 * 101
        used = ~window & (far | window[i])
        linear_map[i, used] -= np.linalg.solve(total[np.ix_(used, used)], drift[used, i])
    covariance = linear_map @ total @ linear_map.T

    np.testing.assert_allclose(fast.guard, fast.full_guard, atol=1e-9)
    np.testing.assert_allclose(fast.values, linear_map @ difference.values, atol=1e-8)
    np.testing.assert_allclose(fast.covariance(), covariance, atol=1e-11)
    i, j = np.indices((60, 60)).reshape(2, -1)
    np.testing.assert_allclose(fast.near_covariance(i, j), covariance.ravel(), atol=1e-11)
    weights = random.normal(size=(2, 60))
    np.testing.assert_allclose(
        fast.covariance_of(weights), weights @ covariance @ weights.T, atol=1e-9
    )


def test_line_parameters_have_true_errors():
    random = np.random.default_rng(0)
    line = Line(101.0, 0.02, 500.0)
    profile = line.peak * np.exp(-4 * np.log(2) * ((FREQUENCY / 101 - 1) * 299_792.458 / 500) ** 2)
    window = (100.72, 101.28)
    spectra = (Unbiased(model(random, profile), [window], 0) for _ in range(300))
    fits = [plain(measure(spectrum, window)) for spectrum in spectra]
    for value, error, truth in [
        ("flux_k_km_s", "flux_err_k_km_s", 0.02 * 500 * 1.0645),
        ("centroid_ghz", "centroid_err_ghz", 101.0),
        ("peak_k", "peak_err_k", 0.02),
        ("fwhm_km_s", "fwhm_err_km_s", 500),
    ]:
        pulls = np.array([(fit[value] - truth) / fit[error] for fit in fits])
        assert abs(pulls.mean()) < 0.2 and 0.87 < pulls.std() < 1.13, value


def test_correlated_noise_is_carried_through_guards_of_any_width():
    random = np.random.default_rng(0)
    rough = 0.02 * np.sin(np.outer(FREQUENCY, np.arange(5, 30, 2)))
    difference = replace(model(random, hanning=True), baseline_modes=rough)
    fast = Unbiased(difference, [(100.8, 101.1)], 700)
    assert fast.guard.min() < fast.full_guard / 2
    sigma = np.sqrt(difference.white)
    total = toeplitz([1, *HANNING] + [0] * 57) * np.outer(sigma, sigma)
    total += difference.all_modes() @ difference.all_modes().T
    linear_map, weights = fast.apply(np.eye(60)), random.normal(size=(2, 60))
    covariance = linear_map @ total @ linear_map.T
    np.testing.assert_allclose(fast.covariance(), covariance, atol=1e-11)
    np.testing.assert_allclose(fast.covariance_of(weights), weights @ covariance @ weights.T, 1e-5)
    np.testing.assert_allclose(fast.error, np.sqrt(np.diag(covariance)), rtol=1e-5)
    i, j = np.indices((60, 60)).reshape(2, -1)
    np.testing.assert_allclose(fast.near_covariance(i, j), covariance.ravel(), atol=1e-10)


def test_cells_of_many_channels_keep_the_guard_and_the_covariance():
    f, random = np.linspace(100, 102, 700), np.random.default_rng(0)
    modes = 3e-3 * np.sin(np.outer(f, [3, 7]))
    difference = Difference(f, np.gradient(f), 0 * f, random.uniform(1, 2, 700) * 1e-6, modes)
    fast = Unbiased(difference, [(100.5, 100.7)], 400)
    linear_map = fast.apply(np.eye(700))
    near = (abs(f - f[:, None]) <= 400 / 299_792.458 * 101) & ~fast.in_windows[:, None]
    np.testing.assert_allclose((linear_map - np.eye(700))[near], 0, atol=1e-12)
    total = np.diag(difference.white) + difference.all_modes() @ difference.all_modes().T
    np.testing.assert_allclose(fast.error**2, np.diag(linear_map @ total @ linear_map.T), 1e-6)


@pytest.mark.parametrize("kernel", [[1], [0.09, 1, 0.09], [1, 2, 1], [1, 1, 1, 1]])
def test_the_correlation_is_measured_beside_a_baseline_and_a_line(kernel):
    noise = np.convolve(np.random.default_rng(0).normal(size=30_000), kernel, "valid")
    place = np.linspace(0, 1, len(noise))
    signal = 300 * np.sin(20 * place) + 100 * np.exp(-(((place - 0.4) / 1e-4) ** 2))
    fine = fine_noise((noise + signal)[None])
    expected = np.correlate(kernel, kernel, "full")[len(kernel) - 1 :]
    assert fine.variance == pytest.approx(expected[0], rel=0.05)
    measured = np.pad(fine.correlation, (0, 8))[: len(kernel) - 1]
    np.testing.assert_allclose(measured, expected[1:] / expected[0], atol=0.03)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_regridding_conserves_flux_and_its_error(seed, shift):
    random = np.random.default_rng(seed)
    signal = np.where(abs(FREQUENCY - 101) < 0.1, 0.05, 0.0)
    members = []
    for offset in (0, shift * STEP):
        noise_free = model(random, modes=0)
        members.append(
            Unbiased(
                Difference(
                    FREQUENCY + offset,
                    noise_free.width,
                    signal,
                    np.full(60, 1e-6),
                    noise_free.modes,
                ),
                [(100.6, 101.4)],
                0,
            )
        )
    stack = Stack(members)
    weights = (abs(stack.frequency - 101) < 0.35)[None] * 1.0
    assert weights @ stack.values == pytest.approx(signal.sum(), rel=1e-3)
    alone = members[0].covariance_of((abs(FREQUENCY - 101) < 0.35)[None] * 1.0)
    assert stack.covariance_of(weights) == pytest.approx(alone / 2, rel=0.03)
    whole = stack.covariance()
    np.testing.assert_allclose(np.sqrt(np.diag(whole)), stack.error, rtol=1e-5)
    beside = np.diag(whole, 1) / stack.error[1:] / stack.error[:-1]
    np.testing.assert_allclose(stack.next_correlation[:-1], beside, atol=1e-5)


def test_stack_weights_by_inverse_variance():
    one = model(np.random.default_rng(0))
    members = [Unbiased(one, [], 0), Unbiased(one.scaled(2), [], 0)]
    stack = Stack(members)
    np.testing.assert_allclose(stack.frequency, FREQUENCY)
    np.testing.assert_allclose(stack.values, (1 + 2 / 4) / (1 + 1 / 4) * members[0].values)
    np.testing.assert_allclose(stack.error, members[0].error / np.sqrt(1 + 1 / 4))


def test_stored_covariance_matches_errors_and_the_api():
    result = fpsw.reduce(series(boards=(2,)))  # a falling frequency axis
    matrix = result["unbiased_cov"][0].values
    np.testing.assert_allclose(np.sqrt(np.diag(matrix)), result["unbiased_err"][0], rtol=1e-6)
    np.testing.assert_allclose(fpsw.covariance(result.drop_vars("unbiased_cov"), 2), matrix)


def test_limit_redshift_and_found_lines():
    windows = [{"window": WINDOW[0], "rest_frequency": 461.04}, [130.9, 131.1]]
    lines = (Line(129.7, 0.02, 300), Line(130.4, -0.015, 200))
    result = fpsw.reduce(series(lines=lines), line_windows=windows)
    seen, unseen, found = result.attrs["boards"]["1"]["lines"]
    centroid = 129.7 * result.attrs["observation"]["lsrk_factor"]
    for key in ("redshift", "fit_redshift"):
        assert abs(seen[key] - (461.04 / centroid - 1)) < 3 * seen[f"{key}_err"]
    assert seen["fit_redshift_err"] < 3e-4 and seen["redshift_frame"] == "LSRK"
    assert not unseen["detected"] and "centroid_ghz" not in unseen
    limit = max(unseen["flux_k_km_s"], 0) + 3 * unseen["flux_err_k_km_s"]
    assert unseen["upper_limit_k_km_s"] == pytest.approx(limit) and abs(unseen["snr"]) < 3
    assert found["origin"] == "found" and found["false_alarm"] < 1e-6 and found["peak_k"] < 0
    assert result["line_mask"][0, abs(result["frequency"][0] - 130.4).values.argmin()] == 1


def test_gaps_cost_only_their_own_noise():
    clean = series(drift=3)
    gappy = clean.copy(deep=True)
    power = gappy["power"].values[0]
    power[np.random.default_rng(0).random(power.shape) < 0.02] = np.nan
    power[100:340, 70:75] = np.nan
    before, after = (
        fpsw.reduce(d, r=5, k=20, line_windows=WINDOW).isel(board=0) for d in (clean, gappy)
    )
    assert after.attrs["boards"]["1"]["drift"]["rank"] == 5
    growth = (after["unbiased_err"] / before["unbiased_err"]).values
    assert growth[70:75] == pytest.approx(np.sqrt(1 / 0.6), rel=0.1)
    for method in ("unbiased", "conventional", "godec"):
        change = ((after[method] - before[method]) / before["unbiased_err"]).values
        assert rms(np.delete(change, range(70, 75))) < 0.35 and abs(change[70:75]).max() < 3.5, (
            method
        )


def noisy(data):
    data["power"] *= 1 + 4e-4 * np.random.default_rng(0).normal(size=data["power"].shape)
    return data


def flickering(data):
    """A line that is there in every other cycle."""
    data["power"][0, np.arange(600) % 40 >= 30, 60:66] *= 1.0004
    return data


@pytest.mark.parametrize(
    ("data", "settings", "code"),
    [
        (lambda: series(), {"line_windows": [[129.0, 130.6]]}, "lines_fill_band"),
        (lambda: series(cycles=1), {"line_windows": WINDOW}, "one_cycle"),
        (lambda: series(lines=(Line(128.9, 0.1, 300),)), {}, "unlisted_at_edge"),
        (lambda: series(lines=(Line(130.1, 0.05, 2500),)), {}, "unlisted_too_broad"),
        (lambda: noisy(series()), {}, "noise_high"),
        (lambda: series(drift=3, period_wander=0.1), {}, "drift_not_low_rank"),
        (lambda: flickering(series()), {"spike_sigma": 0}, "null_too_noisy"),
        (lambda: series(), {"line_windows": [[128.7, 129.1]]}, "window_lacks_data"),
        (lambda: series(), {"line_windows": [[200, 201]]}, "window_empty"),
        (lambda: series(lines=(Line(130, 5.0, 300),)), {}, "errors_statistical"),
    ],
)
def test_warns_when_an_assumption_fails(data, settings, code):
    assert code in findings(fpsw.reduce(data(), **settings))


@pytest.mark.parametrize("changes", [{}, {"cycles": 3}, {"continuum": 0.5}])
def test_does_not_warn_of_what_the_errors_hold(changes):
    assert not findings(fpsw.reduce(series(**changes), line_windows=WINDOW))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_flagged_dump_in_a_short_scan_of_many_channels_makes_no_line(seed):
    """Its cycles are unequal, and their mean must not share noise with the modes."""
    data = series(32768, cycles=2, on_dumps=3, off_dumps=3, seed=seed, lines=())
    result = fpsw.reduce(data, flag_times=[0, 1])
    assert not result.attrs["boards"]["1"]["lines"]
    spectrum = BoardSpectra.of(result).estimator(1)
    channels = spectrum.frequency
    sixteenths = (16 * np.arange(len(channels)) // len(channels) == np.c_[:16]).astype(float)
    errors = np.sqrt(np.diag(spectrum.covariance_of(sixteenths)))
    assert rms(sixteenths @ spectrum.values / errors) < 2
