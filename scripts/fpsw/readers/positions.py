"""Where a telescope pointed, by the longitude and latitude of each dump."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpsw.arrays import Floats

AIMED = 0.25  # of a beam, at which a point source has lost a sixth


def separation(one: Sequence[Any], other: Sequence[float]) -> Floats:
    """Degrees between nearby (longitude, latitude). The first may hold arrays."""
    return np.asarray(np.hypot(*_east_and_north(one, other)))


def offsets(places: Sequence[Floats], origin: Sequence[float]) -> Floats:
    """(dump, 2): arcsec east and north of a nearby origin, from (longitude, latitude) degrees."""
    return 3600 * np.column_stack(_east_and_north(places, origin))


def projected(place: Floats, origin: Floats) -> Floats:
    """Degrees (dump, 2) on the plane that touches the sky at `origin`, from those on the sky."""
    along, lat, centre = map(
        np.radians, (place[:, 0] - origin[..., 0], place[:, 1], origin[..., 1])
    )
    north = np.sin(lat) * np.cos(centre) - np.cos(lat) * np.sin(centre) * np.cos(along)
    return np.degrees(np.column_stack([np.cos(lat) * np.sin(along), north]))


def turned(offset: Floats, angle: Floats) -> Floats:
    """(azimuth, elevation) to (east, north). It is a reflection, and so also the way back."""
    x, y, cos, sin = *offset.T, np.cos(angle), np.sin(angle)
    return np.column_stack([y * sin - x * cos, y * cos + x * sin])


def usual_place(longitude: Floats, latitude: Floats) -> tuple[float, float]:
    """The median, in degrees. NaN if none is known."""
    if not (known := np.isfinite(longitude + latitude)).any():
        return np.nan, np.nan
    around = np.median(np.unwrap(longitude[known], period=360)) % 360
    return float(around), float(np.median(latitude[known]))


def _east_and_north(one: Sequence[Any], other: Sequence[float]) -> tuple[Any, Any]:
    east = ((one[0] - other[0] + 180) % 360 - 180) * math.cos(math.radians(other[1]))
    return east, one[1] - other[1]
