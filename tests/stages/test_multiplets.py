"""Hyperfine multiplets, blends and velocities, in spectra made from catalogue values."""

import numpy as np
import pytest
import xarray as xr

import fpsw
from helpers import codes
from in_memory import average, stack
from neutral_data import PLACE, START

C = 299_792.458
CO, HCO = 115.2712018, 89.1885247
# In MHz, with their strengths. NH3's are its five groups.
# fmt: off
PARTS = {
    "N2H+(1-0)": ((93171.6157, 1), (93171.9106, 5), (93172.0477, 3), (93173.4734, 5),
                  (93173.7699, 7), (93173.9640, 3), (93176.2595, 3)),
    "HCN(1-0)": ((88630.4156, 3), (88631.8475, 5), (88633.9357, 1)),
    "NH3(1,1)": ((23692.9547, 4), (23693.8947, 5), (23694.4955, 18), (23695.0955, 5),
                 (23696.0370, 4)),
    "CN(1-0,J=3/2-1/2)": ((113488.1202, 1.584), (113490.9702, 4.205), (113499.6443, 1.249),
                          (113508.9074, 1.220), (113520.4315, 0.154)),
    "CCH(1-0,J=3/2-1/2)": ((87284.105, 0.1), (87316.898, 0.986), (87328.585, 0.491)),
}
# fmt: on
N2H, HCN, NH3, CN, CCH = PARTS


def main_ghz(name):
    return max(PARTS[name], key=lambda part: part[1])[0] / 1e3


def gauss(f, rest, km_s, fwhm):
    return 0.5 ** (4 * ((1 - f / rest) * C - km_s) ** 2 / fwhm**2)


def cloud(name, km_s=7.0, fwhm=1.0, peak=2.0, tau=1e-6, anomalies=1.0):
    """K at frequencies in GHz, of a uniform slab; and its flux."""
    mhz, strengths = np.array(PARTS[name]).T

    def shape(f):
        depths = tau * gauss(f[:, None], mhz / 1e3, km_s, fwhm) * strengths / strengths.sum()
        depth = depths.sum(axis=1) + 1e-300
        return (depths * anomalies).sum(axis=1) * -np.expm1(-depth) / depth

    fine = shape(band(main_ghz(name), fwhm / 10, int(4000 / fwhm) + 100, km_s))
    return lambda f: peak * shape(f) / fine.max(), peak * fine.sum() / fine.max() * fwhm / 10


