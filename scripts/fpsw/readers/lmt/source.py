"""Where an LMT log says that the source is, and how it moves, whichever the receiver."""

import math
from typing import Any

import numpy as np

from fpsw.arrays import Floats
from fpsw.findings import lmt
from fpsw.findings.record import Finding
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


def read_source(log: Any) -> tuple[_Place | None, float | None, list[Finding]]:
    """RA and Dec of J2000, km/s in the LSR, and any findings, from a log that is `opened`."""
    place, doubted = _from_header(log)
    header, findings = [f"{name} {_shown(number(log, _SOURCE + name))}" for name in doubted], []
    if doubted and (tracked := _tracked(log)):
        if place is None or _arcsec_between(place, tracked) > SAME_PLACE:
            ra_deg, dec_deg = tracked
            findings.append(lmt.POSITION_TRACKED(header=header, ra_deg=ra_deg, dec_deg=dec_deg))
        place = tracked
    elif doubted and place:
        findings.append(lmt.POSITION_UNCONFIRMED(header=header, ra_deg=place[0], dec_deg=place[1]))
    elif doubted:
        findings.append(lmt.POSITION_NOT_LOGGED(header=header))

    velocity, system = number(log, _SOURCE + "Velocity"), number(log, _SOURCE + "VelSys") or LSR
    if velocity is not None and system == BARYCENTRIC and place:
        from fpsw.method.lines.doppler import SUN_KM_S  # late: it imports erfa

        velocity += float(SUN_KM_S @ _direction(place))
    elif velocity is not None and system != LSR:
        findings.append(lmt.VELOCITY_NOT_LSR(km_s=velocity, system=system))
        velocity = None
    return place, velocity, findings


def _from_header(log: Any) -> tuple[_Place | None, list[str]]:
    """The position in J2000, and the variables that put it in doubt unless it was given so."""
    system = number(log, _SOURCE + "CoordSys") or EQUATORIAL
    if number(log, _SOURCE + "Planet"):
        return None, ["Planet"]
    if system == GALACTIC:
        given = _place(number(log, _SOURCE + "L"), number(log, _SOURCE + "B"))
        return given and j2000.from_galactic(*given), ["CoordSys", "L", "B"]
    if system not in (EQUATORIAL, PERHAPS_EQUATORIAL):
        return None, ["CoordSys"]

    given = _place(number(log, _SOURCE + "Ra"), number(log, _SOURCE + "Dec"))
    epoch = number(log, _SOURCE + "Epoch")
    if given is None:
        return None, ["Ra", "Dec"]
    if epoch is None or epoch == 2000:
        return given, ["CoordSys"] if system == PERHAPS_EQUATORIAL else []
    is_year = EPOCHS[0] <= epoch <= EPOCHS[1]
    return j2000.from_equinox(*given, epoch) if is_year else given, ["Epoch"]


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


def _shown(value: float | None) -> str:
    return "blank" if value is None else f"{value:g}"
