"""Where an LMT log says that the source is, and how it moves, whichever the receiver."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import Floats
from fpsw.readers import j2000
from fpsw.readers.lmt.values import number

# Header.Source.CoordSys. A real log has 0 for RA and Dec; the LMT's reader takes 1 for them too.
EQUATORIAL, PERHAPS_EQUATORIAL, GALACTIC = 0, 1, 2
LSR, BARYCENTRIC = 0, 1  # Header.Source.VelSys
EPOCHS = (1850, 2100)
SAME_PLACE = 5.0  # arcsec
_SOURCE = "Header.Source."
_TRACKED = ("Data.TelescopeBackend.SourceRa2000", "Data.TelescopeBackend.SourceDec2000")
_Place = tuple[float, float]  # degrees


@dataclass(frozen=True)
class Source:
    ra: float | None  # degrees, J2000
    dec: float | None
    velocity: float | None  # km/s, LSR
    findings: list[str]


def read_source(log: Any) -> Source:
    """`log` is an open netCDF4.Dataset that does not mask."""
    place, doubt = _from_header(log)
    findings = []
    if doubt and (tracked := _tracked(log)):
        if place is None or _arcsec_between(place, tracked) > SAME_PLACE:
            findings.append(
                f"{doubt}. The J2000 position that the log records during the scan is used: "
                f"{_worded(tracked)}."
            )
        place = tracked
    elif doubt and place:
        findings.append(
            f"{doubt}. The position is taken to be {_worded(place)} (J2000), which nothing else "
            "in the log confirms. Check it: LSRK frequencies depend on it."
        )
    elif doubt:
        findings.append(f"{doubt}. The position is unknown, so frequencies stay topocentric.")

    velocity, system = number(log, _SOURCE + "Velocity"), number(log, _SOURCE + "VelSys") or LSR
    if velocity is not None and system == BARYCENTRIC and place:
        from fpsw.method.lines.doppler import SUN_KM_S  # late: it imports erfa

        velocity += float(SUN_KM_S @ _direction(place))
    elif velocity is not None and system != LSR:
        findings.append(
            f"The log's source velocity, {velocity:g} km/s with {_SOURCE}VelSys {system:g}, "
            "cannot be put in the LSR, and is not used. Set `velocity`."
        )
        velocity = None
    ra, dec = place or (None, None)
    return Source(ra, dec, velocity, findings)


def _from_header(log: Any) -> tuple[_Place | None, str | None]:
    """The position in J2000, and what is in doubt unless it was given so."""
    system = number(log, _SOURCE + "CoordSys") or EQUATORIAL
    if planet := number(log, _SOURCE + "Planet"):
        return None, f"The log's source is a planet ({_SOURCE}Planet {planet:g})"
    if system == GALACTIC:
        given = _place(number(log, _SOURCE + "L"), number(log, _SOURCE + "B"))
        doubt = f"The log's source is in Galactic coordinates ({_SOURCE}CoordSys {system:g})"
        if given is None:
            return None, f"{doubt}, but its L and B are blank or impossible"
        return j2000.from_galactic(*given), doubt
    unknown = f"The log's coordinate system is unknown ({_SOURCE}CoordSys {system:g})"
    if system not in (EQUATORIAL, PERHAPS_EQUATORIAL):
        return None, unknown

    given = _place(number(log, _SOURCE + "Ra"), number(log, _SOURCE + "Dec"))
    epoch = number(log, _SOURCE + "Epoch")
    if given is None:
        return None, f"The log's {_SOURCE}Ra and Dec are blank or impossible"
    if epoch is None or epoch == 2000:
        return given, unknown if system == PERHAPS_EQUATORIAL else None
    if not EPOCHS[0] <= epoch <= EPOCHS[1]:
        return given, f"The log's epoch is no year ({_SOURCE}Epoch {epoch:g})"
    return j2000.from_equinox(*given, epoch), f"The log's source is of epoch {epoch:g}"


def _tracked(log: Any) -> _Place | None:
    return _place(*(number(log, name) for name in _TRACKED))


def _place(longitude: float | None, latitude: float | None) -> _Place | None:
    """From radians. The log has zeros for the systems that are not in use."""
    if longitude is None or latitude is None or longitude == latitude == 0:
        return None
    if abs(longitude) > 2 * math.pi or abs(latitude) > math.pi / 2:
        return None
    return math.degrees(longitude) % 360, math.degrees(latitude)


def _direction(place: _Place) -> Floats:
    ra, dec = np.radians(place)
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _arcsec_between(first: _Place, second: _Place) -> float:
    return 3600 * math.degrees(np.linalg.norm(_direction(first) - _direction(second)))


def _worded(place: _Place) -> str:
    return f"RA {place[0]:.4f}°, Dec {place[1]:+.4f}°"
