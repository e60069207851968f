"""Each rule of the search beyond its one statistic, on a spectrum that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_model import F, drawn

from crowded_trials import FAULTS, searched
from fpsw.method.model.bank import Bank
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.model.search import search
from fpsw.method.model.templates import Templates
from fpsw.method.numerics.windows import gaussian

NEEDS = {
    "a bright line is masked on trial, with a baseline between it and the next": 107,
    "and so it is where the best template is a trough beside it": 101,
    "a line is judged on all the band outside the final windows": 59,
    "a faint peak is not accepted together with a bright one": 139,
    "nor is one that a stiff baseline does not show": 42,
    "a line that was only the echo of a brighter one is dropped": 120,
    "a channel on the flank of a line is no spike": 52,
    "a feature at the end of a curved band is no line": 47,
}


@pytest.mark.parametrize("rule", NEEDS)
def test_every_line_is_found_whole_and_no_other(rule):
    scores = searched(NEEDS[rule])
    assert scores["lines"] and not any(scores[fault] for fault in FAULTS)


@given(st.floats(20, 44), st.floats(1.4, 12))
def test_every_gaussian_has_a_template_near_it(centre, fwhm):
    spectrum, step = drawn(0), F[1] - F[0]
    templates = Bank([spectrum], 1500).likeliest(baselines_outside([spectrum], [])).at(F)
    line = gaussian(F - F[0] - centre * step, fwhm * step)
    assert (templates @ line / np.linalg.norm(templates, axis=1)).max() > 0.95 * np.linalg.norm(
        line
    )


@pytest.mark.parametrize("fwhm", [0.01, 0.05, 0.2])
def test_the_s_n_in_correlated_noise_has_unit_variance(fwhm):
    """The variance of a template's score, from the dense covariance."""
    f = np.linspace(100, 102, 400)
    spectrum = replace(drawn(0, f=f), white=np.ones(400), correlation=np.array([2 / 3, 1 / 6]))
    likelihood = Likelihood([spectrum], [])
    templates, trials = Templates.of(np.array([101.0]), np.array([fwhm])).tried(likelihood)
    weights, modes = likelihood.members[0].solve(templates.at(f).T)[:, 0], spectrum.all_modes()
    variance = weights @ spectrum.noise @ weights + ((weights @ modes) ** 2).sum()
    assert trials.information * trials.noise == pytest.approx(variance, rel=0.1)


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
