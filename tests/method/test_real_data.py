"""Real files that others made. Skipped where they are absent."""

import shutil

import gbt
import numpy as np
import pytest

import deshima_trials
from fpsw.readers.lmt.log import read_header
from fpsw.readers.lmt.track import read_track
from fpsw.simulate.scenarios import CO43, CO54
from helpers import fpsw_command, make_campaign, summary

LOG = "tel_toltec_2020-10-01_103371_00_0000.nc"


def test_the_lmt_log_is_read(reference):
    header = read_header(str(reference / LOG))
    assert (header.obsnum, header.source, header.velocity) == (103371, "ngc3184", 590)
    assert header.position == pytest.approx((154.57, 41.42), abs=0.01)
    assert header.temperature is None and header.lo1 is None
    assert len(read_track(str(reference / LOG), header).time) == 67


def test_gbt_sky_is_reduced_and_the_others_are_refused(reference, tmp_path):
    (tmp_path / "archive").mkdir()
    shutil.copy(reference / LOG, tmp_path / "archive")
    saturn = f"input: {reference / 'dems_20171103184436.zarr.zip'}"
    campaign = make_campaign(
        tmp_path / "c", tmp_path / "archive", toltec="obsnum: 103371", saturn=saturn
    )
    gbt.main(reference / "TRCO_230413_Ka_scan43.fits", campaign)
    assert fpsw_command("run", campaign, "-c1").returncode == 1
    assert "not B4R" in summary(campaign, "toltec")["reason"]
    assert "stays on SATURN, as in a focus scan" in summary(campaign, "saturn")["reason"]
    (line,) = summary(campaign, "gbt")["boards"]["1"]["lines"]
    assert line["origin"] == "found" and line["snr"] > 10
    assert abs(line["flux_k_km_s"] - gbt.PEAK * gbt.FWHM * 1.0645) < 3 * line["flux_err_k_km_s"]
    assert abs(line["centroid_ghz"] - gbt.CENTRE) < 3 * line["centroid_err_ghz"]


@pytest.mark.parametrize(("name", "scenario", "board"), [("CO43", CO43, 1), ("CO54", CO54, 2)])
def test_the_simulated_lines_and_axis_are_the_published_ones(reference, name, scenario, board):
    published = np.genfromtxt(reference / f"published_{name}.csv", delimiter=",", names=True)
    order = np.argsort(scenario.frequency(board, 128))
    np.testing.assert_allclose(
        scenario.frequency(board, 128)[order], published["frequency_ghz"], atol=2e-4
    )
    truth = scenario.truth(board, 128)[order] * 1e3
    assert np.std((published["conventional_mk"] - truth)[truth > 1]) < 2.3  # the paper's noise


@pytest.mark.parametrize("crossings", [8, 0])
def test_a_simulated_line_on_real_deshima_sky_comes_back_alone(reference, crossings):
    scores = deshima_trials.real_sky(1, reference, crossings=crossings)
    assert scores["found"] and not scores["false"] and not scores["false_beside"]
    assert abs(scores["noise_pull"]) < 3 and scores["snr"] > 5 and 0.7 < scores["blank"] < 1.3
