"""Where the Green Bank Telescope really pointed, and what its power did after the load."""

from datetime import timedelta

import numpy as np
import pytest
from test_gbt_reader import ARGUS, assert_true, opened, said

import fpsw
from fpsw.readers.registry import find_observations
from in_memory import stack
from simulated_gbt import DEC, RA, T_AIR, THROW, Night

BEAM = 2.1e8 / 23.7e9  # degrees
QUICK = {"r": 0, "k": 0, "line_windows": [23.6992, 23.6999]}


def reduced(night, path, **settings):
    return fpsw.reduce(night.write(path), **QUICK | settings)


def flux(result):
    return result.attrs["boards"]["1"]["lines"][0]["flux_k_km_s"]


def move(night, scan, north=0.0, like=None):
    """Point a scan's rows elsewhere, or let them see what those of another did."""
    rows, others = ([row for row in night.rows if row["SCAN"] == n] for n in (scan, like or scan))
    for row, other in zip(rows, others, strict=True):
        row |= {"CRVAL2": other["CRVAL2"], "CRVAL3": DEC + north, "DATA": other["DATA"]}
    return night


def test_an_off_that_never_left_the_source_is_left_out(tmp_path):
    night = Night(noise=0.1).on_off().on_off()
    right = flux(reduced(night, tmp_path / "a.fits"))
    result = reduced(move(night, 2, BEAM / 10, like=1), tmp_path / "b.fits")
    assert flux(result) == pytest.approx(right, rel=0.01) and right > 3
    assert any("scan 2 were still on the source" in own for own in result.attrs["warnings"])
    alone = reduced(night, tmp_path / "c.fits", scans=[1, 2]).attrs["warnings"][0]
    assert "OFF is on the source" in alone and "97%" in alone


def test_an_on_dump_that_was_still_on_its_way_is_left_out(tmp_path):
    night = Night().on_off()
    for row, off in zip(night.rows[:2], night.rows[-2:], strict=True):
        row |= {"CRVAL3": DEC + BEAM, "DATA": off["DATA"]}
    scan, _ = opened(night, tmp_path)
    assert np.flatnonzero(scan.streams[1].off_position).tolist() == [0]
    assert said(scan, "1 ON dump(s) of scan 1 were off the source")


def test_two_positions_under_one_name_are_not_averaged(tmp_path):
    night = move(Night(noise=1).on_off().on_off(), 3, north=BEAM)
    with pytest.raises(fpsw.FpswError, match="differ in position"):
        reduced(night, tmp_path / "a.fits", scans=[1, 2, 3, 4])
    assert len(list(find_observations(tmp_path))) == 2
    spectra = {f"{scan}": reduced(night, tmp_path / "a.fits", scans=scan) for scan in (1, 3)}
    assert 'pointed 32" from its target' in spectra["3"].attrs["warnings"][0]
    assert list(stack(spectra).attrs["left_out"]) == ["3"]


def test_a_lone_feed_off_the_axis_has_its_own_position(tmp_path):
    night = move(Night(feeds=(1,)).on_off(), 1, north=THROW)
    scan, _ = opened(night, tmp_path)
    assert (scan.observation.ra, scan.observation.dec) == pytest.approx((RA, DEC + THROW))
    assert said(scan, 'points 360" from the target')


def test_a_session_s_folder_opens_above_its_banks(tmp_path):
    path = Night(noise=1).on_off().write(tmp_path / "AGBT99A_001_01/x.raw.vegas/x.A.fits")
    assert flux(fpsw.reduce(path.parents[1], **QUICK)) == flux(fpsw.reduce(path, **QUICK))


@pytest.mark.parametrize(
    ("minutes", "setting", "is_sky"),
    [(34, "auto", True), (0, "auto", False), (0, "sky", True), (34, "gain", False)],
)
def test_a_rise_of_the_power_is_the_sky_s_if_it_is_slow(tmp_path, minutes, setting, is_sky):
    night = Night(**ARGUS).vane()
    night.clock += timedelta(minutes=minutes)
    if is_sky:  # it gives more, and lets less through
        night.t_sys, night.line = 1.19 * 40, (*night.line[:2], 3 * (1 - 0.19 * 40 / T_AIR))
    else:
        night.gain *= 1.19
    scan, loads = opened(night.on_off(), tmp_path, power_steps=setting)
    night.line = (*night.line[:2], 3)
    assert_true(night, scan, loads, t_atm=T_AIR)
    cure = f"`power_steps: {'gain' if is_sky else 'sky'}`"
    assert (said(scan, "+19%") and said(scan, cure)) == (setting == "auto")
