"""Each doubt, on simulated scans with that one fault and on real ones; and sound lines get none."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_model import F, drawn

import fpsw
from doubt_trials import CASES, DUMP, FREQUENCY, NOISE, ON, SECOND, Night, observed, vetted
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.vetting import signatures
from in_memory import average, stack

KM_S = 1e-3 / FREQUENCY[250] * 299_792.458  # of a channel


def night(snr=60.0, centre=250.0, fwhm=8.0):
    return Night(np.random.default_rng(0), centre, fwhm, snr)


def reduced(kelvin, day=0, **settings):
    data = observed(kelvin, np.random.default_rng(day), day)
    return fpsw.reduce(data, r=0, k=0, **settings)


def fluxes(line, split):
    return [part["flux_k_km_s"] for part in line["parts"] if part["split"] == split]


@pytest.mark.parametrize("name", CASES)
def test_each_fault_gets_its_doubt_and_a_sound_line_none(name):
    case = CASES[name]
    scores = vetted(0, name)
    if case.doubt == "any":
        assert scores["doubted"] or not scores["listed"]
    else:
        assert scores["listed"] and scores["doubted"] == scores["rightly"] == bool(case.doubt)


@pytest.mark.parametrize("peak", [30, 300])
def test_a_maser_in_one_hand_is_averaged_to_half_and_doubted(peak):
    """Its own noise is 1.3 or 4 times that of the other board."""
    line = peak * night().line / night().line.max()
    spectrum = reduced(ON * line * (1 - SECOND))
    (whole,) = average(spectrum).attrs["lines"]
    assert whole["flux_k_km_s"] == pytest.approx(line.sum() * KM_S / 2, rel=0.02)
    assert fluxes(whole, "boards") == pytest.approx([line.sum() * KM_S, 0], rel=0.005, abs=0.5)
    assert whole["doubts"] == spectrum.attrs["boards"]["1"]["lines"][0]["doubts"] == ["boards"]


def test_a_stack_is_the_mean_of_members_that_differ_only_in_their_line():
    line = 300 * night().line / night().line.max()
    spectra = {
        f"{day}": reduced(ON * line * share, day, boards=1) for day, share in enumerate([1, 0.2])
    }
    (whole,) = stack(spectra).attrs["lines"]
    assert whole["flux_k_km_s"] == pytest.approx(0.6 * line.sum() * KM_S, rel=0.02)
    assert whole["doubts"] == ["observations"]


def test_nights_that_scatter_with_no_outlier_are_named_from_both_ends():
    line = 300 * night().line / night().line.max()
    shares = [0.83] * 6 + [1.17] * 6
    spectra = {f"n{day}": reduced(ON * line * s, day, boards=1) for day, s in enumerate(shares)}
    (whole,) = stack(spectra).attrs["lines"]
    assert whole["doubts"] == ["observations"] and all(part["agrees"] for part in whole["parts"])
    named = re.findall(r"in n(\d+)", whole["doubt_reasons"][0])
    assert sorted(shares[int(day)] for day in named) == [0.83, 0.83, 1.17, 1.17]


def test_finer_channels_weigh_no_less_in_a_stack():
    spectra = {f"{size}": reduced(ON * night().line, size, boards=1, bin=size) for size in (1, 4)}
    weights = [own["weight"] for own in stack(spectra).attrs["contributions"]]
    assert weights == pytest.approx([0.5, 0.5], abs=0.06)


def test_the_stretches_of_time_show_when_the_line_was_there():
    line = night().line
    (whole,) = average(reduced(ON * line * (len(DUMP) / 2 > DUMP))).attrs["lines"]
    early, late = np.reshape(fluxes(whole, "cycles"), (2, 2))
    assert early.min() > 0.7 * line.sum() * KM_S and early.min() > 3 * np.abs(late).max()


def test_a_lone_cycle_is_parted_too():
    data = observed(ON * night(300).line * (DUMP < 9), np.random.default_rng(0)).isel(
        time=slice(12)
    )
    (line,) = fpsw.reduce(data, r=0, k=0, boards=1).attrs["boards"]["1"]["lines"]
    assert "cycles" in line["doubts"]


def test_sound_lines_come_first_and_alone_get_a_joint_redshift():
    """The 13CO and C18O of one source would do for one, had the first not been polarised."""
    rests = {"A": 110.0, "B": 110.2}
    one, other = (night(centre=(rest / 1.0986 - 100) * 1e3).line for rest in rests.values())
    known = {"extra_lines": rests, "species": []}
    assert average(reduced(ON * (one + other), **known)).attrs["joint_redshift"]["names"]
    result = average(reduced(ON * (3 * one * (1 - SECOND) + other), **known)).attrs
    assert [line["doubts"] for line in result["lines"]] == [[], ["boards"]]
    assert "joint_redshift" not in result


@given(st.integers(0, 1000), st.integers(5, 45), st.integers(1, 12))
def test_one_board_measures_as_the_published_spectrum_does(seed, first, size):
    spectrum, window = drawn(seed), (F[first], F[first + size])
    weights = 1.0 * ((window[0] <= F) & (window[1] >= F))
    sums, whole = Unbiased(spectrum, [window], None), Unbiased(spectrum, [window], 0)
    assert weights @ sums.values == pytest.approx(weights @ whole.values, abs=1e-5)
    variance = weights @ whole.covariance() @ weights
    assert sums.covariance_of(weights[None])[0, 0] == pytest.approx(variance, 1e-5)


def test_only_a_carrier_rings():
    x, error = np.arange(-10.0, 11), np.full(21, 1e-3)
    assert signatures.rings(np.sinc(x + 0.4), error)
    assert not signatures.rings(x * np.exp(-(x**2) / 4), error)  # P Cygni
    assert not signatures.rings(np.exp(-(x**2) / 4) + 0.01 * (-1) ** x, error)


@pytest.mark.parametrize(
    ("beside", "correlation", "unresolved"),
    [(0, 0, True), (0.3, 0, False), (0.3, 2 / 3, True), (0.55, 2 / 3, False)],
)
def test_resolution_is_judged_by_the_noise_s_correlation(beside, correlation, unresolved):
    values = np.array([beside, 1, beside])
    assert signatures.is_unresolved(values, np.full(3, 0.01), 1, correlation) == unresolved


def test_a_rough_off_seldom_has_a_feature_by_chance():
    walks = np.random.default_rng(0).normal(size=(1000, 200)).cumsum(axis=1)
    assert sum(bool(signatures.local_feature(own, 90, 12, 0.01)) for own in walks) <= 20
    cubic = 1e-3 * np.arange(200.0) ** 3 + walks[0] + 100 * (np.abs(np.arange(200) - 95.5) < 6)
    assert signatures.local_feature(cubic, 90, 12, 0.01) == pytest.approx(1200, rel=0.05)
    assert signatures.local_feature(cubic[:112], 86, 20, 0.01) > 600  # with no room for its flanks


def test_a_line_in_noisy_channels_is_doubted():
    hiss = np.random.default_rng(1).normal(size=(2, len(DUMP), 512)) * (np.abs(night().offset) < 8)
    (line,) = reduced(ON * night(200).line + 25 * NOISE * hiss, boards=1).attrs["boards"]["1"][
        "lines"
    ]
    assert "interference" in line["doubts"]