def band(rest, step, channels, middle=7.0):
    return rest * (1 - middle / C) * (1 + (np.arange(channels) - channels // 2) * step / C)


def observed(signal, f, seed=0, **attrs):
    """Four cycles of 30 s dumps, with radiometer noise."""
    on = np.arange(24) // 3 % 2
    power = 0.9 * on[:, None] * signal(f) + 0.1 * 273 + 72
    power *= (
        1 + np.random.default_rng(seed).normal(size=power.shape) / (3e10 * np.diff(f)[0]) ** 0.5
    )
    variables = {
        "power": (("time", "channel"), power),
        "hot": ("channel", np.full(len(f), 345.0)),
        "state": ("time", on),
        "exposure": 30.0,
        "frequency": ("channel", f),
    }
    times = {"time": START + 1000 * seed + 30 * np.arange(24)}
    return xr.Dataset(variables, times, PLACE | {"frame": "LSRK"} | attrs)


def tuned(name, signal, step=0.2, channels=512, km_s=7.0, seed=0):
    f = band(main_ghz(name), step, channels, km_s)
    return observed(signal, f, seed, rest_frequency=main_ghz(name), velocity=km_s)


def lines_of(data, **settings):
    return fpsw.reduce(data, **settings).attrs["boards"]["1"]["lines"]


def pulls(line, km_s, flux):
    return np.array(
        [
            (line["velocity_km_s"] - km_s) / line["velocity_err_km_s"],
            (line["fit_velocity_km_s"] - km_s) / line["fit_velocity_err_km_s"],
            (line["flux_k_km_s"] - flux) / line["flux_err_k_km_s"],
        ]
    )


@pytest.mark.parametrize(
    ("attrs", "settings"),
    [
        ({"rest_frequency": 93.1733977, "velocity": 7.0}, {}),  # the weighted mean
        ({"rest_frequency": 93.1762595, "velocity": 7.0}, {}),  # the lone component
        ({"rest_frequency": 93.1737699, "velocity": 0.0}, {}),
        ({"rest_frequency": 93.1762595, "velocity": 7.0}, {"velocity": 7}),
        ({}, {"velocity": 7, "line_width": 4}),
        ({}, {"redshift": 2e-5}),
        ({}, {"rest_frequency": 93.1737637}),
        ({}, {"line_windows": [{"window": [93.168, 93.176], "name": "N2H+"}]}),
        ({}, {"line_windows": [{"window": [93.1709, 93.1722], "name": "N2H+ (1-0)"}]}),
        ({}, {}),
    ],
)
def test_a_multiplet_is_one_line_however_it_is_named(attrs, settings):
    signal, flux = cloud(N2H, fwhm=0.6)
    spectrum = fpsw.reduce(observed(signal, band(93.1735, 0.15, 1024), **attrs), **settings)
    combined = average(spectrum).attrs
    for (line,) in (spectrum.attrs["boards"]["1"]["lines"], combined["lines"]):
        assert "N2H+" in line["name"] and not line["doubts"] and not line.get("truncated")
        assert line["velocity_km_s"] == pytest.approx(7, abs=0.03)
        assert line["fwhm_km_s"] == pytest.approx(0.6, abs=0.04)
        assert abs(line["flux_k_km_s"] - flux) < 3 * line["flux_err_k_km_s"] < 0.07 * flux
        assert line["rest_frequency_ghz"] == attrs.get("rest_frequency", line["rest_frequency_ghz"])
    assert not codes(combined)


CLOUDS = {
    "thick": (N2H, {"fwhm": 0.6, "tau": 15, "peak": 0.6}, 0.15),
    "anomalous": (HCN, {"anomalies": [1, 0.5, 4], "peak": 0.5}, 0.25),
    "thick and half merged": (HCN, {"fwhm": 7, "tau": 8, "peak": 0.2}, 1),
    "main group alone": (NH3, {"fwhm": 2, "peak": 0.22}, 0.4),
    "far groups": (CN, {"fwhm": 1.5, "tau": 4, "peak": 0.4}, 0.45),
    "absorption": (CCH, {"fwhm": 3, "peak": -0.3}, 1),
    "thin and just merged": (HCN, {"fwhm": 18, "peak": 0.05}, 2),
    "galaxy": (CN, {"fwhm": 150, "peak": 0.03}, 8),
}


@pytest.mark.parametrize("seeds", [4, pytest.param(40, marks=pytest.mark.long)])
@pytest.mark.parametrize("case", CLOUDS)
def test_velocity_flux_and_width_are_right_within_their_errors(case, seeds):
    name, given, step = CLOUDS[case]
    (signal, flux), found = cloud(name, **given), []
    for seed in range(seeds):
        lines = lines_of(tuned(name, signal, step, 384, seed=seed))
        (line,) = [own for own in lines if own["name"] == name]
        width = (line["fwhm_km_s"] - given.get("fwhm", 1)) / line["fwhm_err_km_s"]
        found.append([*pulls(line, 7, flux), width])
    print(case, np.mean(found, axis=0).round(2), np.std(found, axis=0).round(2))
    assert (np.sqrt(np.mean(np.square(found), axis=0)) < 1 + 3 / np.sqrt(2 * seeds)).all()


def test_a_lopsided_galaxy_has_the_velocity_of_its_first_moment():
    horns = [cloud(HCN, km_s, 120, peak) for km_s, peak in ((1400, 0.1), (1550, 0.04))]
    (line,) = lines_of(tuned(HCN, lambda f: sum(h(f) for h, _ in horns), 10, 256, 1450.0))
    assert abs(line["velocity_km_s"] - (1400 + 150 * 4 / 14)) < 3 * line["velocity_err_km_s"] < 15


def test_the_flux_has_the_noise_of_the_groups_alone():
    data, window = tuned(CN, cloud(CN)[0], 0.4, 1024), {"line_windows": [[113.484, 113.519]]}
    for settings in ({}, {"velocity": 7}, {"velocity": 7, "line_width": 4}, window):
        spectrum = fpsw.reduce(data, **settings)
        (line,) = spectrum.attrs["boards"]["1"]["lines"]
        of_the_span = float(spectrum.unbiased_err.median()) * np.sqrt(0.4 * 90)
        assert line["channels"] * 0.4 < 45 and line["flux_err_k_km_s"] < of_the_span


@pytest.mark.parametrize("middle", [20, 36])
def test_groups_beyond_the_band_are_accounted_for(middle):
    """The band lacks one group, or has only two."""
    signal, flux = cloud(NH3, fwhm=1.5, peak=3)
    f = band(main_ghz(NH3), 0.2, 256, middle)
    attrs = fpsw.reduce(observed(signal, f, rest_frequency=main_ghz(NH3), velocity=7.0)).attrs
    (line,) = attrs["boards"]["1"]["lines"]
    assert line["name"] == NH3 and line["velocity_km_s"] == pytest.approx(7, abs=0.1)
    assert line["flux_k_km_s"] + line["flux_missing_k_km_s"] == pytest.approx(flux, rel=0.15)
    assert line["covered"] < 0.9 and "window_lacks_data" in codes(attrs)


@pytest.mark.parametrize("settings", [{}, {"velocity": 7}])
def test_an_outflows_wings_are_in_the_flux(settings):
    (core, narrow), (wings, broad) = cloud(HCN, fwhm=2, peak=1), cloud(HCN, fwhm=20, peak=0.05)
    (line,) = lines_of(tuned(HCN, lambda f: core(f) + wings(f), 0.5, 768), **settings)
    assert np.abs(pulls(line, 7, narrow + broad)).max() < 3


def test_two_clouds_are_two_multiplets():
    (near, one), (far, other) = cloud(HCN), cloud(HCN, 40, peak=1)
    lines = lines_of(tuned(HCN, lambda f: near(f) + far(f)))
    assert [line["name"] for line in lines] == [HCN, HCN]
    for line in lines:
        truth = (7, one) if line["velocity_km_s"] < 20 else (40, other)
        assert np.abs(pulls(line, *truth)).max() < 3.5


def test_windows_on_single_groups_keep_their_fluxes():
    signal, flux = cloud(HCN)
    rests = [mhz / 1e3 for mhz, _ in PARTS[HCN]]
    windows = [{"window": [r * (1 - 9 / C), r * (1 - 5 / C)], "rest_frequency": r} for r in rests]
    lines = lines_of(tuned(HCN, signal), line_windows=windows)
    for line, (_, strength) in zip(lines, PARTS[HCN], strict=True):
        assert np.abs(pulls(line, 7, flux * strength / 9)).max() < 3.5


def test_another_line_among_the_components_is_not_taken_for_them():
    rest = 113.503
    data = observed(lambda f: gauss(f, rest, 7, 2), band(rest, 0.4, 512))
    for line in (
        *lines_of(data, velocity=7, species="CO", extra_lines={"X": rest}),
        *lines_of(
            data, line_windows=[{"window": [113.498, 113.503], "name": "X", "rest_frequency": rest}]
        ),
    ):
        assert "hyperfine" not in line and line["fit_velocity_km_s"] == pytest.approx(7, abs=0.1)


def test_a_stack_has_the_whole_multiplet_on_every_scale():
    signal, flux = cloud(NH3, fwhm=2, peak=1)
    spectra = {
        name: fpsw.reduce(tuned(NH3, signal, 0.4, 256, seed=seed), jy_per_k=2 + seed)
        for seed, name in enumerate("ab")
    }
    result = stack(spectra).attrs
    (line,) = result["lines"]
    assert np.abs(pulls(line, 7, flux)).max() < 3.5 and not line["doubts"]
    assert 2 < line["flux_err_jy_km_s"] / line["flux_err_k_km_s"] < 3


@pytest.mark.parametrize("settings", [{}, {"velocity": 7}])
def test_a_stray_line_has_a_velocity_on_the_bands_frequency_and_no_more(settings):
    """The file's frequency is 0.1 km/s from the list's."""
    rest = HCO * (1 + 0.1 / C)
    signal = lambda f: gauss(f, rest, 7, 8) + 0.5 * gauss(f, rest, 3500, 80)  # noqa: E731
    data = observed(signal, band(rest, 4, 2048, 1500), rest_frequency=rest, velocity=7.0)
    lines = average(fpsw.reduce(data, jy_per_k=3, species="HCO+", **settings)).attrs["lines"]
    own, stray = sorted(lines, key=lambda line: line["velocity_km_s"])
    assert own["name"] == "HCO+(1-0)" and own["fit_velocity_km_s"] == pytest.approx(7, abs=0.07)
    assert own["rest_frequency_ghz"] == stray["rest_frequency_ghz"] == rest
    assert stray["rest_of_band"] and stray["velocity_km_s"] == pytest.approx(3500, abs=1)
    assert not stray["name"] and not {"redshift", "luminosity_k_km_s_pc2"} & set(stray)


@pytest.mark.parametrize("settings", [{}, {"velocity": 7}, {"line_windows": [[115.26, 115.28]]}])
@pytest.mark.parametrize("clouds", [[(7, 2)], [(7, 6)], [(7, 2), (-1.3, 2)], [(7, 40)]])
def test_co_is_never_taken_for_the_recombination_line_beside_it(clouds, settings):
    signal = lambda f: sum(3 * gauss(f, CO, *one) for one in clouds)  # noqa: E731
    data = observed(signal, band(CO, 0.8, 384), rest_frequency=CO, velocity=7.0)
    for line in lines_of(data, **settings):
        assert line["name"] == "CO(1-0)" and "blended_with" not in line


@pytest.mark.parametrize(("helium", "blends"), [(0.0, None), (0.15, ["He103alpha"])])
def test_a_blend_is_named_only_where_there_is_flux(helium, blends):
    rest = 5.931545
    signal = lambda f: 5 * (gauss(f, rest, 7, 30) + helium * gauss(f, rest, -115, 25))  # noqa: E731
    data = observed(signal, band(rest, 4, 384), rest_frequency=rest, velocity=7.0)
    line = lines_of(data, line_windows=[[rest * (1 - 70 / C), rest * (1 + 160 / C)]])[0]
    assert (line["name"], line.get("blended_with")) == ("H103alpha", blends)


@pytest.mark.parametrize(("fwhm", "name"), [(15, "OH(1667)"), (500, "OH(1665) + OH(1667)")])
def test_equals_share_a_name_only_if_both_could_be_there(fwhm, name):
    signal = lambda f: gauss(f, 1.667359, 9000, fwhm)  # noqa: E731
    data = observed(signal, band(1.667359, 8, 768, 9000))
    line = lines_of(data, velocity=9000, species=["OH(1665)", "OH(1667)"])[0]
    assert line["name"] == name and ("redshift" in line) == (fwhm < 100)
