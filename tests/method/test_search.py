"""The loop that chooses lines and baseline together, on simulated spectra of known truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import findings
from scipy.special import logsumexp
from test_model import F, dense, drawn
from test_real_skies import BAND, agrees, area, facts, gauss, scan

import fpsw
from crowded_trials import FAULTS, searched
from fpsw.method.model.bank import Bank
from fpsw.method.model.difference import Difference
from fpsw.method.model.evidence import Explanation
from fpsw.method.model.fit import Fit, Model
from fpsw.method.model.ladder import Ladder
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.model.line_prior import LinePrior
from fpsw.method.model.search import search
from fpsw.method.model.terms import CELL, Component, Wave
from fpsw.method.numerics.windows import gaussian, inside
from helpers import rms

CROWDED = {
    "bright lines that pass for a baseline together": 107,
    "a bright line, beside which a baseline that takes it up has troughs": 101,
    "a line that only the rest of the band shows to be one": 59,
    "a faint peak beside a bright line": 139,
    "a peak that a stiff baseline does not show": 42,
    "the echo of a bright line": 120,
    "a channel on the flank of a line": 52,
    "a feature at the end of a curved band": 47,
}


@pytest.mark.parametrize("spectrum", CROWDED)
def test_every_line_is_found_whole_and_no_other(spectrum):
    scores = searched(CROWDED[spectrum])
    assert scores["lines"] and not any(scores[fault] for fault in FAULTS)


def model_of(spectrum):
    ladder = Ladder(Likelihood([spectrum], []))
    bank = Bank(ladder)
    return Model(ladder, LinePrior(ladder.band, 0.5, 0.01), bank.widths, bank.noise), bank


@given(st.floats(20, 44), st.floats(1.4, 12))
def test_the_bank_sees_every_gaussian_and_the_fit_moves_to_it(centre, fwhm):
    step = F[1] - F[0]
    line = 100 * gaussian(F - F[0] - centre * step, fwhm * step)
    spectrum = replace(drawn(0), values=line, learns_baseline=False)
    model, bank = model_of(spectrum)
    rung = model.ladder.rung(0)
    snr = bank.snr(bank.in_cells(Fit(model, rung, []).residuals), rung)
    assert 0.9 < snr.max() / np.sqrt(line @ np.linalg.solve(dense(spectrum), line)) < 1.001
    start = Component(F[0] + round(centre) * step, 1.2 * fwhm * step)
    (moved,) = Fit(model, rung, [start]).refined().terms
    assert (moved.centre - F[0]) / step == pytest.approx(centre, abs=0.02 * fwhm)
    assert np.hypot(moved.fwhm / step, 0.68) == pytest.approx(fwhm, rel=0.03)  # a channel's own


@pytest.mark.parametrize("flat", [0, 0.08])
def test_a_component_s_columns_are_its_changes_as_it_moves(flat):
    spectrum, rows, small = drawn(0), slice(None), 1e-6
    here = Component(101.01, 0.2, flat).columns(spectrum, rows)
    along = Component(101.01 + small * CELL * 0.2, 0.2, flat).columns(spectrum, rows)
    wider = Component(101.01, 0.2 * np.exp(small * CELL), flat).columns(spectrum, rows)
    changes = np.column_stack([along[:, 0] - here[:, 0], wider[:, 0] - here[:, 0]]) / small
    np.testing.assert_allclose(here[:, 1:], changes, atol=1e-3)
    assert here[:, 0] @ spectrum.width == pytest.approx(1, abs=0.01)


def test_an_explanation_has_the_evidence_of_dense_gaussians():
    spectrum = drawn(0, 4 * np.cos(9 * F) + 5 * gaussian(F - 101, 0.1) + 3 * (F - 101) ** 2)
    model, _ = model_of(spectrum)
    ladder, terms = model.ladder, [Wave(model.ladder.band, 2.9), Component(101, 0.1)]
    fit = Fit(model, ladder.rung(0), terms)
    columns = np.hstack([term.columns(spectrum, slice(None)) for term in terms]) * fit.sizes
    g, smooth = columns[:, fit.linear], ladder.shapes(spectrum)
    values, inverse = spectrum.values - np.median(spectrum.values), np.linalg.inv(dense(spectrum))
    ln_weights = []
    for number, ln_alone in enumerate(ladder.ln_weight):
        taken = inverse @ smooth @ ladder.rung(number).root
        solved = (inverse - taken @ taken.T) @ g
        precision, score = np.eye(3) + g.T @ solved, values @ solved
        gain = score @ np.linalg.solve(precision, score) - np.linalg.slogdet(precision)[1]
        ln_weights.append(ln_alone + gain / 2 + fit.ln_odds.sum())
    assert Explanation(fit).ln_evidence == pytest.approx(logsumexp(ln_weights), abs=1e-3)


def test_the_s_n_in_correlated_noise_has_unit_variance():
    """The variance of a component's score, from the dense covariance."""
    f = np.linspace(100, 102, 400)
    spectrum = replace(drawn(0, f=f), white=np.ones(400), correlation=np.array([2 / 3, 1 / 6]))
    (model, _), modes = model_of(spectrum), spectrum.all_modes()
    for term in (Component(101, fwhm) for fwhm in (0.01, 0.05, 0.2)):
        profile = term.columns(spectrum, slice(None))[:, 0]
        weights = model.ladder.likelihood.members[0].solve(profile)
        variance = weights @ spectrum.noise @ weights + ((weights @ modes) ** 2).sum()
        stated = model.ladder.trials([term]).information[0, 0] * model.noise_at(term.fwhm)
        assert stated == pytest.approx(variance, rel=0.1)


