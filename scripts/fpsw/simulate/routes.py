"""What the simulated LMT does while it records on the move, and the log that it writes of it."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.simulate import patterns
from fpsw.simulate.horizon import Horizon
from fpsw.simulate.patterns import Pattern

ARCSEC = np.radians(1 / 3600)
JITTER = 0.3  # arcsec, of the log's offsets
REFERENCE = (300.0, 0.0)  # arcsec from a map's centre
REFERENCE_SECONDS, REFERENCE_MOVE = 5.0, 3.0  # before a map, and again after it


@dataclass(frozen=True)
class Route:
    program: Literal["Map", "Lissajous", "Ps"] = "Map"
    frame: Literal["Az", "Ra"] = "Az"  # along whose axes the pattern lies
    size: float = 110.0  # arcsec: a map's side, or the throw
    speed: float = 15.0  # arcsec a second, along a row
    dump: float = 0.2  # s, of B4R in a raster
    seconds: float = 120.0  # of a Lissajous figure
    cycles: int = 30  # of a Ps scan
    reference: bool = False  # of a map
    # Points: arcsec east and north, and the share of the scenario's spectrum that each has.
    sources: tuple[tuple[float, float, float], ...] = ((0.0, 0.0, 1.0),)
    beam: float = 1.15  # wavelengths over the dish's diameter

    @cached_property
    def pattern(self) -> Pattern:
        """Each point is ON or REF. On the way it keeps the state of the position that was left."""
        if self.program == "Ps":
            own = patterns.switching(self.cycles, throw=self.size)
            assert own.state is not None
            left = np.maximum.accumulate(np.arange(len(own.state)) * (own.state != "SLEW"))
            return Pattern(own.time, own.offset, own.exposure, own.state[left])
        if self.program == "Map":
            own = patterns.raster(self.size, self.speed, self.dump)
        else:
            own = patterns.lissajous(self.size, self.seconds)
        stay = np.arange(0, REFERENCE_SECONDS * self.reference, own.exposure)
        lead = (REFERENCE_SECONDS + REFERENCE_MOVE) * self.reference
        there = np.tile(REFERENCE, (len(stay), 1))
        return Pattern(
            np.concatenate([stay, lead + own.time, lead + own.time[-1] + REFERENCE_MOVE + stay]),
            np.concatenate([there, own.offset, there]),
            own.exposure,
            np.repeat(["REF", "ON", "REF"], [len(stay), len(own.time), len(stay)]),
        )

    @property
    def end(self) -> float:
        return float(self.pattern.time[-1]) + self.pattern.exposure

    @property
    def header(self) -> dict[str, str | float]:
        if self.program == "Ps":
            return {}
        sides: dict[str, str | float] = {
            f"{self.program}.{axis}Length": self.size * ARCSEC for axis in "XY"
        }
        return sides | ({"Map.MapCoord": self.frame} if self.program == "Map" else {})

    def flown(self, ra: float, dec: float, start: datetime, time: Floats) -> "Flight":
        own, horizon = self.pattern, Horizon.of(ra, dec, start, time)
        middle = own.time + own.exposure / 2
        offset = np.column_stack([np.interp(time, middle, axis) for axis in own.offset.T])
        latest = (np.searchsorted(own.time, time, "right") - 1).clip(0)
        position = np.asarray(own.state == "REF", np.int32)[latest]
        offset = offset if self.frame == "Az" else horizon.from_sky(offset)
        return Flight(self, (ra, dec), horizon, position, offset)


@dataclass(frozen=True)
class Flight:
    """A route at some moments of one night."""

    route: Route
    centre: tuple[float, float]  # RA and Dec, degrees
    horizon: Horizon
    position: Ints  # BufPos
    offset: Floats  # (moment, 2), arcsec in azimuth and elevation

    def coupling(self, frequency: float, aim: Floats | float = 0.0) -> Floats:
        """To all the sources, of the beam that is on the centre at the offset `aim`."""
        beam = self.route.beam * 0.299792458 / frequency / 50 / ARCSEC
        sky, sources = self.horizon.to_sky(self.offset - aim), np.array(self.route.sources)
        distance = np.linalg.norm(sky[:, None] - sources[:, :2], axis=2)
        return np.asarray(0.5 ** (2 * distance / beam) ** 2 @ sources[:, 2])

    def series(self, seed: int) -> dict[str, np.ndarray]:
        """For the log."""
        from astropy import units as u
        from astropy.coordinates import SkyCoord

        jitter = JITTER * np.random.default_rng(seed).standard_normal(self.offset.shape)
        own, offset = self.horizon, (self.offset + jitter) * ARCSEC
        sky = SkyCoord(*self.centre, unit="deg").spherical_offsets_by(*own.to_sky(offset).T * u.rad)
        return {
            "BufPos": self.position,
            "TelAzMap": offset[:, 0],
            "TelElMap": offset[:, 1],
            "SourceAz": own.azimuth,
            "SourceEl": own.elevation,
            "TelAzSky": own.azimuth + offset[:, 0] / np.cos(own.elevation),
            "TelElSky": own.elevation + offset[:, 1],
            "ActParAng": own.parallactic_angle,
            "SourceRaAct": sky.ra.rad,
            "SourceDecAct": sky.dec.rad,
        }
