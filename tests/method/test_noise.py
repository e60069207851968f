"""The estimate of the noise is a covariance, whatever the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import findings
from scipy.linalg import toeplitz

import fpsw
from fpsw.method.noise.correlation import fine_noise, noise_gain
from helpers import series


@given(
    seed=st.integers(0, 1000),
    rows=st.sampled_from([1, 3, 200]),
    turns=st.floats(2, 64),
    size=st.sampled_from([0, 0.3, 1, 3, 1e4]),
    kernel=st.sampled_from([[1], [1, -1], [1, 0, -1], [1, 2, 1], [-1, 4, -1], [1] * 12]),
)
def test_any_spectra_give_a_covariance_in_which_sums_have_noise(seed, rows, turns, size, kernel):
    random = np.random.default_rng(seed)
    noise = [np.convolve(row, kernel, "same") for row in random.normal(size=(rows, 128))]
    wave = np.outer(random.normal(size=rows), np.sin(np.linspace(0, 2 * np.pi * turns, 128)))
    fine = fine_noise(noise + size * wave)
    matrix = toeplitz(np.pad([1, *fine.correlation], (0, 127 - len(fine.correlation))))
    assert fine.variance > 0 and np.linalg.eigvalsh(matrix).min() > -1e-12
    assert noise_gain(fine.correlation) >= 1 and 0 < fine.fractional_error < np.inf


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("drift", [1, 2, 5])
def test_short_standing_waves_are_drift_and_no_correlation(drift):
    data = series(lines=(), drift=drift, wave_periods=(2.5 / 11.8, 2.5 / 10.9, 2.5 / 4))
    board = fpsw.reduce(data).attrs["boards"]["1"]
    assert board["drift"]["neighbour_correlation"] == 0 and board["drift"]["modes"] < 8
    assert board["checks"]["white_over_radiometer"] == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_blank_night_of_another_simulator_is_blank(reference):
    result = fpsw.reduce(reference / "simulated/blank_night.nc")
    assert not result.attrs["boards"]["1"]["lines"] and not findings(result)
