"""The horizon's frame against astropy's."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from fpsw.readers import horizon

TIME = 1.51e9


@pytest.mark.parametrize("site", [(-67.7, -22.97, 4860.0), (-97.3, 18.99, 4640.0)])
@pytest.mark.parametrize(("azimuth", "elevation"), [(86, 83), (200, 35), (350, 50)])
def test_offsets_and_positions_are_astropys(site, azimuth, elevation):
    offset = np.array([[60.0, 0], [0, 60], [-30, 45]])
    with iers.conf.set_temp("auto_download", False):
        frame = AltAz(obstime=Time(TIME, format="unix"), location=EarthLocation(*site))
        centre = SkyCoord(azimuth, elevation, unit="deg", frame=frame)
        around = centre.spherical_offsets_by(*offset.T * u.arcsec)
        centre, around = (SkyCoord(own.icrs.ra, own.icrs.dec) for own in (centre, around))
    expected = np.column_stack([own.arcsec for own in centre.spherical_offsets_to(around)])
    found = horizon.position(azimuth, elevation, TIME, site)
    assert centre.separation(SkyCoord(*found, unit="deg")).arcsec < 14
    turned = horizon.onto_sky(offset, np.full(3, TIME), *found, site)
    np.testing.assert_allclose(turned, expected, atol=0.05)
