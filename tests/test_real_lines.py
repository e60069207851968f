"""Real spectra, with no settings, against GBTIDL and the plain formula. Skipped where absent."""

import numpy as np
import pytest

import blank_feeds
import real_lines
from helpers import rms


def within_errors(c, truth):
    return abs(c.unbiased - truth) < 2 * c.error + 0.02 * truth


def test_ngc_2415_is_the_only_line(reference):
    for c in real_lines.green_bank(reference, "NGC 2415, HI"):
        assert c.conventional == pytest.approx(c.reference, rel=0.02)
        assert within_errors(c, c.reference) and c.unbiased and not c.others


def test_w43_has_one_ratio_of_line_to_continuum(reference):
    """The straight baseline of the reference misses the curve under the second polarisation."""
    first, second = real_lines.green_bank(reference, "W43, H103α")
    for c in (first, second):
        assert c.conventional == pytest.approx(c.reference, rel=0.02)
        assert c.continuum == pytest.approx(c.reference_continuum, rel=0.01)
        assert within_errors(c, first.reference / first.continuum * c.continuum)
        (helium,) = c.others  # 122 km/s from hydrogen
        assert helium["centroid_ghz"] == pytest.approx(5.92959 * (1 + 122.2 / 299_792), abs=2e-4)


def test_the_omega_maser_has_one_flux_in_both_bands(reference):
    """The straight baseline of the reference misses the curve in the wider band."""
    narrow, wide = (real_lines.sardinia(reference, f"Omega, OH, {n} MHz band") for n in (2, 8))
    for c in (narrow, wide):
        assert c.conventional == pytest.approx(c.reference, rel=0.02) and not c.others
    assert within_errors(narrow, narrow.reference)
    assert abs(wide.unbiased - narrow.unbiased) < 3 * np.hypot(wide.error, narrow.error)


def test_the_w51_maser_is_whole(reference):
    c = real_lines.sardinia(reference, "W51, H₂O")
    assert c.conventional == pytest.approx(c.reference, rel=0.02) and within_errors(c, c.reference)
    assert float(c.spectrum["unbiased"].max()) == pytest.approx(879, rel=0.02)


@pytest.mark.parametrize("name", real_lines.WITHOUT_LINES)
def test_ripple_is_no_line(reference, name):
    result = real_lines.reduce_session(reference, real_lines.WITHOUT_LINES[name])
    for board in result.attrs["boards"].values():
        assert not board["lines"] and 0.8 < board["checks"]["line_free"]["rms_over_error"] < 1.25


def test_blank_feeds_have_true_errors_and_return_an_added_line(reference):
    feeds = blank_feeds.blank_feeds(reference)
    places = blank_feeds.PLACES
    assert 0.8 < rms([blank_feeds.blank_pulls(feed, 100, places[::2]) for feed in feeds]) < 1.25
    flux, pulls = np.vstack([blank_feeds.added_lines(f, 10, 20, places[5:6]) for f in feeds]).T
    assert flux.mean() == pytest.approx(1, abs=0.08) and abs(pulls).max() < 3.5