def wave(period, phase, height=0.007):
    return lambda f: height * np.sin(2 * np.pi * f / period + phase)


def lines_at(centre, data, **settings):
    lines = facts(data, r=0, k=0, **settings)["lines"]
    return [own for own in lines if own["window_ghz"][0] < centre < own["window_ghz"][1]]


@pytest.mark.parametrize("period", [0.31, 0.17])
def test_a_faint_line_is_found_on_a_standing_wave(period):
    """The wave has 3 sigma in each channel, and the line an S/N of 9."""
    scans = (scan(gauss(0.009, 250, 130.4), wave(period, seed), seed=seed) for seed in range(12))
    found = [lines[0] for data in scans if (lines := lines_at(130.4, data))]
    assert len(found) >= 10 and all(agrees(line, area(0.009, 250)) for line in found)


@pytest.mark.parametrize("height", [0.007, 0.5])
def test_a_declared_flux_on_a_wave_is_as_precise_as_a_fit_by_hand(height):
    window, ratios = [130.27, 130.53], []
    within = (window[0] < BAND) & (window[1] > BAND)
    for seed in range(4):
        data = scan(gauss(0.009, 250, 130.4), wave(0.31, seed, height), seed=seed)
        settings = {"line_windows": [window], "reference": "plain"}
        (line,), (flat,) = (lines_at(130.4, d, **settings) for d in (data, scan(seed=seed)))
        # By hand: least squares for a straight line and the wave, with its period.
        x, angle = BAND - 130, 2 * np.pi * BAND / 0.31 + seed
        design = np.column_stack([x**0, x, np.sin(angle), np.cos(angle), x * np.cos(angle)])
        variances = [
            within.sum() + np.sum((d[within].sum(axis=0) @ np.linalg.pinv(d[~within])) ** 2)
            for d in (design, design[:, :2])
        ]
        by_hand = flat["flux_err_k_km_s"] * np.sqrt(np.divide(*variances))
        ratios.append(line["flux_err_k_km_s"] / by_hand)
        assert agrees(line, area(0.009, 250))
    assert np.median(ratios) < 1.1


@pytest.mark.long
def test_the_error_of_a_faint_spike_covers_its_shelf():
    """The paper's CO(4-3), at a flux S/N of 5."""
    parts = gauss(0.0125, 146, 130.2), gauss(0.0062, 533, 130.077)
    found = [lines_at(130.2, scan(*parts, seed=seed, cycles=5)) for seed in range(80)]
    truth = area(0.0125, 146) + area(0.0062, 533)
    pulls = [(own[0]["flux_k_km_s"] - truth) / own[0]["flux_err_k_km_s"] for own in found if own]
    assert len(pulls) > 60 and rms(pulls) < 1.3 and abs(np.mean(pulls)) < 0.5


@pytest.mark.parametrize(("peak", "fwhm"), [(0.1, 2000), (-0.1, 2000), (0.05, 1700), (1, 2600)])
def test_a_line_too_broad_for_a_window_is_remarked_on_with_its_flux(peak, fwhm):
    result = fpsw.reduce(scan(gauss(peak, fwhm)), r=0, k=0)
    search = result.attrs["boards"]["1"]["search"]
    assert {"unlisted_too_broad", "unlisted_as_baseline"} & set(findings(result))
    assert search["absorbed"]["flux_k_km_s"] == pytest.approx(area(peak, fwhm), rel=0.2)


