"""Damaged archives give the clean result less the lost samples, or a reason."""

import os
from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsw import FpswError
from fpsw.method.prepare.bandpass import survey
from fpsw.method.prepare.binning import Binner
from fpsw.readers.neutral import scan as neutral
from fpsw.settings.model import Settings
from fpsw.simulate.sky import Line
from fpsw.stages.bin_channels import bin_channels
from helpers import (
    RECORD,
    codes,
    dump_file,
    edit_log,
    keep_records,
    log_file,
    records,
    reduce_archive,
    rms,
    series,
)


@pytest.fixture(scope="module")
def clean(pristine):
    return reduce_archive(pristine)


def change(result, clean):
    """Of board 1's spectrum, in units of its error."""
    moved = result.spectrum["unbiased"][0] - clean.spectrum["unbiased"][0]
    return (moved / clean.spectrum["unbiased_err"][0]).values


def assert_only_lost(result, clean, dumps):
    """Dropping a share f of the dumps moves a mean by sqrt(f / (1 - f)) of its error."""
    share = dumps / 100
    assert result.flags["dumps_good"] == 100 - dumps
    assert rms(change(result, clean)) < 2 * np.sqrt(share / (1 - share))
    good = result.binned["flag"][0].values == 0
    rows = np.searchsorted(clean.binned["time"][0], result.binned["time"][0][good] - 0.1)
    np.testing.assert_array_equal(result.binned["power"][0][good], clean.binned["power"][0][rows])


def test_cut_mid_record_with_the_other_board_whole(archive, clean):
    os.truncate(dump_file(archive), 93 * RECORD.itemsize + 5000)
    result = reduce_archive(archive)
    assert_only_lost(result, clean, 7)
    assert result.flags["cut_bytes"] == 5000
    np.testing.assert_array_equal(result.spectrum["unbiased"][1], clean.spectrum["unbiased"][1])


@pytest.mark.parametrize("kept", [slice(5, None), slice(0, 97), slice(0, 95)])
def test_starting_on_or_aborted(archive, clean, kept):
    keep_records(archive, kept)
    assert_only_lost(reduce_archive(archive), clean, 100 - len(range(100)[kept]))


@pytest.mark.parametrize("how", ["deleted", "empty", "zeros", "no load"])
def test_a_missing_board(archive, clean, how):
    if how == "zeros":
        records(archive, 2)["array"] = 0
    elif how == "empty":
        dump_file(archive, 2).write_bytes(b"")
    else:
        dump_file(archive, 2, cal=how == "no load").unlink()
    result = reduce_archive(archive).spectrum
    np.testing.assert_array_equal(result["unbiased"], clean.spectrum["unbiased"][:1])
    assert any(finding["values"].get("board") == 2 for finding in result.attrs["findings"])


def test_pc_clock_and_wrong_stamps(archive, clean):
    dates = records(archive)["date"]

    def shift(rows, tag, **delta):
        for row in rows:
            moment = datetime.fromisoformat(dates[row][:24].decode()) + timedelta(**delta)
            dates[row] = moment.isoformat(timespec="microseconds")[:24] + tag

    shift(range(20, 40), "PC  ", hours=9)
    shift([0, 52], "GPS ", days=-400)
    shift(range(70, 75), "GPS ", hours=5)
    dates[61] = b"\xff" * 28
    result = reduce_archive(archive)
    assert (result.flags["pc_clock_stamps"], result.flags["repaired_stamps"]) == (20, 8)
    miss = abs(result.binned["time"][0] - clean.binned["time"][0]).values
    assert miss.max() < 1 and np.delete(miss, range(70, 75)).max() < 0.01
    np.testing.assert_array_equal(result.spectrum["unbiased"], clean.spectrum["unbiased"])


def test_a_clock_that_disagrees_with_the_log_flags_nothing(archive, clean):
    with netCDF4.Dataset(log_file(archive), "a") as log:
        log["Data.TelescopeBackend.TelTime"][:] += 11
    result = reduce_archive(archive)
    assert not change(result, clean).any()
    assert "times_unmatched" in codes(result.spectrum.attrs)


def test_bad_dumps(archive, clean):
    data = records(archive)
    data["integtime"][[3, 17]] = 0, -5
    data["integtime"][66] = 2e9
    for row, value in ((0, np.nan), (26, np.inf), (41, 0), (58, -np.inf)):
        data["array"][row] = value
    result = reduce_archive(archive, max_offset=0)
    assert_only_lost(result, clean, 7)
    assert (result.flags["dumps_bad_exposure"], result.flags["dumps_bad_data"]) == (2, 5)


