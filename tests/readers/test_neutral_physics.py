"""What a neutral input leaves unsaid is held against physics, and the message names the cause."""

import re
from contextlib import chdir

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsw
from campaigns import Campaign
from fpsw.cli.checking import check_campaign
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.prepare.sub_bands import spacing
from fpsw.readers.neutral import scan as neutral
from fpsw.readers.neutral.instrument import Neutral
from fpsw.settings.model import Settings
from fpsw.stages.bin_channels import bin_channels
from neutral_data import BAND, DUMPS, MJD_AT_1970, SITE, START, WINDOW, C, opened, put, scan

PLAIN = scan()
POWER, HOT, ON = (PLAIN[name].values for name in ("power", "hot", "state"))
TICKS = np.arange(DUMPS)
UNIX, NO_LOAD = START + TICKS, PLAIN.drop_vars("hot")
SPLIT = np.r_[np.linspace(129, 130, 64), np.linspace(131, 132, 64)]
NARROW = 130 + 1e-3 * np.arange(-32, 32)  # 2.3 km/s


def nights(days, frequency=NARROW, **attrs):
    return put(scan(frequency, fwhm=15, **attrs), "time", UNIX + (TICKS >= 24) * days * 86400)


REFUSED = [
    (put(PLAIN, "time", UNIX.astype("f4")), "`time` is stored as float32"),
    (put(PLAIN, "time", (UNIX / 86400 + MJD_AT_1970).astype("f4")), "`time` is stored as float32"),
    (put(PLAIN, "time", TICKS * 1e3), "`time` steps by 1e"),
    (put(PLAIN, "time", UNIX * 30), "`time` is about"),
    (put(PLAIN, "time", (UNIX + MJD_AT_1970 * 86400).astype("M8[s]")), "`time` lies after"),
    (put(PLAIN, "time", TICKS, units="s since 2019-11-26", calendar="360_day"), "`time`.*360_day"),
    (put(PLAIN, "time", TICKS, units="s since 2019-11-26 14:00 JST"), "`time` is in unknown"),
    (put(PLAIN, "time", TICKS, units="s since 2019-13-45"), "`time`.*no date"),
    (put(PLAIN, "time", UNIX, timesys="LST"), "`time` is on the clock LST"),
    (PLAIN.isel(time=np.r_[TICKS, TICKS[-12:]]), "`time` repeats"),
    (put(PLAIN, "exposure", 1000), "`exposure` is 1e"),
    (put(PLAIN, "exposure", 0), "`exposure` is nowhere"),
    (put(PLAIN, "exposure", 1, units="m"), "`exposure` is in unknown units"),
    (put(PLAIN, "power", 10 * np.log10(POWER) - 90), "`power` is negative.*dB"),
    (put(PLAIN, "power", np.log(POWER), units="ln(W)"), "`power` is in ln"),
    (put(PLAIN, "power", 10 * np.log10(POWER), units="dB"), "`hot` is in no declared unit.*dB"),
    (put(put(PLAIN, "power", POWER, units="W"), "hot", HOT, units="K"), "`hot` is in K"),
    (put(put(PLAIN, "power", POWER, units="ct/s"), "hot", HOT, units="ct"), "`hot` is in ct"),
    (put(PLAIN, "hot", HOT * 1e3), "`hot` is 3.4.* times `power`"),
    (put(PLAIN, "hot", HOT / 1e3), "`hot` is 0.003.* times `power`"),
    (put(scan(T_hot=273, T_cold=77), "cold", HOT * 2), "`hot` is 0.5 times `cold`"),
    (put(scan(T_hot=273, T_cold=77), "cold", HOT / 1e3), "times `cold`"),
    (put(scan(T_hot=20, T_cold=77), "cold", HOT / 2), "`T_hot` would be 20 K"),
    (put(scan(T_hot=273, T_cold=-196), "cold", HOT / 2), "`T_cold` would be -196 K"),
    (scan(T_atm=5), "`T_atm` would be 5 K"),
    (scan(T_atm=260, TATM=270), "`T_atm` and `TATM` disagree"),
    (put(NO_LOAD, "t_sys", 99e3), "`t_sys` would be.*mK"),
    (put(NO_LOAD, "t_sys", -170), "`t_sys` is nowhere"),
    (put(NO_LOAD.rename(power="t_sky"), "t_sky", POWER - 345), "`t_sky` is about -246"),
    (put(NO_LOAD.rename(power="t_sky"), "t_sky", POWER, units="Jy"), "`t_sky` is in unknown"),
    (put(PLAIN, "state", ON, flag_meanings="on off"), "`state` lacks one flag value"),
    (put(PLAIN, "state", ON, flag_values=[0, 1], flag_meanings="A B"), r"`state`.*it has A, B"),
    (put(PLAIN, "frequency", BAND.round(1)), "`frequency` repeats"),
    (put(PLAIN, "frequency", np.r_[BAND[1:], np.nan]), "`frequency` has blank"),
    (put(PLAIN, "frequency", BAND * 1e9, units="MHz"), "`frequency` is not in MHz"),
    (put(PLAIN, "frequency", BAND, units="km/s"), "`frequency` is a velocity"),
    (put(scan(1.42 + 1e-5 * BAND), "frequency", 1420 + 1e-2 * BAND), "`frequency`.*may be MHz"),
    (PLAIN.rename(frequency="wavelength"), "`wavelength` has no `units`"),
    (put(PLAIN, "channel_width", 31.7), "`channel_width` is 3.17e"),
    (scan(SPECSYS="BARYCENT"), "`SPECSYS` must be topocentric or LSRK"),
    (scan(frame="topocentric", SPECSYS="LSRK"), "`frame` and `SPECSYS` disagree"),
    (scan(dec=132.4), "`dec` would be 132.4"),
    (scan(ra=-999), "`ra` would be -999"),
    (scan(ra="32:25:12"), "`ra` is 32:25:12"),
    (scan(ra="north"), "`ra` must hold real numbers"),
    (scan(radesys="GAPPT"), "`radesys` is gappt"),
    (scan(site_longitude=18.986, site_latitude=-97.3), "`site_latitude`.*swapped"),
    (scan(site_longitude=-1.698, site_latitude=0.331), "`site_longitude`.*radians"),
    (scan(site_height=6.38e6), "`site_height` would be"),
    (put(PLAIN, "time", TICKS, units="s since 2019-11-26T0500"), "`time` is in unknown.*T0500"),
    (nights(30), "`time` spans 30 days.*file of its own"),
]
WARNED = [
    (put(PLAIN, "time", UNIX * 1e3), "`time`.*Unix milliseconds.*2019-11-26T05:00"),
    (put(PLAIN, "time", np.r_[0, UNIX[1:]]), "`time` is no date in 1 "),
    (put(PLAIN, "time", TICKS % 30), "`time` runs backwards"),
    (put(PLAIN, "time", UNIX + 9 * 3600), "below the horizon"),
    (put(PLAIN, "exposure", 2), "`exposure` is 2 s"),
    (put(PLAIN, "hot", HOT * 10), "`hot`.*better than any receiver"),
    (put(NO_LOAD, "t_sys", 0.099), "`t_sys` is 0.099 K"),
    (put(PLAIN, "state", np.where(TICKS % 12 == 0, 0, 2 - ON)), "`state` is 2 in 20 dumps"),
    (put(PLAIN, "channel_width", 4 / 63), "`channel_width` is 2 times"),
    (put(PLAIN, "channel_width", np.where(BAND > 129.3, 2, 3) / 63), "some channels overlap"),
    (put(PLAIN, "flag", BAND > 130), "`flag` is not applied"),
    (put(PLAIN, "time", np.full(DUMPS, START)), "`time` is the same"),
    (scan(VELDEF="RADI-LSR"), "`VELDEF`.*topocentric"),
    (scan(velocity=-3e5), "`velocity` has no possible value"),
    (scan(ra=0.566, dec=-0.179), "`ra` and `dec`.*radians"),
    (scan(site_longitude=97.3146), "`site_longitude`.*below the horizon"),
    (nights(30, ra=np.nan), "`time` spans 30 days"),
    (nights(0.2, 130 + 2e-5 * np.arange(64)), "Narrow lines are smeared"),
]


