"""Real spectra, with no settings, against GBTIDL and the plain formula. Skipped where absent."""

import numpy as np
import pytest
import xarray as xr

import blank_feeds
import fpsw
import real_lines
from helpers import rms
from in_memory import average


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
        assert 0.06 < helium["flux_k_km_s"] / c.unbiased < 0.1  # its abundance
        assert helium["centroid_ghz"] == pytest.approx(5.92959 * (1 + 122.2 / 299_792), abs=2e-4)


def test_w43_is_doubted_only_where_its_diodes_disagree(reference):
    """In that band the continuum differs between the polarisations as much as the line does."""
    result = fpsw.reduce(reference / "gbt/W43", boards=[5, 6], r=0, k=0)
    (line,) = (own for own in average(result).attrs["lines"] if own["doubts"])
    fluxes = [own["flux_k_km_s"] for own in line["parts"] if own["split"] == "boards"]
    levels = [own["drift"]["continuum_k"] for own in result.attrs["boards"].values()]
    assert line["doubts"] == ["boards"]
    assert fluxes[1] / fluxes[0] == pytest.approx(levels[1] / levels[0], rel=0.05)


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
        assert (
            not board["search"]["windows"]
            and 0.8 < board["checks"]["line_free"]["rms_over_error"] < 1.25
        )


@pytest.mark.long
def test_blank_feeds_have_true_errors_and_return_an_added_line(reference):
    feeds = blank_feeds.blank_feeds(reference)
    places = blank_feeds.PLACES
    assert 0.8 < rms([blank_feeds.blank_pulls(feed, 100, places[::2]) for feed in feeds]) < 1.25
    flux, pulls = np.vstack([blank_feeds.added_lines(f, 10, 20, places[5:6]) for f in feeds]).T
    assert flux.mean() == pytest.approx(1, abs=0.08) and abs(pulls).max() < 3.5


def test_orion_is_as_flat_as_a_polynomial_leaves_it(reference):
    data = xr.load_dataset(reference / "gbt-hard/Orion/orion89.nc")
    board = fpsw.reduce(data).isel(board=0)
    assert rms(real_lines.binned_free(board, board["unbiased"].values)) < rms(
        real_lines.binned_free(board, real_lines.less_polynomial(board))
    )


def test_the_window_of_ugc_10629_fits_its_double_horn(reference):
    result = fpsw.reduce(reference / "gbt-hard/AGBT04A_008_02", scans=[295, 296], t_sys=28)
    lines = result.attrs["boards"]["1"]["lines"]
    (galaxy,) = (own for own in lines if own["window_ghz"][0] < 1.4065 < own["window_ghz"][1])
    assert galaxy["window_ghz"] == pytest.approx([1.4059, 1.4071], abs=3e-4)
    assert galaxy["flux_k_km_s"] == pytest.approx(18.9, rel=0.1)
    assert lines == [galaxy] and galaxy["doubts"] == []  # the carriers beside it ring


def test_a_polarisation_that_saw_nothing_is_doubted(reference):
    lines = average(fpsw.reduce(reference / "torun/75p76_20180701_a.nc")).attrs["lines"]
    line = max(lines, key=lambda own: own["snr"])
    parts = [own["flux_k_km_s"] for own in line["parts"] if own["split"] == "boards"]
    assert line["doubts"] == ["boards"] and parts == pytest.approx([5.35, 0], abs=0.1)


def test_a_spur_beside_a_maser_makes_no_sound_line(reference):
    lines = average(fpsw.reduce(reference / "torun/g25p411_20140920_a.nc")).attrs["lines"]
    assert [own["snr"] > 0 for own in lines if not own["doubts"]] == [True, True]


def test_the_pair_that_never_left_3c_286_is_left_out(reference):
    result = fpsw.reduce(reference / "gbt-hard/AGBT04A_008_02", scans=[220, 221, 226, 227])
    board = result.attrs["boards"]["1"]
    assert board["drift"]["continuum_k"] == pytest.approx(28.9, rel=0.01)
    assert all("off" in line["doubts"] for line in board["lines"])  # Galactic HI


def of_the_cases(reference, name, **settings):
    if not (path := reference.parent / "cases/data" / name).exists():
        pytest.skip(f"no real spectrum at {path}")
    return fpsw.reduce(path, r=0, k=0, **settings).attrs["boards"]["1"]["lines"]


def test_a_maser_keeps_its_pedestal(reference):
    """Orion's SiO at Mopra. By hand, with baselines of order 1 to 5: 84.4 to 88.0 K km/s."""
    (line,) = of_the_cases(reference, "mopra_sio_2005.nc")
    assert line["flux_k_km_s"] == pytest.approx(85, abs=4)


def test_a_bright_line_beside_a_dip_is_listed(reference):
    """C18O in Orion. By hand: 2.9 +- 0.14 K km/s."""
    lines = of_the_cases(reference, "Orion13CO", scans=[104, 105], t_sys=150)
    (line,) = [own for own in lines if own["window_ghz"][0] < 109.7781 < own["window_ghz"][1]]
    assert line["flux_k_km_s"] == pytest.approx(2.9, abs=0.45) and not line["doubts"]
