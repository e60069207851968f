"""The model of lines, drift, baseline and noise, beside dense linear algebra and its own claims."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from test_real_skies import (
    BAND,
    BASELINES,
    across,
    agrees,
    area,
    facts,
    gauss,
    of_six_scans,
    scan,
    sure,
)

import fpsw
from fpsw.method.model import baseline_prior as prior
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.difference import Difference
from fpsw.method.model.ladder import Ladder
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.model.search import least_false_alarm, search
from fpsw.method.model.terms import Component, Wave
from helpers import rms

F = np.linspace(100, 102, 64)


def drawn(seed, signal=0.0, f=F):
    """From exactly the covariance that it states. A channel's noise is about 1."""
    random = np.random.default_rng(seed)
    white, modes = random.uniform(0.7, 1.4, len(f)), 2 * np.sin(np.outer(f, [4, 9]))
    values = signal + np.sqrt(white) * random.normal(size=len(f)) + modes @ random.normal(size=2)
    return Difference(f, np.gradient(f), values, white, modes)


def dense(spectrum):
    return np.diag(spectrum.white) + spectrum.all_modes() @ spectrum.all_modes().T


@pytest.mark.parametrize("channels", [500, 2500])  # the second has broad terms drawn between knots
def test_the_terms_have_the_statistics_of_generalised_least_squares(channels):
    f = np.linspace(100, 102, channels)
    spectra = [drawn(seed, 3 * gauss(1, 500, 101)(f), f) for seed in range(2)]
    ladder = Ladder(Likelihood(spectra, [(101.6, 101.8)]))
    terms = [Component(101.0, 0.17), Component(100.9, 0.03), Wave(ladder.band, 5.2, 0.3)]
    trials, free = ladder.trials(terms)[np.array([0, 3, 6])], (f < 101.6) | (f > 101.8)
    gaussians = [
        np.exp(-0.5 * ((f - c) / s) ** 2) / s for c, s in ((101, 0.0722), (100.9, 0.01274))
    ]
    wave = np.cos(2 * np.pi * 5.2 * (f - 101) / ladder.band.span + 0.3)
    g = np.array([*np.divide(gaussians, np.sqrt(2 * np.pi)), wave])[:, free]
    solved = [np.linalg.solve(dense(s)[np.ix_(free, free)], g.T) for s in spectra]
    score = sum(s.values[free] @ own for s, own in zip(spectra, solved, strict=True))
    information = sum(g @ own for own in solved)
    scale = np.sqrt(information.diagonal())
    np.testing.assert_allclose(trials.score / scale, score / scale, atol=0.03)
    np.testing.assert_allclose(
        (trials.information - information) / np.outer(scale, scale), 0, atol=0.01
    )


