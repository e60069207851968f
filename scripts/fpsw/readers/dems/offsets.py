"""Where a DEMS's source is, and each dump's offset from it."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.findings import deshima
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers import horizon, j2000
from fpsw.readers.dems.record import Record
from fpsw.readers.positions import projected

HORIZONTAL = ("ALTAZ", "AZEL")
EQUATORIAL = ("FK5", "ICRS", "RADEC", "J2000")
NEAR_ZERO = 1.0  # degrees, within which `lon` and `lat` may be offsets
LEAST_SCAN = 20 / 3600  # degrees rms, about a beam


@dataclass(frozen=True)
class SourceOffsets:
    position: tuple[float, float] | None  # RA and Dec, J2000 degrees
    offset: Floats  # (dump, 2), arcsec; east and north, if that can be told
    caveats: list[Finding]  # that matter only if the offsets are used


def place(record: Record, observing: Bools) -> SourceOffsets:
    frame = str(record.labels("frame")[0])
    lon, lat, lon_origin, lat_origin = (
        record.numbers(name, "time", "deg") for name in ("lon", "lat", "lon_origin", "lat_origin")
    )
    origin = np.column_stack([lon_origin, lat_origin])
    has_origin = np.isfinite(origin).all(axis=1) & origin.any(axis=1)
    caveats: list[Finding] = []
    offset = np.column_stack([lon, lat])
    if has_origin.any():
        apart = projected(offset, origin)
        as_given, from_origin = (finite_median(np.hypot(*own.T)) for own in (offset, apart))
        if not as_given <= np.fmin(NEAR_ZERO, from_origin):
            offset = apart
        elif frame in HORIZONTAL and record.text("d2_demerge_version"):
            offset = _as_angles(offset, observing, float(np.nanmedian(lat_origin)), caveats)
    offset = offset * 3600

    position = _position(record, frame, origin, has_origin, caveats)
    if position is None:
        record.findings.append(deshima.ORIGIN_UNKNOWN())
    if position and record.site and frame in HORIZONTAL:
        offset = horizon.onto_sky(offset, record.time, *position, record.site)
    elif frame not in EQUATORIAL:
        caveats.append(deshima.OFFSETS_NOT_TURNED())
    return SourceOffsets(position, offset, caveats)


def _position(
    record: Record, frame: str, origin: Floats, known: Bools, caveats: list[Finding]
) -> tuple[float, float] | None:
    if not known.any():
        return None
    middle = np.flatnonzero(known)[known.sum() // 2]
    lon, lat = origin[middle].tolist()
    if frame in EQUATORIAL:
        return lon % 360, lat
    if frame == "GALACTIC":
        return j2000.from_galactic(lon, lat)
    if frame not in HORIZONTAL or not (record.site and record.start):
        return None
    caveats += [deshima.ORIGIN_ROUGH()] * (not np.ptp(origin[known], axis=0).any())
    return horizon.position(lon, lat, float(record.time[middle]), record.site)


def _as_angles(
    offset: Floats, observing: Bools, elevation: float, caveats: list[Finding]
) -> Floats:
    """Early versions of demerge wrote a difference in azimuth, and no attribute says if one did.
    It shows as a pattern that is stretched by 1 / cos(elevation), unless so little would be left
    of it that it could be no scan."""
    known = offset[observing & np.isfinite(offset).all(axis=1)]
    across, up = known.std(axis=0) if len(known) else (0.0, 0.0)
    shrink = np.cos(np.radians(elevation))
    is_azimuth = across * np.sqrt(shrink) > up and not across * shrink < LEAST_SCAN < across / 1.5
    caveats.append(deshima.LON_TAKEN_AS_AZIMUTH() if is_azimuth else deshima.LON_TAKEN_AS_ANGLE())
    return offset * [shrink if is_azimuth else 1.0, 1.0]
