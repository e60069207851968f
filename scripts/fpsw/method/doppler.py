"""The step from topocentric to LSRK frequency. Nothing is downloaded."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import C_KM_S


def lsrk_factor(unix_time: float, ra: float, dec: float, site: Sequence[float]) -> float:
    """LSRK over topocentric frequency. Angles are in degrees; `site` is lon, lat, height in m.

    The site's own motion is taken with UT1 = UTC and no polar motion, which costs under 1 m/s
    and needs no Earth-orientation table.
    """
    import erfa
    from astropy import units as u
    from astropy.coordinates import ICRS, LSRK, CartesianDifferential, get_body_barycentric_posvel
    from astropy.time import Time

    day = unix_time / 86400
    # TDB - UTC is about 69 s. Each second of error there moves the Earth's velocity by 6 mm/s.
    dynamical = Time(2440587.5, day + 69 / 86400, format="jd", scale="tdb")
    earth = get_body_barycentric_posvel("earth", dynamical, ephemeris="builtin")[1]
    longitude, latitude = np.radians(site[:2])
    turning = erfa.pvtob(longitude, latitude, site[2], 0, 0, 0, erfa.era00(2440587.5, day))["v"]
    turning = erfa.c2i00b(dynamical.jd1, dynamical.jd2).T @ turning / 1e3
    velocity = CartesianDifferential((earth.xyz.to_value("km/s") + turning) * u.km / u.s)

    toward = ICRS(ra * u.deg, dec * u.deg).cartesian
    observer = ICRS((toward * u.au).with_differentials(velocity)).transform_to(LSRK())
    approach = observer.velocity.d_xyz.to_value("km/s") @ toward.xyz.value / C_KM_S
    return float(np.sqrt((1 - approach) / (1 + approach)))
