"""From the horizon's frame to the sky's. `site` is east longitude, latitude and height in m.

astropy's AltAz would fetch UT1, which a cluster's nodes often cannot. Here it is taken as UTC,
which moves a position by 14" at most.
"""

from collections.abc import Sequence

import erfa
import numpy as np

from fpsw.arrays import Floats
from fpsw.method.lines.doppler import UNIX_EPOCH
from fpsw.readers.positions import turned

# `erfa.ufunc` does not warn of years beyond its table of leap seconds, which do not matter here.
_NO_REFRACTION = (0.0, 0.0, 0.0, 0.0, 0.0, 1.0)  # polar motion, weather and wavelength


def onto_sky(offset: Floats, time: Floats, ra: float, dec: float, site: Sequence[float]) -> Floats:
    """Offsets (dump, 2) toward rising azimuth and elevation, both as angles on the sky, turned to
    east and north of J2000. `time` is in Unix s, and the source is at `ra` and `dec` degrees."""
    context = erfa.ufunc.apco13(*_observer(float(np.nanmedian(time)), site))[0]
    step = np.radians(dec) + np.array([0, 1e-6])
    (ra_now, ra_north), (dec_now, dec_north) = erfa.atciqz(np.radians(ra), step, context)
    precession = erfa.pas(ra_now, dec_now, ra_north, dec_north)
    with np.errstate(invalid="ignore"):
        hour_angle = erfa.era00(UNIX_EPOCH, time / erfa.DAYSEC) + np.radians(site[0]) - ra_now
        zenith = erfa.hd2pa(hour_angle, dec_now, np.radians(site[1])) - precession
    return turned(offset, zenith)


def position(
    azimuth: float, elevation: float, time: float, site: Sequence[float]
) -> tuple[float, float]:
    """RA and Dec of J2000. All are degrees; azimuth counts east from north."""
    place = erfa.ufunc.atoc13("A", *np.radians([azimuth, 90 - elevation]), *_observer(time, site))
    return float(np.degrees(place[0]) % 360), float(np.degrees(place[1]))


def _observer(time: float, site: Sequence[float]) -> tuple[float, ...]:
    return UNIX_EPOCH, time / erfa.DAYSEC, 0.0, *np.radians(site[:2]), site[2], *_NO_REFRACTION