def test_bad_channels_in_the_scan_or_the_load(archive, clean):
    data = records(archive)["array"]
    data[:, 1000:1003] = np.nan, np.inf, 0
    data[:, 256 * 90 : 256 * 91] = 0
    data[7, 9000] = data[8, 9001] = np.nan
    load = records(archive, cal=True)["array"]
    load[:, 5000:5040] = 0
    load[2] = np.nan
    result = reduce_archive(archive)
    assert (result.flags["channels_dead"], result.flags["invalid_samples"]) == (260, 2)
    assert np.flatnonzero(np.isnan(change(result, clean))).tolist() == [90]
    assert rms(change(result, clean)) < 0.15
    np.testing.assert_allclose(result.x["t_sys"][0, 19], clean.x["t_sys"][0, 19], rtol=1e-3)


def test_spikes_and_spurs(archive, clean):
    data = records(archive)["array"]
    random = np.random.default_rng(0)
    data[random.integers(100, size=40), random.integers(32768, size=40)] *= 3
    data[:, 12000] *= random.uniform(2, 4, 100)  # steady, and unstable
    data[:, 14000:14003] *= 1.5  # steady
    data[25:30, 20000:20004] *= 1.3  # through one ON
    data[:45, 26000] *= 2  # through half of the scan
    records(archive, cal=True)["array"][1, 7000] *= 50
    result = reduce_archive(archive)
    assert (result.flags["spike_samples"], result.flags["channels_spur"]) == (60, 5)
    assert abs(change(result, clean)).max() < 0.4
    assert abs(change(reduce_archive(archive, spike_sigma=0), clean)).max() > 5


