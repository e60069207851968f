"""Velocities against astropy's frames, and widths against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import ICRS, LSRD, LSRK, SkyCoord, SpectralCoord
from hypothesis import given
from hypothesis import strategies as st

from fpsw.facts.observation import Observation
from fpsw.method.lines.velocity import recorded_redshift, system_in
from fpsw.method.lines.widths import widths
from fpsw.readers.veldef import velocity_facts

C = 299_792.458
STILL = {"differential_type": "cartesian", "representation_type": "cartesian"}
STILL |= dict.fromkeys("xyz", 0 * u.m) | dict.fromkeys(("v_x", "v_y", "v_z"), 0 * u.km / u.s)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
@pytest.mark.parametrize(("name", "frame"), [("barycentric", ICRS), ("LSRD", LSRD)])
def test_frames_and_conventions_are_astropys(name, frame, convention):
    ra, dec, rest, redshift = 250.0, 20.0, 1.42 * u.GHz, 0.03
    motion = dict.fromkeys(("pm_ra_cosdec", "pm_dec"), 0 * u.mas / u.yr)
    far = SkyCoord(ra * u.deg, dec * u.deg, 1 * u.Gpc, radial_velocity=0 * u.km / u.s, **motion)
    line = SpectralCoord(rest / (1 + redshift), observer=LSRK(**STILL), target=far)
    seen = line.with_observer_stationary_relative_to(frame(**STILL))
    theirs = seen.to_value("km/s", doppler_rest=rest, doppler_convention=convention)
    system = system_in(name, convention, Observation(ra=ra, dec=dec, lsrk_factor=1.0))
    assert system.velocity(redshift)[0] == pytest.approx(theirs, abs=2e-3)


@given(
    st.floats(-500, 1e5),
    st.sampled_from(["RADI-LSR", "OPTI-HEL", "RELA-BAR", "OPTI-OBS", "VRAD-LSD", ""]),
    st.floats(0, 360),
    st.floats(-90, 90),
)
def test_a_files_velocity_comes_back_in_its_own_system(km_s, veldef, ra, dec):
    observation = Observation(ra=ra, dec=dec, lsrk_factor=1.0001, **velocity_facts(km_s, veldef))
    words = observation.velocity_frame, observation.velocity_convention
    back = system_in(*words, observation).velocity(recorded_redshift(observation))
    assert back[0] == pytest.approx(km_s, abs=1e-6)


@pytest.mark.parametrize(("km_s", "veldef"), [(9, "RADI-GAL"), (9, "what"), (4e5, "RADI-LSR")])
def test_a_velocity_that_cannot_be_converted_is_not_guessed(km_s, veldef):
    observation = Observation(ra=1, dec=2, lsrk_factor=1.0, **velocity_facts(km_s, veldef))
    assert recorded_redshift(observation) is None


@dataclass
class White:
    """1 km/s a channel."""

    values: np.ndarray
    noise: float

    def __post_init__(self):
        self.width = np.full(len(self.values), 100 / C)
        self.error = np.full(len(self.values), self.noise)
        self.frequency = 100 + np.cumsum(self.width) - self.width.sum() / 2

    def covariance_of(self, weights):
        return self.noise**2 * weights @ weights.T


KM_S = np.arange(-200.0, 201)
GAUSSIAN = np.exp(-np.log(16) * (KM_S / 100) ** 2)
HORNS = np.interp(np.abs(KM_S), [0, 100, 120, 140], [0.3, 1, 1, 0])  # its middle is under 50 %


def measured(values, noise, sign=1):
    return widths(White(values, noise), np.arange(len(values)), sign, [0.5, 0.2])


@pytest.mark.parametrize(("profile", "truth"), [(GAUSSIAN, (100, 152.38)), (HORNS, (260, 272))])
def test_widths_and_their_errors(profile, truth):
    assert [own[0] for own in measured(-profile, 1e-4, -1)] == pytest.approx(truth, abs=0.05)
    noises = np.random.default_rng(0).normal(0, 0.05, (100, len(profile)))
    width, error = np.transpose([measured(profile + own, 0.05) for own in noises], (2, 0, 1))
    assert width.mean(axis=0) == pytest.approx(truth, rel=0.03)
    assert width.std(axis=0) / np.median(error, axis=0) == pytest.approx(1, abs=0.4)


def test_no_width_is_given_that_noise_or_the_window_hides():
    assert measured(GAUSSIAN, 2.0) == [(None, None)] * 2
    half, fifth = measured(GAUSSIAN[140:-140], 1e-3)
    assert half[0] == pytest.approx(100, abs=0.1) and fifth == (None, None)
