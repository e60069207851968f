"""Where the source is, and how the observatory moves towards it."""

from collections.abc import Callable, Sequence

import numpy as np

from fpsw.arrays import C_KM_S, Floats
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers import j2000
from fpsw.readers.gbt.rows import Rows, pointed_at

SITE = (-79.83983, 38.43312, 824.6)  # longitude, latitude, m
EPHEMERIS_STEP = 600.0  # s; a straight line between these is right to 0.1 m/s
_TOPOCENTRIC = ("OBS", "TOP")


def site(row: np.void) -> tuple[float, float, float]:
    given = float(row["SITELONG"]), float(row["SITELAT"]), float(row["SITEELEV"])
    return given if np.isfinite(given).all() and any(given) else SITE


def target(on: Rows) -> tuple[float, float]:
    """Degrees in the scan's own system, from rows on the source."""
    lon, lat = finite_median(on["TRGTLONG"]), finite_median(on["TRGTLAT"])
    return (lon, lat) if abs(lon) + abs(lat) > 0 else pointed_at(on)


def position(place: Sequence[float], row: np.void) -> tuple[float, float] | None:
    """RA and Dec, J2000 degrees, of a place in the row's own system. None if that is horizontal."""
    lon, lat = place
    kind, system, equinox = row["CTYPE2"].upper(), row["RADESYS"].upper(), float(row["EQUINOX"])
    if not (np.isfinite(lon) and abs(lat) <= 90 and kind.startswith(("RA", "GLON"))):
        return None
    if kind.startswith("GLON"):
        return j2000.from_galactic(lon, lat)
    if system == "GAPPT":  # of date, to half an arcminute
        equinox = 1970 + row["TIME"] / (365.25 * 86400)
    return j2000.from_equinox(lon, lat, equinox if equinox > 0 else None, system)


def inertial_factor(
    on: Rows, place: tuple[float, float] | None, span: tuple[float, float]
) -> Callable[[Rows], Floats]:
    """For rows within `span`: their frequency in a frame at rest, over the topocentric one."""
    tracked = not on["VELDEF"][0].upper().endswith(_TOPOCENTRIC)
    if tracked and np.isfinite(on["VFRAME"]).all() and on["VFRAME"].any():

        def from_file(rows: Rows) -> Floats:
            beta = rows["VFRAME"] / (C_KM_S * 1e3)
            return np.sqrt((1 + beta) / (1 - beta))

        return from_file
    if place is None or not span[0] > 0:
        return lambda rows: np.ones(len(rows))
    times = np.linspace(*span, 2 + int(min((span[1] - span[0]) / EPHEMERIS_STEP, 200)))
    factors = [lsrk_factor(time, *place, site(on[0])) for time in times]
    return lambda rows: np.interp(rows["TIME"], times, factors)
