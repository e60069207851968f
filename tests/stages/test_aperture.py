"""The flux in an aperture, against the simulator's closed form."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

import aperture_trials as trials
import fpsw
from cloud_trials import routed
from fpsw.method.maps.gridding import Pixels
from fpsw.simulate.clumps import EVERYWHERE, Clump
from fpsw.simulate.wares_scenarios import SEQUOIA_PS
from helpers import codes, rms
from map_spectra import SMALL

CLUMP, GAIN = Clump(-16, 20, 8, 60, 0, 6), 2.8
SCENARIO = replace(SMALL, clumps=(CLUMP,), banks=SEQUOIA_PS.banks)
K_KM_S = CLUMP.peak * CLUMP.fwhm * np.sqrt(np.pi / np.log(16))


@pytest.fixture(scope="module", params=["equatorial", "galactic"])
def cube(request):
    """Of two bands, whose beams differ."""
    wide = routed(SCENARIO, size=110, speed=50.0)
    return trials.cube_of(
        wide, (1, 5), jy_per_k=GAIN, cube_axes=request.param, species=["CO", "HCN"]
    )


def test_the_total_is_the_clumps_in_every_band(cube):
    spectrum = fpsw.aperture(cube, 27, (CLUMP.east, CLUMP.north))
    table, area = fpsw.lines(spectrum), np.pi / np.log(16) * CLUMP.size**2
    assert list(table["band"]) == [1, 2]
    np.testing.assert_allclose(table["total_flux_k_km_s_arcsec2"], K_KM_S * area, rtol=0.05)
    wavelength = 0.299792458 / table["rest_frequency_ghz"].data
    beam = np.degrees(1.15 * wavelength / 50) * 3600
    jy_km_s = GAIN * K_KM_S * (CLUMP.size / beam) ** 2
    np.testing.assert_allclose(table["flux_jy_km_s"], jy_km_s, rtol=0.05)
    binned = fpsw.rebin(spectrum, 5)
    summed = (binned["unbiased_jy"] * binned["width"] / binned["frequency"]).sum() * 299792.458
    assert summed == pytest.approx(jy_km_s.sum(), rel=0.1)


def test_a_position_is_its_offset(cube):
    east, north = CLUMP.east * units.arcsec, CLUMP.north * units.arcsec
    place = SkyCoord(SMALL.ra, SMALL.dec, unit="deg", frame="fk5").spherical_offsets_by(east, north)
    by_offset = fpsw.aperture(cube, 6, (east, north))["unbiased"]
    for position in (place.galactic, (place.ra.deg, place.dec.deg)):
        given = fpsw.aperture(cube, 0.1 * units.arcmin, position=position)["unbiased"]
        np.testing.assert_allclose(given, by_offset, atol=0.01 * by_offset.max().item())


def test_a_circle_beyond_the_map_says_so_and_bad_ones_are_refused(cube):
    assert "aperture_beyond_map" in codes(fpsw.aperture(cube, 500).attrs)
    assert "aperture_beyond_map" not in codes(fpsw.aperture(cube, 10).attrs)
    cases = [{"radius": own} for own in (0, -5, 0.003, np.nan, "wide", None, [5, 6], 3 * units.K)]
    cases += [{"offset": own} for own in ((900, 0), 5, (1, 2, 3))]
    cases += [{"position": own} for own in ((0, 0), (27.258333, 28.3675), "M82", (0, 99))]
    for keys in (*cases, {"offset": (0, 0), "position": (SMALL.ra, SMALL.dec)}):
        with pytest.raises(fpsw.FpswError, match="Give"):
            fpsw.aperture(cube, **{"radius": 10} | keys)


def test_a_wide_circle_has_the_noise_of_few_references():
    """Its channels would scatter by twice their errors, if the pixels shared only their dumps."""
    uniform = replace(
        SMALL, channels=1024, bandwidth=0.4, clumps=(Clump(0, 0, EVERYWHERE, 1, 0, 6),)
    )
    cube = trials.cube_of(routed(uniform, rows_between=0), reference="plain")
    for radius in (6, 25, 300):
        spectrum = fpsw.aperture(cube, radius)
        pulls = (spectrum["unbiased"] / spectrum["unbiased_err"])[spectrum["line_mask"] == 0]
        assert rms(pulls.values) == pytest.approx(1, abs=0.1)


def test_a_line_that_one_tile_lacks_takes_no_pixels_from_the_others():
    """The second tile is tuned 30 km/s higher, so that only the first has the second clump."""
    sky = Clump(0, 0, EVERYWHERE, 3, 0, 6), Clump(0, 0, EVERYWHERE, 3, -42, 4)
    first = replace(SMALL, clumps=sky)
    moved = tuple(replace(own, velocity=own.velocity - 30) for own in sky)
    second = routed(replace(first, seed=1, velocity=70.0, clumps=moved), middle=(60.0, 0.0))
    rest_ghz = SMALL.banks[0].rest  # the second clump is at -2 km/s
    mosaic = fpsw.combine(trials.cube_of(own, velocity=40.0) for own in (first, second))
    assert fpsw.lines(fpsw.aperture(mosaic, 10, (-20, 0)))["window_high_ghz"].max() > rest_ghz
    wide = fpsw.aperture(mosaic, 40, (25, 0))
    line = fpsw.lines(wide)[0]
    assert wide.attrs["aperture"]["bands"][0]["covered"] > 0.9
    assert line["flux_k_km_s"] == pytest.approx(3 * 6 * np.sqrt(np.pi / np.log(16)), rel=0.05)


@given(st.floats(1.0, 30.0), st.floats(-1.0, 1.0), st.floats(-1.0, 1.0))
def test_the_shares_of_pixels_make_up_the_circle(radius, row, column):
    pixels = Pixels.around(np.array([[-40.0, -40.0], [40.0, 40.0]]), 2.0)
    shares = pixels.within((20 + row, 20 + column), radius)
    assert shares.sum() * 4 == pytest.approx(np.pi * radius**2, rel=0.01)


@pytest.mark.long
def test_the_errors_of_fluxes_hold_at_every_radius():
    pulls = np.array([scores[..., 1] for scores in trials.trials(12).values()])
    assert (pulls**2).mean(axis=(0, 1)) ** 0.5 == pytest.approx(1, abs=0.3)
