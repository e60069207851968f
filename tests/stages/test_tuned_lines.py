"""Lines that the raw files name, their velocities, and what the exports say of them."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import fpsw
from fpsw.products.sdfits import write_sdfits
from fpsw.results.combined import CombinedSpectrum
from fpsw.settings.model import Settings, checked
from fpsw.simulate import sky
from fpsw.simulate.scenarios import CO43, seen_from_lmt
from helpers import codes, series
from in_memory import average, stack
from simulated_gbt import DEC, RA, Night
from wares_archives import PS, written

C, HI = 299_792.458, 1.420405752


def galaxy(folder, radio_km_s, veldef, km_s, rest=HI, peak=3.0):
    """A Green Bank pair, tuned to a line at this radio LSRK velocity. The file says `km_s`."""
    hz = HI * 1e9 * (1 - radio_km_s / C)
    night = Night(receiver="Rcvr1_2", tuning=hz, step=-4e4, line=(hz, 5e5, peak), noise=1.0)
    night.tracking, night.velocity = False, 0.0
    for row in night.on_off().rows:
        row |= {"RESTFREQ": rest * 1e9, "VELDEF": veldef, "VELOCITY": km_s * 1e3}
    return night.write(folder / "a.fits")


def sun_towards(*place):
    """km/s. In LSRK it moves at 20 towards 18h03m50s +30d00m17s."""
    (ra, dec), apex = np.radians(place), np.radians([270.9595, 30.0047])
    return 20 * (
        np.sin(dec) * np.sin(apex[1]) + np.cos(dec) * np.cos(apex[1]) * np.cos(ra - apex[0])
    )


def exported(combined, folder):
    write_sdfits(CombinedSpectrum.of(combined), "", folder / "out.fits")
    return fits.getdata(folder / "out.fits", 1)[0]


def test_an_optical_heliocentric_velocity_is_converted_and_names_its_line(tmp_path):
    spectrum = fpsw.reduce(galaxy(tmp_path, 3992, "OPTI-HEL", 4046))
    in_lsrk = C * (1 - (1 - sun_towards(RA, DEC) / C) / (1 + 4046 / C))
    to_lsrk = spectrum.attrs["observation"]["lsrk_factor"]
    for combined, veldef, km_s in (
        (stack({"a": spectrum}), "RADI-LSR", in_lsrk),
        (average(spectrum), "RADI-OBS", C * (1 - (1 - in_lsrk / C) / to_lsrk)),
    ):
        row, (line,) = exported(combined, tmp_path), combined.attrs["lines"]
        assert (row["VELDEF"], row["RESTFREQ"]) == (veldef, pytest.approx(HI * 1e9, abs=1))
        assert row["VELOCITY"] / 1e3 == pytest.approx(km_s, abs=0.01)
        assert (line["name"], line["named_by"], line["origin"]) == ("HI", "tuning", "found")
        truth = C * (1 - (1 - 3992 / C) * to_lsrk)
        assert abs(line["velocity_km_s"] - truth) < 3 * line["velocity_err_km_s"] < 3


@pytest.mark.parametrize(
    ("km_s", "rest", "settings", "names"),
    [
        (0, HI * (1 - 3992 / C), {}, [None]),  # a sky frequency
        (0, HI, {}, [None]),  # HI at rest is not in the band
        (3992, 1.4204, {}, ["HI"]),
        (3992, 1.42, {}, ["HI"]),  # a round tuning, but the velocity holds
        (3992, HI, {"species": "OH"}, [None]),
        (3992, HI, {"redshift": 0.5}, [None]),
        (3992, HI, {"rest_frequency": 1.5}, [None]),
        (3992, HI, {"line_windows": [[1.400, 1.403]]}, ["HI"]),
        (3000, HI, {}, ["HI", None]),  # a limit where it was expected
    ],
)
def test_what_a_tuning_names(tmp_path, km_s, rest, settings, names):
    result = average(fpsw.reduce(galaxy(tmp_path, 3992, "RADI-OBS", km_s, rest), **settings))
    lines = result.attrs["lines"]
    assert [line["name"] for line in lines] == names
    assert all(line["rest_frequency_ghz"] == HI for line in lines if line["name"])
    assert [line["detected"] for line in lines] == [False] * (len(lines) - 1) + [True]
    if "rest_frequency" not in settings:  # named or not, it has a velocity on the file's
        found, factor = lines[-1], result.attrs["observation"]["lsrk_factor"]
        on_band = found["rest_frequency_ghz"] == pytest.approx(rest) and "redshift" not in found
        truth = C * (1 - HI * (1 - 3992 / C) * factor / found["rest_frequency_ghz"])
        assert abs(found["velocity_km_s"] - truth) < 3 * found["velocity_err_km_s"]
        assert found["name"] or on_band
    known = any(names) or "rest_frequency" in settings
    assert bool(exported(result, tmp_path)["RESTFREQ"]) == known


def test_a_limit_holds_a_broad_line_that_the_search_misses():
    """The same flux as if the user had declared it."""
    rest = 130.5 / seen_from_lmt(CO43) / (1 - 5000 / C)
    data = series(cycles=4, lines=(sky.Line(130.5, 0.004, 500.0),))
    told = average(fpsw.reduce(data, velocity=5000, species="OH", extra_lines={"X": rest}))
    tuned = average(fpsw.reduce(data.assign_attrs(velocity=5000, rest_frequency=rest)))
    (theirs,), (ours,) = told.attrs["lines"], tuned.attrs["lines"]
    assert ours["name"] == f"{rest:.9g} GHz" and not ours["detected"]
    assert ours["upper_limit_k_km_s"] == pytest.approx(theirs["upper_limit_k_km_s"], rel=0.05)


def test_the_api_reads_an_lmt_archive_and_one_setting_changes_the_system(tmp_path):
    archive = written(tmp_path, PS)
    with pytest.raises(fpsw.FpswError, match="Choose a scan with `obsnum`"):
        fpsw.reduce(archive)
    with pytest.raises(fpsw.FpswError, match="obsnum 5"):
        fpsw.reduce(archive, obsnum=5)
    usual, other = (
        fpsw.reduce(archive, obsnum=PS.obsnum, boards=1, **more).attrs
        for more in ({}, {"velocity_system": "OPTI-HEL"})
    )
    (line,), (again,) = (own["boards"]["1"]["lines"] for own in (usual, other))
    assert line["name"] == "CO(1-0)" and not any("obsnum" in own for own in usual["warnings"])
    assert abs(line["velocity_km_s"] - 40) < 3 * line["velocity_err_km_s"]
    assert (again["velocity_frame"], again["velocity_convention"]) == ("barycentric", "optical")
    radio = line["velocity_km_s"] - sun_towards(PS.ra, PS.dec)
    assert again["velocity_km_s"] == pytest.approx(radio / (1 - radio / C), abs=0.002)


def test_b4r_by_its_obsnum(pristine):
    observation = fpsw.reduce(pristine, obsnum=86890, boards=1).attrs["observation"]
    assert (observation["calnum"], observation["tunings"]) == (86889, [])


def test_without_a_position_velocities_are_marked_topocentric():
    data = series(cycles=4, lines=(sky.Line(130.0, 0.1, 200.0),)).drop_attrs(deep=False)
    attrs = fpsw.reduce(data, rest_frequency=130.5, velocity_system="barycentric").attrs
    (line,) = attrs["boards"]["1"]["lines"]
    assert line["velocity_frame"] == "topocentric"
    assert abs(line["velocity_km_s"] - C * 0.5 / 130.5) < 3 * line["velocity_err_km_s"]
    assert "frame_out_of_reach" in codes(attrs)


@pytest.mark.parametrize("text", ["", "galactic", "radio optical", "LSRK barycentric", 5])
def test_a_bad_velocity_system_names_the_cure(text):
    with pytest.raises(fpsw.FpswError, match="barycentric optical"):
        checked(Settings, {"velocity_system": text}, "here")


def test_each_observation_is_put_on_the_main_beam_scale_before_it_is_stacked():
    line = sky.Line(130.0, 0.2, 300.0)
    spectra = {
        name: fpsw.reduce(
            series(cycles=4, seed=seed, lines=(replace(line, peak=line.peak * efficiency),)),
            beam_efficiency=efficiency,
            rebin=100,
        )
        for seed, (name, efficiency) in enumerate({"a": 0.4, "b": 0.7}.items())
    }
    np.testing.assert_allclose(spectra["a"]["unbiased_mb"], spectra["a"]["unbiased"] / 0.4)
    assert "unbiased_mb" in fpsw.rebin(spectra["a"], 100)
    (own,) = stack(spectra).attrs["lines"]
    assert abs(own["flux_mb_k_km_s"] - 1.0645 * 0.2 * 300) < 3 * own["flux_err_mb_k_km_s"]
    spectra["b"].attrs["settings"]["beam_efficiency"] = None
    mixed = stack(spectra)
    assert "unbiased_mb" not in mixed and "scale_incomplete" in codes(mixed.attrs)
