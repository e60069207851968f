"""The step from topocentric to LSRK frequency, by ERFA.

astropy's frames would fetch the Earth's orientation, which a cluster's nodes often cannot.
"""

from collections.abc import Sequence

import erfa
import numpy as np

from fpsw.arrays import C_KM_S, Floats

UNIX_EPOCH = 2440587.5  # Julian date
STEP = 600.0  # s; the Earth's turning changes the shift by 20 m/s at most
# The Sun's motion in LSRK, 20 km/s toward 18h +30 (B1900), along the axes of ICRS as in astropy.
SUN_KM_S = np.array([0.28999706839034606, -17.317264789717928, 10.00141199546947])


def lsrk_factor(unix_time: float, ra: float, dec: float, site: Sequence[float]) -> float:
    """LSRK over topocentric frequency. Angles are in degrees; `site` is lon, lat, height in m.

    The site's own motion is taken with UT1 = UTC and no polar motion, which costs under 1 m/s
    and needs no Earth-orientation table.
    """
    day = unix_time / erfa.DAYSEC
    # TDB - UTC is about 69 s. Each second of error there moves the Earth's velocity by 6 mm/s.
    dynamical = UNIX_EPOCH, day + 69 / erfa.DAYSEC
    earth = erfa.epv00(*dynamical)[1]["v"] * erfa.DAU / erfa.DAYSEC
    longitude, latitude = np.radians(site[:2])
    turning = erfa.pvtob(longitude, latitude, site[2], 0, 0, 0, erfa.era00(UNIX_EPOCH, day))["v"]
    velocity = (earth + erfa.c2i00b(*dynamical).T @ turning) / 1e3 + SUN_KM_S
    approach = velocity @ erfa.s2c(*np.radians([ra, dec])) / C_KM_S
    return float(np.sqrt((1 - approach) / (1 + approach)))


def common_shift(
    times: Floats, weights: Floats, ra: float, dec: float, site: Sequence[float]
) -> tuple[float, float]:
    """The time at which `lsrk_factor` is its weighted mean over `times`, and its span, km/s."""
    from scipy.optimize import brentq  # late: planning does not need scipy

    def factor(time: float) -> float:
        return lsrk_factor(time, ra, dec, site)

    knots = np.append(
        times[np.unique(times // STEP, return_index=True)[1]], [times.min(), times.max()]
    )
    knots = np.unique(knots)
    factors = np.array([factor(knot) for knot in knots])
    low, high = factors.min(), factors.max()
    mean = np.average(np.interp(times, knots, factors), weights=weights).clip(low, high)
    ends = knots[factors.argmin()], knots[factors.argmax()]
    return brentq(lambda time: factor(time) - mean, *ends, xtol=1), float((high - low) * C_KM_S)


def elevation(times: Floats, ra: float, dec: float, site: Sequence[float]) -> Floats:
    """In degrees, good to about half of one."""
    hour_angle = erfa.era00(UNIX_EPOCH, times / erfa.DAYSEC) + np.radians(site[0] - ra)
    return np.degrees(erfa.hd2ae(hour_angle, np.radians(dec), np.radians(site[1]))[1])