@pytest.mark.parametrize(("data", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_refused(data, words):
    with pytest.raises(fpsw.FpswError, match=words):
        fpsw.reduce(data)


@pytest.mark.parametrize(("data", "words"), WARNED, ids=[words for _, words in WARNED])
def test_warned(data, words):
    warnings = bin_channels(opened(data), Settings()).as_dataset().attrs["warnings"]
    warnings += map(str, neutral.open_loads(data, "").findings)
    assert any(re.search(words, warning) for warning in warnings), warnings


def test_check_says_the_same(tmp_path):
    campaign = Campaign(tmp_path)
    chosen = {"float32": 0, "dB": 13, "T_atm": 24, "30 days": -1}
    files = [REFUSED[i][0] for i in chosen.values()] + [put(PLAIN, "channel_width", 4 / 63)]
    for name, data in zip("abcde", files, strict=True):
        data.to_netcdf(tmp_path / f"{name}.nc")
        campaign.write(name)
    with chdir(tmp_path):
        found = check_campaign()
    assert [remark.subject for remark in found.problems] == list("abcd")
    assert all(word in remark.text for word, remark in zip(chosen, found.problems, strict=True))
    assert any(own.subject == "e" and "`channel_width`" in own.text for own in found.warnings)


@pytest.mark.parametrize("data", [put(NO_LOAD, "t_sys", 99e3), put(PLAIN, "hot", HOT * 1e3)])
def test_a_setting_stands_in_for_a_wrong_calibration(data, tmp_path):
    campaign = Campaign(tmp_path)
    data.to_netcdf(tmp_path / "a.nc")
    campaign.write("a")
    assert "`units`" in campaign.run().failures["a"].reason
    campaign.yaml("a").write_text(f"input: a.nc\nline_windows: {WINDOW}\nt_sys: 99.3")
    assert not campaign.run().failures
    assert campaign.flux("a") == pytest.approx(0.9 * 0.31934 * 400, abs=6)


def test_each_exposure_is_held_against_its_own_step():
    """The median step is then a short dump's, and the median exposure a long one's."""
    seconds = np.array([150.0, 150, 600, 600, 600])
    few = PLAIN.isel(time=[0, 6, 12, 18, 24]).assign(exposure=("time", seconds))
    starts = np.cumsum(seconds + 40) - seconds
    assert not opened(put(few, "time", START + starts)).findings
    (overlap,) = opened(put(few, "time", START + starts / 2)).findings
    assert "`exposure`" in str(overlap)


def test_what_looks_odd_but_is_right_passes():
    far_infrared = scan(np.linspace(1900, 1901, 64))
    assert np.isclose(opened(far_infrared).frequency[1][0], 1900)
    assert not opened(put(PLAIN, "time", 58813.0 + TICKS)).findings  # seconds of the day
    low_band = put(scan(np.linspace(0.05, 0.06, 64)).drop_vars("hot"), "t_sys", 2e4)
    assert not Neutral.open_in_memory(low_band, "", Settings())[1].findings


@pytest.mark.parametrize(
    "data",
    [
        put(PLAIN, "power", POWER.mean() + (POWER - POWER.mean()) / 10),
        put(put(PLAIN, "power", 10 * np.log10(POWER)), "hot", 10 * np.log10(HOT)),
    ],
)
def test_noise_below_the_radiometer_equation(data):
    warnings = fpsw.reduce(data, line_windows=WINDOW).attrs["warnings"]
    assert any("The noise is only 0." in warning and "dB" in warning for warning in warnings)


def test_nights_that_one_shift_suits_get_their_own_and_not_the_middle_s():
    """Half a year after either, the Earth moves the other way."""
    data = nights(365.25, BAND)
    right = np.mean(
        [lsrk_factor(t, 32.42, -10.27, list(SITE.values())) for t in data["time"].values[ON == 1]]
    )
    assert abs(fpsw.reduce(data).attrs["observation"]["lsrk_factor"] - right) * C < 0.005


def test_nights_need_no_shift_in_lsrk_or_once_all_but_one_are_flagged():
    assert (
        not bin_channels(opened(nights(30, frame="LSRK")), Settings())
        .as_dataset()
        .attrs["warnings"]
    )
    flagged = bin_channels(opened(nights(30)), Settings(flag_times=[[100, 1e7]])).as_dataset()
    assert flagged.attrs["observation"]["end"] == START + 23


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(20, 44), st.floats(0.6, 500), st.integers(1, 7), st.sampled_from([1, -1]))
def test_no_bin_reaches_into_a_gap(first, gap, size, direction):
    step, channel = 0.01, np.arange(64)
    frequency = 129 + step * (channel + gap * (channel >= first))
    binned = bin_channels(opened(scan(frequency[::direction])), Settings(bin=size)).as_dataset()
    centre, width = binned["frequency"].values[0], binned["width"].values[0]
    below = centre + width / 2 < frequency[first - 1] + 0.501 * step
    above = centre - width / 2 > frequency[first] - 0.501 * step
    assert (below | above).all() and width.sum() > (63.99 - size / 2) * step


def test_a_bin_at_a_gap_has_the_t_sys_of_its_own_side():
    data = put(scan(SPLIT).drop_vars("hot"), "t_sys", np.where(SPLIT < 130.5, 100.0, 200.0))
    result = fpsw.reduce(data, bin=3)
    np.testing.assert_allclose(result["t_sys"], 100 + 100 * (result["frequency"] > 130.5), 1e-3)


def test_uneven_channels_are_no_gap():
    for axis in (np.geomspace(100, 400, 64), np.cumsum(np.random.default_rng(0).uniform(1, 2, 64))):
        np.testing.assert_array_equal(spacing(axis), np.gradient(axis))


def test_a_gap_has_no_channels_in_any_product(tmp_path):
    campaign = Campaign(tmp_path)
    scan(SPLIT, 129.85, 200).to_netcdf(tmp_path / "a.nc")
    campaign.yaml("a").write_text("input: a.nc\nline_windows: [[129.6, 130.1]]\nbin: 3\nrebin: 200")
    assert not campaign.run().failures
    assert campaign.flux("a") == pytest.approx(0.31934 * 200, abs=4)
    for subject in ("a", "targets/SRC"):
        row = fits.getdata(campaign.result(subject, "spectrum.fits"), 1)[0]
        pixels = np.flatnonzero(np.isfinite(row["DATA"])) + 1 - row["CRPIX1"]
        axes = [(row["CRVAL1"] + pixels * row["CDELT1"]) / 1e9, campaign.open(subject)["frequency"]]
        axes += [Table.read(file)["frequency"] for file in campaign.result(subject).glob("*.ecsv")]
        assert len(axes) > 3
        for axis in axes:  # half a bin of 200 km/s may reach over the edge
            assert np.abs(np.ravel(axis) - 130.5).min() > 0.45
