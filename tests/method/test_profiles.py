"""One Gaussian or two, on simulated spectra whose truth and noise are made here."""

from dataclasses import dataclass

import numpy as np
import pytest

from fpsw.method.lines.measure import measure

C = 299_792.458
FREQUENCY = 100 + 0.01 * np.arange(60)
WINDOW = (99.99, 100.6)
PAIR = ((1.0, 100.25, 500.0), (2.0, 100.36, 150.0))  # K, GHz, km/s


@dataclass
class Simulated:
    values: np.ndarray
    mixing: np.ndarray  # the noise is this times unit normals
    frequency = FREQUENCY
    width = np.full(len(FREQUENCY), 0.01)

    @property
    def error(self):
        return np.linalg.norm(self.mixing, axis=1)

    def covariance_of(self, weights):
        return weights @ self.mixing @ (weights @ self.mixing).T


def profile(lines):
    return sum(p * 0.5 ** ((2 * (FREQUENCY - c) / c * C / w) ** 2) for p, c, w in lines)


def trials(truth, count, sigma=0.1):
    """Hanning-smoothed noise, and an offset that all channels share."""
    size, rng = len(FREQUENCY), np.random.default_rng(0)
    smoothing = sum(w * np.eye(size, size + 2, k) for k, w in enumerate((1, 2, 1))) / 6**0.5
    mixing = sigma * np.column_stack([smoothing, np.full(size, 0.3)])
    noises = rng.normal(size=(count, size + 3)) @ mixing.T
    return [measure(Simulated(truth + noise, mixing), WINDOW) for noise in noises]


def test_two_components_come_back_with_true_errors():
    lines = trials(profile(PAIR), 100)
    assert all(line.components and line.fit.fit_chi2_reduced > 3 for line in lines)
    assert sum(line.fit_poor for line in lines) <= 2
    for i, (peak, centre, fwhm) in enumerate(PAIR):
        truths = {"peak{}_k": peak, "centre{}_ghz": centre, "fwhm{}_km_s": fwhm}
        truths["flux{}_k_km_s"] = 1.0645 * peak * fwhm
        for key, truth in truths.items():
            own = [vars(line.components[i]) for line in lines]
            pulls = [(c[key.format("")] - truth) / c[key.format("_err")] for c in own]
            assert abs(np.mean(pulls)) < 0.4 and np.std(pulls) == pytest.approx(1, abs=0.35), key


def test_one_gaussian_in_correlated_noise_stays_one():
    lines = trials(profile(PAIR[:1]), 150)
    assert sum(bool(line.components or line.fit_poor) for line in lines) <= 3


def test_a_flat_top_is_said_to_fit_poorly():
    (line,) = trials(1.0 * (np.abs(FREQUENCY - 100.3) < 0.15), 1, sigma=0.02)
    assert line.fit_poor
