"""Each form of X, on powers made here from the paper's equations."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord, SpectralCoord
from astropy.modeling.models import BlackBody
from astropy.time import Time
from astropy.utils import iers
from reported import findings

import fpsw
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.paper.matrix import cmb_brightness
from fpsw.readers.lmt.log import SITE

FREQUENCY = np.linspace(100, 101, 64)
LINE = np.where(abs(FREQUENCY - 100.5) < 0.03, 20.0, 0.0)  # bright, so the logarithm matters
GAIN, T_RX, T_ATM = np.linspace(1, 3, 64), 50.0, 270.0


def observed(t_hot=T_ATM, background=0.0):
    random = np.random.default_rng(0)
    on = np.arange(200) // 5 % 2 == 1
    transmission = 0.8 + 0.002 * random.normal(size=(200, 1))
    t_sky = transmission * (background + LINE * on[:, None]) + (1 - transmission) * T_ATM
    t_sky += 1e-3 * random.normal(size=t_sky.shape)
    return xr.Dataset(
        {
            "t_sky": (("time", "channel"), t_sky),
            "power": (("time", "channel"), GAIN * (t_sky + T_RX)),
            "hot": ("channel", GAIN * (t_hot + T_RX)),
            "cold": ("channel", GAIN * (77 + T_RX)),
            "state": ("time", on.astype(int)),
            "exposure": 1.0,
            "frequency": ("channel", FREQUENCY),
        },
        {"time": np.arange(200.0)},
    )


def peak(data, **settings):
    result = fpsw.reduce(
        data, T_atm=T_ATM, line_windows=[[100.4, 100.6]], r=1, k=4, w=0, **settings
    )
    return [float(result[method][0, 32]) for method in ("unbiased", "conventional")], result


@pytest.mark.parametrize(
    ("dropped", "settings", "form"),
    [
        (["cold"], {}, "hot"),
        ([], {"T_hot": T_ATM, "T_cold": 77}, "two_load"),
        (["power"], {}, "t_sky"),
    ],
)
def test_each_form_returns_the_line(dropped, settings, form):
    peaks, result = peak(observed().drop_vars(dropped), **settings)
    assert peaks == pytest.approx([20, 20], abs=0.01)
    assert result.attrs["settings"]["calibration"] == form


def test_t_sys_and_the_radiometer_equation():
    result = peak(observed().drop_vars("cold"))[1]
    t_sys = (0.2 * T_ATM + T_RX) / 0.8
    noise = result.attrs["boards"]["1"]["noise"]
    assert result.attrs["boards"]["1"]["t_sys_k"] == pytest.approx(t_sys, rel=2e-3)
    expected = np.sqrt(2) * t_sys / np.sqrt(1e9 / 63 * 100)
    assert noise["conventional"]["expected_k"] == pytest.approx(expected, rel=2e-3)
    assert noise["godec"]["expected_k"] == pytest.approx(expected / np.sqrt(2), rel=2e-3)


def test_a_warm_load_is_warned_of_or_corrected():
    data, loads = observed(t_hot=295), {"T_hot": 295, "T_cold": 77}
    peaks, result = peak(data, **loads)
    assert peaks[0] == pytest.approx(20 * 0.8 * T_ATM / (0.8 * T_ATM + 25), rel=1e-3)
    assert "load_unlike_atmosphere" in findings(result)
    assert peak(data, calibration="two_load_sky", **loads)[0][0] == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("dropped", ["cold", "power"])
def test_cmb_term(dropped):
    nu = FREQUENCY * u.GHz
    cmb = BlackBody(2.7255 * u.K)(nu).to_value(u.K, u.brightness_temperature(nu))
    np.testing.assert_allclose(cmb_brightness(FREQUENCY), cmb, rtol=1e-5)
    data = observed(background=cmb).drop_vars(dropped)
    assert peak(data, cmb=True)[0][0] == pytest.approx(20, abs=0.01)
    assert peak(data)[0][0] == pytest.approx(20 * T_ATM / (T_ATM - cmb[32]), abs=0.01)


def test_samples_without_a_logarithm_are_masked_and_counted():
    data = observed().drop_vars("cold")
    data["power"][[3, 50, 51], 10] = GAIN[10] * 1000
    peaks, result = peak(data, spike_sigma=0)
    assert result.attrs["boards"]["1"]["flags"]["undefined_samples"] == 3
    assert peaks[0] == pytest.approx(20, abs=0.01) and abs(result["unbiased"][0, 10]) < 0.01


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.drop_vars(["hot", "cold"]), "no hot load"),
        (lambda d: d, "Set `T_hot`"),
        (lambda d: d.drop_vars("exposure"), "no variable `exposure`"),
        (lambda d: d.assign(state=d["state"] * 0 + 1), "no OFF state"),
        (lambda d: d.assign(frequency=d["frequency"] * 1e9), "not in GHz"),
        (lambda d: d.assign(frequency=d["frequency"].roll(channel=3)), "rise or fall"),
        (lambda d: d.rename(channel="chan"), "must have dimensions"),
        (lambda d: d.drop_vars("power").assign(t_sky=d["t_sky"] + 300), "warmer than T_atm"),
    ],
)
def test_bad_neutral_input_is_refused(change, words):
    with pytest.raises(fpsw.FpswError, match=words):
        fpsw.reduce(change(observed()))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("time", "ra", "dec"), [(1574745066, 32.4, 0.3), (1556000000, 270, 45)])
def test_lsrk_agrees_with_astropy_spectral_coordinates(time, ra, dec):
    with iers.conf.set_temp("auto_download", False):
        site = EarthLocation.from_geodetic(*SITE).get_itrs(Time(time, format="unix"))
        target = SkyCoord(ra * u.deg, dec * u.deg, 1 * u.Mpc, radial_velocity=0 * u.km / u.s)
        seen = SpectralCoord(100 * u.GHz, observer=site, target=target)
        expected = seen.with_observer_stationary_relative_to("lsrk").to_value("GHz") / 100
    assert abs(lsrk_factor(time, ra, dec, SITE) - expected) * 299_792_458 < 5  # m/s