@pytest.mark.parametrize("size", [0, 3, 300])
def test_the_baselines_are_weighted_as_dense_gaussians_would_be(size):
    spectrum = drawn(0, size * np.cos(5 * F))
    ladder = Ladder(Likelihood([spectrum], []))
    shapes, noise = ladder.shapes(spectrum), dense(spectrum)
    values = spectrum.values - np.median(spectrum.values)
    ln_none, ln_each = prior.ln_priors([spectrum])
    ln_weights, fits = [ln_none + multivariate_normal(cov=noise).logpdf(values)], [0 * F]
    for roughness in prior.ROUGHNESSES:
        if roughness.terms >= len(F) and not roughness.slope:
            continue  # it would repeat one with fewer terms
        used, variances = roughness.variances(len(F) // 2)
        kernel = shapes[:, used] * variances @ shapes[:, used].T
        kernel /= np.linalg.eigvals(np.linalg.solve(noise, kernel)).real.max()
        for power in prior.POWERS[:32]:
            whole = noise + power * kernel
            solved = np.linalg.solve(whole, values)
            ln_density = -(values @ solved + np.linalg.slogdet(2 * np.pi * whole)[1]) / 2
            ln_weights.append(ln_each + ln_density)
            fits.append(power * kernel @ solved)
    ln_probability = ln_weights - logsumexp(ln_weights)
    ours = ladder.ln_weight - logsumexp(ladder.ln_weight)
    assert ours[0] == pytest.approx(ln_probability[0], rel=1e-4, abs=0.01)
    mean = shapes @ ladder.mean_amplitudes(np.exp(ours), np.zeros(shapes.shape[1]))
    np.testing.assert_allclose(mean, np.exp(ln_probability) @ fits, atol=0.01)


@pytest.mark.parametrize("baseline", [0, 30 * (F - 101) ** 3, 5 * np.sin(20 * F)])
def test_a_false_alarm_probability_is_one(baseline):
    chances = []
    for seed in range(60):
        found = search([drawn(seed, baseline)], [], 0, 1500)[0]
        chances.append(found.best_rejected.false_alarm)
    chances = np.array(chances)
    assert (chances < 0.01).sum() <= 3 and 3 <= (chances < 0.3).sum() <= 29  # 0.6 and 18, + 3 sigma


def test_correlated_noise_gives_false_alarms_at_the_stated_rate():
    def hanning(seed):
        noise = np.convolve(np.random.default_rng(seed).normal(size=66), [1, 2, 1], "valid")
        return replace(
            drawn(0), values=noise / 6**0.5, white=np.ones(64), correlation=np.array([2 / 3, 1 / 6])
        )

    chances = np.array([least_false_alarm(hanning(seed), 1000) for seed in range(300)])
    for rate in (0.02, 0.1):
        assert abs((chances < rate).mean() - rate) < 3 * np.sqrt(rate * (1 - rate) / 300)


def test_a_cubic_of_any_size_is_a_baseline_to_the_band_s_ends():
    cubic = 1e3 * ((F - 101) ** 3 + (F - 101) ** 2)
    spectrum = drawn(0, cubic)
    miss = baselines_outside([spectrum], [(101.6, 102.1)]).mean(spectrum) - cubic
    assert np.abs(miss - np.polyval(np.polyfit(F, miss, 1), F)).max() < 10  # of 2,000


def test_two_spectra_have_the_s_n_of_both():
    spectra = [drawn(seed, gauss(8, 200, 101)(F)) for seed in range(2)]
    alone = [search([own], [], 0.01, 1500)[0].found[0].snr for own in spectra]
    (line,) = search(spectra, [], 0.01, 1500)[0].found
    assert line.snr == pytest.approx(np.hypot(*alone), rel=0.1)


def test_a_baseline_of_any_size_leaves_no_line_in_an_average():
    """Each member's own strong modes leave the shared baseline little more than rounding."""
    f = np.linspace(100, 102, 512)
    ripples = 1e4 * np.cos(np.outer(f, np.arange(1, 60))) / np.arange(1, 60) ** 2
    spectra = [
        replace(
            drawn(seed, ripples @ np.random.default_rng([seed, 1]).normal(size=59), f),
            baseline_modes=ripples,
        )
        for seed in range(2)
    ]
    found = search(spectra, [], 0.01, 1500)[0]
    assert not found.masked and abs(found.best_rejected.snr) < 5


@pytest.mark.parametrize("fwhm", [100, 300, 800])
def test_a_window_fits_its_line(fwhm):
    lines = [line for (line,) in of_six_scans(gauss(0.05, fwhm))]
    widths = np.array([np.ptp(line["window_ghz"]) for line in lines]) / (130 * fwhm / 299_792)
    assert widths.min() > 1.8 and np.sum(widths < 4) >= 5
    assert all(agrees(line, area(0.05, fwhm), 3) for line in lines)


def test_a_flat_topped_galaxy_s_window_is_little_wider_than_it_is():
    found = of_six_scans(lambda f: 0.04 * (abs(f - 130) < 0.15))
    widths = np.array([np.ptp(line["window_ghz"]) for (line,) in found])
    assert widths.min() > 0.29 and np.median(widths) < 0.45


@pytest.mark.parametrize("baseline", [np.zeros_like, BASELINES["two waves"]])
def test_the_stored_response_is_what_an_unseen_line_keeps(baseline):
    kept, expected = [], []
    for seed, centre in enumerate(129 + 2 * (np.arange(7) + 0.5) / 7):
        line = gauss(0.001, 300, centre)
        blank, lit = (fpsw.reduce(scan(baseline, *own, seed=seed)) for own in ([], [line]))
        added = (lit["unbiased"] - blank["unbiased"])[0].values
        kept.append(added @ line(BAND) / (line(BAND) @ line(BAND)))
        stored = blank.attrs["boards"]["1"]["baseline"]["response"]
        expected.append(np.interp(np.log(300), np.log(stored["fwhm_km_s"]), stored["share"]))
    assert np.mean(kept) == pytest.approx(np.mean(expected), abs=0.08)
    assert (np.median(kept) > 0.95) == (baseline is np.zeros_like)


def test_a_guard_that_the_user_sets_holds_beside_a_baseline():
    data = scan(BASELINES["cubic"])
    auto, guarded = (fpsw.reduce(data, guard_width=width) for width in ("auto", 300))
    assert not auto["guard"].any() and float(guarded["guard"].median()) == pytest.approx(300)
    shares = [r.attrs["boards"]["1"]["baseline"]["response"]["share"] for r in (auto, guarded)]
    assert shares[1][3] > 0.97 > shares[0][3]  # at 150 km/s
    assert rms(auto["unbiased"]) < rms(guarded["unbiased"])


def test_pairs_that_differ_by_a_smooth_curve_have_the_white_noise_of_pairs_that_do_not():
    f = np.linspace(129, 131, 1024)
    plain, curved = (
        scan(s, f=f, cycles=2, stay=1) for s in (np.zeros_like, lambda f: 20 * across(f) ** 2)
    )
    mixed = plain.assign(power=xr.where(plain["time"] < 2, curved["power"], plain["power"]).T)
    before, after = (fpsw.reduce(data, reference="plain") for data in (plain, mixed))
    assert rms(after["unbiased_err"]) == pytest.approx(rms(before["unbiased_err"]), rel=0.15)
    assert 0.85 < rms(after["unbiased"] / after["unbiased_err"]) < 1.15


def test_wide_windows_leave_the_noise_of_one_dump_true():
    data = scan(f=np.linspace(129, 131, 2048), cycles=1, stay=1)
    result = fpsw.reduce(data, line_windows=[[129.5, 130.3]])
    assert 0.9 < rms(result["unbiased"] / result["unbiased_err"]) < 1.1


SPOILS = {
    "none": lambda power, random: power,
    "constant": lambda power, random: 0 * power + 100,
    "zero": lambda power, random: 0 * power,
    "quantised": lambda power, random: power.round(1),
    "repeated dumps": lambda power, random: power[np.arange(len(power)) % 2],
    "alternating": lambda power, random: (
        power
        * (1 + 0.01 * np.outer(random.normal(size=len(power)), (-1.0) ** np.arange(power.shape[1])))
    ),
    "heavy tails": lambda power, random: power + 0.1 * random.standard_cauchy(power.shape),
    "short waves": lambda power, random: (
        power
        * (
            1
            + 1e-3
            * random.normal(size=(len(power), 3))
            @ np.sin(np.outer(random.uniform(0.1, 3, 3), np.arange(power.shape[1])))
        )
    ),
    "anything": lambda power, random: random.normal(100, 100, power.shape),
}


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    channels=st.sampled_from([4, 8, 21, 64, 130]),
    cycles=st.integers(1, 4),
    stay=st.integers(1, 4),
    spoil=st.sampled_from(list(SPOILS)),
    unit=st.sampled_from([1e-20, 1.0, 1e20]),
    load=st.booleans(),
)
def test_any_finite_input_gives_a_result_or_its_cause(
    seed, channels, cycles, stay, spoil, unit, load
):
    data = scan(f=np.linspace(129, 131, channels), seed=seed, cycles=cycles, stay=stay)
    data["power"].values = unit * SPOILS[spoil](data["power"].values, np.random.default_rng(seed))
    data = (
        data.assign(hot=unit * data["hot"]) if load else data.drop_vars("hot").assign(t_sys=100.0)
    )
    try:
        result = fpsw.reduce(data)
    except fpsw.FpswError as error:
        assert "could not handle" not in str(error)
        return
    known = np.isfinite(result["unbiased"].values)
    assert known.any() and (known == np.isfinite(result["unbiased_err"])).all()
    assert (result["unbiased_err"].values[known] > 0).all()


@pytest.mark.parametrize("centre", np.linspace(BAND[63], BAND[64], 5))
def test_a_bright_line_of_two_channels_keeps_its_flanks(centre):
    board = facts(scan(gauss(1.0, 80, centre)), r=0, k=0)
    (line,) = sure(board)
    assert agrees(line, area(1.0, 80)) and not board["search"]["artefacts"]
