"""Positions in other systems, as RA and Dec of J2000. All angles are degrees."""

FIRST_JULIAN_EQUINOX = 1984  # earlier ones are Besselian, and FK4's


def from_galactic(longitude: float, latitude: float) -> tuple[float, float]:
    return _converted(longitude, latitude, "galactic", None)


def from_equinox(
    ra: float, dec: float, equinox: float | None, system: str = ""
) -> tuple[float, float]:
    """`system` is as FITS's RADESYS. Where one of the two is not given, the other decides."""
    if system.startswith("FK4") or (not system and equinox and equinox < FIRST_JULIAN_EQUINOX):
        return _converted(ra, dec, "fk4", f"B{equinox or 1950}")
    if system == "ICRS" or equinox in (None, 2000):
        return ra % 360, dec
    return _converted(ra, dec, "fk5", f"J{equinox}")


def _converted(lon: float, lat: float, frame: str, equinox: str | None) -> tuple[float, float]:
    from astropy.coordinates import FK5, SkyCoord  # late: most positions are J2000 already

    given = SkyCoord(lon, lat, unit="deg", frame=frame, equinox=equinox)
    place = given.transform_to(FK5(equinox="J2000"))
    return float(place.ra.deg), float(place.dec.deg)