@pytest.mark.parametrize("kelvin", [1, 2, 4, 50])
def test_a_line_one_raw_channel_wide_is_not_bitten(archive, clean, kelvin):
    data = records(archive)
    on = data["bufpos"] == b"ON"
    wobble = 1 + 0.1 * np.sin(np.arange(on.sum()))  # as from pointing
    data["array"][on, 20100] *= 1 + kelvin / 106 * wobble
    result = reduce_archive(archive)
    assert result.flags["spike_samples"] == result.flags["channels_spur"] == 0
    line = (result.spectrum["conventional"] - clean.spectrum["conventional"])[0, 20100 // 256]
    assert float(line) == pytest.approx(kelvin / 256, rel=0.08)


def test_a_bright_line_in_wide_drifting_channels_is_not_bitten():
    for seed in range(1010, 1020):
        data = series(seed=seed, lines=(Line(129.9, 5.0, 300),))
        binned = bin_channels(neutral.open_scan(data, "", Settings()), Settings()).as_dataset()
        assert binned.attrs["boards"]["1"]["flags"]["flagged_share"] == 0


def test_dumps_off_position_by_the_log(archive, clean):
    starts = clean.binned["time"][0].values
    with netCDF4.Dataset(log_file(archive), "a") as log:
        time = log["Data.TelescopeBackend.TelTime"][:]
        for row, arcsec in ((9, 5), (19, 5), (14, -50), (24, 5)):  # the last is OFF, and harmless
            during = (time >= starts[row]) & (time < starts[row] + 0.99)
            log["Data.TelescopeBackend.TelAzMap"][during] += np.radians(arcsec / 3600)
    result = reduce_archive(archive)
    assert np.flatnonzero(result.binned["flag"][0]).tolist() == [9, 14, 19]
    assert_only_lost(result, clean, 3)
    assert result.flags["dumps_off_position"] == 3


def test_offsets_that_show_no_throw_condemn_no_off(archive):
    with netCDF4.Dataset(log_file(archive), "a") as log:
        time = log["Data.TelescopeBackend.TelTime"][:]
        log["Data.TelescopeBackend.TelAzMap"][:] = np.radians(np.sin(time / 3) / 3600)
    assert reduce_archive(archive, boards=[1]).flags["dumps_off_position"] == 0


@pytest.mark.parametrize(
    "shares",
    [[0.5, 1, 1, 1, 1], [0.1, 0.4, 0.8, 1, 1], [0, 0.2, 0.5, 0.8, 1], [1, 1.5, 1.5, 1, 1]],
)
def test_only_the_plateau_of_the_hot_load_sets_the_scale(archive, clean, shares):
    """Each hot dump has a share of the load's excess over the sky."""
    load, share = records(archive, cal=True), np.array(shares)[:, None]
    sky = load["array"][5:] * (load["integtime"][:5] / load["integtime"][5:])[:, None]
    load["array"][:5] = share * load["array"][:5] + (1 - share) * sky
    t_sys = reduce_archive(archive, boards=[1]).x["t_sys"][0]
    np.testing.assert_allclose(t_sys, clean.x["t_sys"][0], rtol=3e-3)


def test_ranges_flagged_in_the_yaml(pristine, clean):
    times = [[0.2, 1.5], ["2019-11-26T05:11:09.2", "2019-11-26T05:11:09.8"]]
    result = reduce_archive(pristine, flag_scans=[[4, 5], 9], flag_times=times)
    assert np.flatnonzero(result.binned["flag"][0]).tolist() == [
        0,
        1,
        3,
        *range(20, 30),
        *range(45, 50),
    ]
    assert_only_lost(result, clean, 18)
    result = reduce_archive(pristine, flag_frequencies=[[130.5, 130.6]])
    masked = result.spectrum["frequency"][0][np.isnan(change(result, clean))]
    assert len(masked) == 5 and masked.min() > 130.5 and masked.max() < 130.6
    assert result.flags["channels_user"] == 1311


def test_a_bin_that_does_not_divide_the_band(pristine):
    result = reduce_archive(pristine, bin=300).spectrum.isel(board=0)
    assert result["width"].values[-2:] * 32768 / 2.5 == pytest.approx([300, 68])
    assert float(result["frequency"][-1]) == pytest.approx(128.9 + 32733.5 * 2.5 / 32768)
    ratio = float(result["unbiased_err"][-1] / result["unbiased_err"][-2])
    assert ratio == pytest.approx(np.sqrt(300 / 68), rel=0.2)


@given(st.integers(0, 1000), st.integers(8, 300), st.floats(0, 0.3))
def test_a_bin_that_loses_channels_does_not_jump(seed, size, share):
    random = np.random.default_rng(seed)
    shape = np.exp(np.linspace(0, 8, 1000)) * random.uniform(0.8, 1.2, 1000)
    raw = random.uniform(1, 2, (12, 1)) * shape
    expected = np.array([raw[:, i : i + size].mean(axis=1) for i in range(0, 1000, size)]).T
    bandpass = survey(raw[:6].copy(), raw[6:].copy(), np.zeros(1000, bool), 0)
    raw[random.random(raw.shape) < share] = np.nan
    power = Binner(bandpass, size, 0)(raw, np.ones(12)).power
    kept = np.isfinite(power)
    assert kept.mean() > 0.5
    np.testing.assert_allclose(power[kept], expected[kept], rtol=1e-5)


def cold_load(archive):
    records(archive, cal=True)["array"][:5] *= 0.2


def stuck_chopper(archive):
    load = records(archive, cal=True)
    load["array"][:5], load["integtime"][:5] = load["array"][5:], load["integtime"][5:]


def no_off(archive):
    for board in (1, 2):
        records(archive, board)["bufpos"] = b"ON"


def garbage(archive):
    dump_file(archive).write_bytes(np.random.default_rng(0).bytes(3 * RECORD.itemsize))


@pytest.mark.parametrize(
    ("damage", "settings", "words"),
    [
        (
            lambda a: [keep_records(a, slice(5, None), b, True) for b in (1, 2)],
            {},
            "86889 has no hot load",
        ),
        (
            lambda a: [dump_file(a, b, True).unlink() for b in (1, 2)],
            {},
            "86890 has no calibration",
        ),
        (
            lambda a: edit_log(log_file(a, 86889), B4r_LineFreq=150),
            {"calnum": 86889},
            "86889: it is mistuned",
        ),
        (cold_load, {}, "calnum 86889 is colder than the sky"),
        (stuck_chopper, {}, "calnum 86889 is colder than the sky, or no warmer"),
        (no_off, {}, r"xfftsx\.01: has no OFF"),
        (garbage, {}, r"xfftsx\.01: is not an XFFTS dump"),
        (lambda a: log_file(a).write_text("x"), {}, r"086890_01_0000\.nc: cannot be read"),
        (lambda a: edit_log(log_file(a), Dcs_ObsPgm="Tip"), {}, "neither position-switched nor"),
        (lambda a: None, {"obsnum": 99999}, "obsnum 99999: the archive"),
        (lambda a: None, {"obsnum": 86889}, "is a calibration"),
        (lambda a: None, {"bin": 8192}, "Lower `bin`"),
    ],
)
def test_what_cannot_be_reduced_says_why(archive, damage, settings, words):
    damage(archive)
    with pytest.raises(FpswError, match=words):
        reduce_archive(archive, **settings)
