"""A quick seeded part of benchmarks/validate.py. Bounds are its targets, widened by 3 sigma of
the sampling error of these few seeds."""

import numpy as np
import pytest

import sky_trials
import trials
from helpers import rms

SEEDS = 24


def run(trial, seeds=SEEDS, **options):
    scores = [trial(seed, **options) for seed in range(seeds)]
    return {key: np.array([score[key] for score in scores]) for key in scores[0]}


@pytest.mark.parametrize("drift", [3, *(pytest.param(n, marks=pytest.mark.long) for n in (0, 1))])
def test_errors_are_true_and_near_the_radiometer_equation(drift):
    s = run(trials.accuracy, drift=drift)
    assert s["inside"].mean() ** 0.5 < 1.10 + 3 / np.sqrt(2 * 26 * SEEDS)
    assert s["outside"].mean() ** 0.5 < 1.10 + 3 / np.sqrt(2 * 102 * SEEDS)
    for method in trials.METHODS:
        assert 0.9 < s[f"{method}_pull2"].mean() ** 0.5 < 1.1, method
    assert abs(rms(s["flux_pull"]) - 1) < 3 / np.sqrt(2 * SEEDS)
    assert abs(s["flux"].mean() - 1) < 3 * s["flux"].std() / np.sqrt(SEEDS)
    if drift == 3:
        assert s["conventional_flux"].std() > 2 * s["unbiased_flux"].std()


def test_a_faint_line_survives_where_godec_halves_it():
    s = run(trials.blank_and_faint, 12)
    assert np.median(s["unbiased"]) > 0.95 and np.median(s["godec"]) < 0.6
    assert (s["false_alarm"] < 0.01).sum() <= 1


@pytest.mark.parametrize(
    ("line", "conventional", "godec"), [("CO(4-3)", 2.30, 1.38), ("CO(5-4)", 2.60, 1.39)]
)
@pytest.mark.long
def test_the_paper_metric_is_near_its_tables(line, conventional, godec):
    s = run(trials.paper_metric, 20, line=line)
    assert s["conventional"].mean() == pytest.approx(conventional, rel=0.2)
    assert s["godec"].mean() == pytest.approx(godec, rel=0.2)
    assert (s["conventional"] / s["godec"]).mean() == pytest.approx(conventional / godec, rel=0.15)


@pytest.mark.long
def test_a_glaring_line_is_found_though_the_gain_s_drift_gives_it_a_mode():
    sky = sky_trials.SKIES["A line of 400 K"]
    s = run(sky_trials.with_line, 20, sky=sky, declared=False)
    assert s["found"].all() and abs(s["flux"] - 1).max() < 0.005


@pytest.mark.long
def test_the_paper_s_line_is_found_undeclared_and_whole():
    s = run(trials.accuracy, 30, declared=False)
    assert np.isfinite(s["flux"]).all() and rms(s["flux_pull"]) < 1 + 3 / np.sqrt(2 * 30)


@pytest.mark.long
def test_twenty_nights_show_a_line_that_none_shows_alone():
    s = trials.stacked_season(0)
    assert s["alone"] == 0 and s["found"]
    assert abs(s["flux_pull"]) < 3 and abs(s["centre_pull"]) < 3
    assert 0.8 < s["pull2"] ** 0.5 < 1.2


def test_a_baseline_that_is_wild_at_the_band_s_ends_gives_no_line():
    sky = sky_trials.SKIES["The same with no load, only T_sys"]
    assert sum(sky_trials.blank(seed, sky)["false_line"] for seed in (0, 4, 10, 16, 19, 22)) <= 1
