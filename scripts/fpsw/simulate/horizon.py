"""A source as the LMT sees it, by astropy: another route than the readers take."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fpsw.arrays import Floats

STEP = 20.0  # s between the moments that are worked out


@dataclass(frozen=True)
class Horizon:
    """At each of some moments."""

    azimuth: Floats  # radians
    elevation: Floats
    axes: Floats  # (moment, 2, 2): east and north, of a step in azimuth and of one in elevation

    @classmethod
    def of(cls, ra: float, dec: float, start: datetime, time: Floats) -> "Horizon":
        """`time` is in seconds from `start`."""
        from astropy import units as u
        from astropy.coordinates import AltAz, EarthLocation, SkyCoord
        from astropy.time import Time
        from astropy.utils import iers

        knots = np.arange(time.min(), time.max() + 2 * STEP, STEP)
        source = SkyCoord(ra * u.deg, dec * u.deg)
        site = EarthLocation.from_geodetic(-97.314612 * u.deg, 18.986072 * u.deg, 4640 * u.m)
        with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
            seen = source.transform_to(AltAz(obstime=Time(start) + knots * u.s, location=site))
            steps = [seen.directional_offset_by(way * u.deg, 1 * u.arcsec).icrs for way in (90, 0)]
        places = (SkyCoord(step.ra, step.dec) for step in steps)
        axes = [own.arcsec for place in places for own in source.spherical_offsets_to(place)]
        series = (np.unwrap(seen.az.rad), seen.alt.rad, *axes)
        azimuth, elevation, *rest = (np.interp(time, knots, own) for own in series)
        return cls(azimuth, elevation, np.column_stack(rest).reshape(-1, 2, 2))

    @property
    def parallactic_angle(self) -> Floats:
        return np.arctan2(self.axes[:, 1, 0], self.axes[:, 1, 1])

    def to_sky(self, offset: Floats) -> Floats:
        return np.asarray(np.einsum("ti,tij->tj", offset, self.axes))

    def from_sky(self, offset: Floats) -> Floats:
        return np.asarray(np.einsum("tj,tij->ti", offset, self.axes))
