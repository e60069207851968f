"""Where the source and the telescope are, and the frame of the frequencies."""

import re
from typing import Literal

import numpy as np

from fpsw.findings.neutral import (
    ANGLES_MAY_BE_RADIANS,
    COORDINATE_ALONE,
    FRAME_ASSUMED,
    SITE_AT_SEA,
)
from fpsw.readers import j2000
from fpsw.readers.neutral.cf.dataset import CfDataset, degrees, is_sexagesimal, number
from fpsw.readers.neutral.cf.field import Field, folded

FRAME_NAMES = ("frame", "specsys", "spectral_frame", "frequency_frame")
Frame = Literal["topocentric", "lsrk"]
_FRAMES: dict[str, Frame] = {
    **dict.fromkeys(("topocentric", "topocent", "topo", "top", "obs"), "topocentric"),
    **dict.fromkeys(("lsrk", "lsr"), "lsrk"),
}
HEIGHTS = (-500.0, 50_000.0)  # m, from the Dead Sea to a balloon


def frame(data: CfDataset) -> Frame:
    said = data.words(*FRAME_NAMES)
    for name, text in data.words("ctype", "ctype1").items():
        if kind := re.fullmatch(r"(?:FREQ|VELO|FELO)-(LS.|OBS|TOP|HEL|BAR|GEO)", text.upper()):
            said[name] = kind[1]
    # VELDEF is the frame of the source's velocity, and only in some files the axis's too.
    velocities = data.text("veldef")
    if not said and re.search(r"-(?!OBS|TOP)", velocities.upper()):
        data.findings.append(FRAME_ASSUMED(veldef=velocities))
    frames = {name: _FRAMES.get(folded(text)) for name, text in said.items()}
    for name, known in frames.items():
        if known is None:
            raise data.fault(
                f"the attribute `{name}` must be topocentric or LSRK, not {said[name]}. Shift the "
                "axis to either."
            )
    if len(set(frames.values())) > 1:
        raise data.fault(f"the attributes `{'` and `'.join(frames)}` disagree. Keep one of them.")
    return next(iter(frames.values()), None) or "topocentric"


def position(data: CfDataset) -> tuple[float, float] | None:
    """RA and Dec, J2000 degrees."""
    ra, dec = data.attribute("ra", "right_ascension"), data.attribute("dec", "declination")
    is_galactic = not (ra or dec)
    if is_galactic:
        ra, dec = data.attribute("glon"), data.attribute("glat")
    place = _angles(data, ra, dec, "deg" if is_galactic else "hourangle")
    if not (place and ra and dec):
        return None
    if _may_be_radians(ra, dec, place):
        data.findings.append(ANGLES_MAY_BE_RADIANS(longitude=ra.name, latitude=dec.name))
    if is_galactic:
        return j2000.from_galactic(*place)
    return j2000.from_equinox(*place, *_system(data))


def site(data: CfDataset) -> tuple[float, float, float] | None:
    """East longitude and latitude in degrees, and height in m."""
    east = data.attribute("site_longitude", "sitelong", "site_lon", "obsgeo-l")
    north = data.attribute("site_latitude", "sitelat", "obsgeo-b")
    place = _angles(data, east, north, "deg")
    if not (place and east and north):
        return None
    if not any(place):
        data.findings.append(SITE_AT_SEA(longitude=east.name, latitude=north.name))
    elif _may_be_radians(east, north, place):
        raise east.fault(
            f"and `{north.name}` are at sea if they are degrees. If they are radians, say so, as "
            'in "-1.698 rad".'
        )
    above = data.attribute("site_height", "siteelev", "site_elevation", "obsgeo-h")
    # Any height on Earth changes the shift by under 1 m/s.
    height = float(np.nan_to_num(number(above, "m"))) if above else 0.0
    if above and not HEIGHTS[0] <= height <= HEIGHTS[1]:
        raise above.fault(f"would be {height:g} m. Give the height above sea level, in metres.")
    return *place, height


def _angles(
    data: CfDataset, longitude: Field | None, latitude: Field | None, sexagesimal: str
) -> tuple[float, float] | None:
    if not (longitude and latitude):
        if lone := longitude or latitude:
            data.findings.append(COORDINATE_ALONE(name=lone.name))
        return None
    around, up = degrees(longitude, sexagesimal), degrees(latitude)
    for field, angle, limit in ((longitude, around, 360), (latitude, up, 90)):
        if abs(angle) > limit:
            raise field.fault(
                f"would be {angle:g} degrees, which cannot be. Give it in degrees or with its "
                f"unit, and see that `{longitude.name}` and `{latitude.name}` are not swapped."
            )
    return (around, up) if np.isfinite(around + up) else None


def _may_be_radians(longitude: Field, latitude: Field, place: tuple[float, float]) -> bool:
    is_declared = all(own.units or is_sexagesimal(own) for own in (longitude, latitude))
    return not is_declared and abs(place[0]) <= 2 * np.pi and abs(place[1]) <= np.pi / 2


def _system(data: CfDataset) -> tuple[float | None, str]:
    """The equinox and RADESYS, as far as they are given."""
    system = data.text("radesys", "radecsys", "coordinate_system").lower()
    equinox = data.text("equinox")
    # `epoch` is the old word for it, but may also be the date of the observation.
    if not equinox and re.fullmatch(r"[BJ].*|1950\.?0*", data.text("epoch")):
        equinox = data.text("epoch")
    if re.fullmatch(r"[bj]\d{4}", system):
        system, equinox = "", equinox or system
    year = re.fullmatch(r"[BJ]?((?:18|19|20)\d\d(?:\.\d*)?)", equinox, re.IGNORECASE)
    if equinox and not year:
        raise data.fault(f"`equinox` is {equinox}. Give a year, such as J2000 or B1950.")
    if system not in ("", "icrs", "fk5", "fk4"):
        raise data.fault(f"`radesys` is {system}. Give `ra` and `dec` in ICRS, FK5 or FK4.")
    return float(year[1]) if year else None, system.upper()