def test_a_narrow_line_on_a_hump_is_still_found():
    (line,) = lines_at(130.2, scan(gauss(0.1, 2000), gauss(0.05, 150, 130.2)))
    assert agrees(line, area(0.05, 150)) and line["snr"] > 5


@pytest.mark.parametrize("centre", [30.4, 30.5, 30.6])
def test_a_narrow_line_between_two_smoothed_channels_is_no_spike(centre):
    spectrum, step = replace(drawn(0), correlation=np.array([2 / 3, 1 / 6])), F[1] - F[0]
    line = 60 * np.sqrt(spectrum.white) * gaussian(F - F[0] - centre * step, 2.5 * step)
    found = search([replace(spectrum, values=spectrum.values + line)], [], 0.01, 1500, True)[0]
    assert len(found.found) == 1 and not found.artefacts


def test_the_strongest_peak_of_a_long_spectrum_s_noise_is_not_remarked_on():
    f = np.linspace(100, 102, 16384)
    spectrum = drawn(0, f=f)
    values = spectrum.values.copy()
    values[5000] = 5.2 * np.sqrt(spectrum.white[5000]) + np.median(values[4950:5050])
    found = search([replace(spectrum, values=values)], [], 1e-3, 100)[0]
    assert found.best_rejected.snr > 5 and not (found.masked or found.absorbed)


def test_a_line_on_the_flank_of_a_broad_bump_has_its_own_flux():
    f = np.linspace(129, 131, 1024)
    data = scan(gauss(2.0, 20, 129.85), gauss(0.02, 600, 130.1), f=f)
    (narrow,), (broad,) = lines_at(129.85, data), lines_at(130.1, data)
    assert narrow["flux_k_km_s"] == pytest.approx(area(2.0, 20), rel=0.02)
    assert agrees(broad, area(0.02, 600))


@pytest.mark.parametrize("height", [3, 70, 3000])
def test_a_box_with_sharp_edges_has_one_window(height):
    f = np.linspace(100, 102, 512)
    box = height * (abs(f - 100.95) < 0.2)
    ((low, high),) = search([drawn(1, box, f)], [], 0.01, 1500, True)[0].windows
    assert 100.7 < low < 100.755 and 101.145 < high < 101.2


def test_a_forest_of_lines_is_found_whole():
    """More than the loop holds at once."""
    f = np.linspace(100, 102, 4096)
    centres, random = np.linspace(100.05, 101.95, 70), np.random.default_rng(0)
    forest = random.uniform(5, 200, 70) @ gaussian(f - centres[:, None], 0.002)
    found = search([drawn(0, forest, f)], [], 0.01, 1500, True)[0]
    assert found.complete and inside(centres, found.windows).all() and len(found.windows) <= 71


@given(st.integers(0, 10_000), st.sampled_from([8, 30, 200]), st.floats(0, 6), st.integers(1, 3))
def test_no_size_of_baseline_or_line_breaks_the_algebra(seed, channels, ln_size, members):
    f, random = np.linspace(100, 102, channels), np.random.default_rng(seed)
    sizes = 10 ** (ln_size * random.uniform(size=3))
    wavy = np.sin(random.uniform(1, 40) * f)
    signal = sizes @ [wavy, (f - 101) ** 3, gaussian(f - random.uniform(100, 102), 0.1)]
    spectra = [drawn(seed + i, signal, f + 0.003 * i) for i in range(members)]
    found, baselines = search(spectra, [], 0.01, 1500, True)
    assert np.isfinite(baselines.modes(spectra[0])).all()
    assert all(np.isfinite([c.snr, c.least_err_k_km_s, *c.window]).all() for c in found.found)


def test_a_pedestal_does_not_join_a_line_to_a_declared_one():
    frequency = np.linspace(100, 101, 256)
    values = 20 * gaussian(frequency - 100.5, 0.02) + 0.7 * gaussian(frequency - 100.5, 0.16)
    spectrum = Difference(
        frequency, np.full(256, 1 / 255), values, np.ones(256), np.zeros((256, 0))
    )
    ((low, _),) = search([spectrum], [], 0.01, 1000)[0].windows
    declared = low - 0.03, low + 0.01
    ((beside, _),) = search([spectrum], [declared], 0.01, 1000)[0].windows
    assert low < 100.45 and beside > declared[1]  # the line alone ends at about 100.47
