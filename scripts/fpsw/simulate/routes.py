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
REFERENCE_MOVE, LOAD_SECONDS = 3.0, 4.0  # s
BUFFERS = {"ON": 0, "REF": 1, "HOT": 3}  # BufPos


@dataclass(frozen=True)
class Route:
    program: Literal["Map", "Lissajous", "Ps"] = "Map"
    frame: Literal["Az", "Ra", "L"] = "Az"  # along whose axes the pattern lies; L is Galactic
    size: float = 110.0  # arcsec: a map's side, or the throw
    speed: float = 15.0  # arcsec a second, along a row
    dump: float = 0.2  # s, of B4R in a raster
    seconds: float = 120.0  # of a Lissajous figure
    cycles: int = 30  # of a Ps scan
    reference: bool = False  # before a map and after it
    rows_between: int = 0  # of a raster, if it also visits the reference on the way
    stay: float = 5.0  # s at the reference
    throw: float = 300.0  # arcsec to it, along the map's first axis
    loads_every: int = 0  # stays; the hot load then comes in
    row_step: float = patterns.BEAM / 3  # arcsec
    middle: tuple[float, float] = (0.0, 0.0)  # of a tile, in arcsec along its axes
    error: tuple[float, float] = (0.0, 0.0)  # arcsec east and north that the beam is off its log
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
            own = patterns.raster(self.size, self.speed, self.dump, self.row_step)
        else:
            own = patterns.lissajous(self.size, self.seconds)
        own = Pattern(
            own.time, own.offset + self.middle, own.exposure, np.full(len(own.time), "ON")
        )
        return self._with_references(own) if self.reference else own

    def _with_references(self, own: Pattern) -> Pattern:
        row = np.cumsum(np.diff(own.time, prepend=0) > 2 * own.exposure)
        part = row // self.rows_between if self.rows_between else 0 * row
        legs: list[tuple[str, Floats, Floats, float]] = []  # each with the pause that follows it

        def stay(state: str, seconds: float, pause: float) -> None:
            time = np.arange(0, seconds, own.exposure)
            legs.append((state, time, np.tile((self.throw, 0), (len(time), 1)), pause))

        for number in range(part[-1] + 2):
            if self.loads_every and number % self.loads_every == 0:
                stay("HOT", LOAD_SECONDS, own.exposure)
            stay("REF", self.stay, REFERENCE_MOVE + own.exposure)
            if (rows := part == number).any():
                time = own.time[rows] - own.time[rows][0]
                legs.append(("ON", time, own.offset[rows], REFERENCE_MOVE))
        states, times, offsets, pauses = zip(*legs, strict=True)
        starts = np.cumsum([0, *(t[-1] + pause for t, pause in zip(times, pauses, strict=True))])
        lengths = list(map(len, times))
        time = np.concatenate(times) + np.repeat(starts[:-1], lengths)
        return Pattern(time, np.concatenate(offsets), own.exposure, np.repeat(states, lengths))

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
        position = np.array([BUFFERS[state] for state in np.array(own.state)], np.int32)[latest]
        offset = offset @ _galactic_axes(ra, dec) if self.frame == "L" else offset
        offset = offset if self.frame == "Az" else horizon.from_sky(offset)
        return Flight(self, (ra, dec), horizon, position, offset)


def _galactic_axes(ra: float, dec: float) -> Floats:
    """East and north, of a step in Galactic longitude and of one in latitude."""
    from astropy import units as u
    from astropy.coordinates import SkyCoord

    source = SkyCoord(ra, dec, unit="deg")
    steps = source.galactic.directional_offset_by([90, 0] * u.deg, 1 * u.arcsec).icrs
    return np.column_stack([own.arcsec for own in source.spherical_offsets_to(steps)])


@dataclass(frozen=True)
class Flight:
    """A route at some moments of one night."""

    route: Route
    centre: tuple[float, float]  # RA and Dec, degrees
    horizon: Horizon
    position: Ints  # BufPos
    offset: Floats  # (moment, 2), arcsec in azimuth and elevation

    def beam(self, frequency: float) -> float:
        """FWHM in arcsec, at a frequency in GHz."""
        return float(self.route.beam * 0.299792458 / frequency / 50 / ARCSEC)

    def sky(self, aim: Floats | float = 0.0) -> Floats:
        """Arcsec east and north, of the beam that is on the centre at the offset `aim`."""
        return self.horizon.to_sky(self.offset - aim) + self.route.error

    def coupling(self, frequency: float, aim: Floats | float = 0.0) -> Floats:
        """Of that beam to all the sources."""
        beam, sky, sources = self.beam(frequency), self.sky(aim), np.array(self.route.sources)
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
