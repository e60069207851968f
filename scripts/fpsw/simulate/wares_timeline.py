"""Where the simulated telescope points, and when a WARES board integrates."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.simulate.routes import Flight, Route
from fpsw.simulate.wares_scenarios import WaresScenario

LOG_RATE = 125  # Hz
ELEVATION = np.radians(42.0)
THROW = 120.0  # arcsec in azimuth, to the reference of a Ps scan
JITTER = 0.3  # arcsec
CALIBRATION_LEAD = 60.0  # s before the scan
HOT_SECONDS, SKY_SECONDS, CHOPPER_SECONDS = 5.0, 3.0, 0.4
READ_OUT = 0.02  # s, of each input
KEPT = 0.7  # of the dumps; the rest pass during a read-out
LAG = 0.03  # s from the middle of a dump to its read-out


@dataclass(frozen=True)
class Motion:
    """The series of one log. All else follows from them."""

    time: Floats  # s from the start of the scan
    position: Ints  # BufPos
    offset: Floats  # (sample, 2), arcsec in azimuth and elevation, of the tracking pixel
    load: Floats  # the share of the beam that the hot load fills
    flight: Flight | None = None  # of a map

    def mean(self, values: Floats, middle: Floats, length: float) -> Floats:
        """Of a series, over each dump."""
        moments = middle[:, None] + np.linspace(-0.45, 0.45, 10) * length
        return np.interp(moments, self.time, values).mean(axis=1)


def pixel_offset(scenario: WaresScenario, pixel: int, elevation: Floats = ELEVATION) -> Floats:
    """The telescope's offset at which this pixel is on the source."""
    if scenario.receiver != "Sequoia":
        return np.zeros(2)
    grid = [complex(right, up) for right in (-1.5, -0.5, 0.5, 1.5) for up in (1.5, 0.5, -0.5, -1.5)]
    origin = grid[scenario.tracking] if scenario.tracking >= 0 else 0
    place = 27.9 * (grid[pixel] - origin) * np.exp(1j * (np.radians(46) - elevation))
    return np.stack([place.real, place.imag], axis=-1)


def mapping(scenario: WaresScenario, route: Route) -> Motion:
    time = np.arange(0, route.end, 1 / LOG_RATE)
    flight = route.flown(scenario.ra, scenario.dec, scenario.start, time)
    return Motion(time, flight.position, flight.offset, 1.0 * (flight.position == 3), flight)


def switching(scenario: WaresScenario) -> Motion:
    """A Ps scan begins at the reference, and a Bs scan at the main position."""
    places = [pixel_offset(scenario, pixel) for pixel in scenario.pixels]
    places += [places[0] + (THROW, 0)] * (len(places) == 1)
    codes = np.tile([0, 1] if scenario.program == "Bs" else [1, 0], scenario.cycles)
    arrivals = np.arange(len(codes)) * (scenario.stay + scenario.move)
    corners = np.column_stack([arrivals, arrivals + scenario.stay]).ravel()
    time = np.arange(0, corners[-1], 1 / LOG_RATE)
    route = np.repeat(np.array(places)[codes], 2, axis=0)
    offset = np.column_stack([np.interp(time, corners, axis) for axis in route.T])
    offset += JITTER * np.random.default_rng(scenario.obsnum).standard_normal(offset.shape)
    changes = arrivals[1:] - scenario.move * scenario.move_first
    return Motion(time, codes[np.searchsorted(changes, time)], offset, np.zeros(len(time)))


def calibrating() -> Motion:
    """At the reference. BufPos changes when the chopper is told to move, not when it arrives."""
    time = np.arange(0, HOT_SECONDS + SKY_SECONDS, 1 / LOG_RATE)
    corners = [0, CHOPPER_SECONDS, HOT_SECONDS, HOT_SECONDS + CHOPPER_SECONDS]
    return Motion(
        time - CALIBRATION_LEAD,
        np.where(time < HOT_SECONDS, 3, 2),
        np.tile([-3 * THROW, 0], (len(time), 1)),
        np.interp(time, corners, [0, 1, 1, 0]),
    )


def saved_dumps(motion: Motion, length: float, random: np.random.Generator) -> tuple[Ints, Floats]:
    """The counter and the middle of each dump that a board saves. Each board has its own phase."""
    middle = np.arange(motion.time[0] + random.uniform(0, length), motion.time[-1], length)
    kept = np.flatnonzero(np.diff(np.floor(KEPT * np.arange(len(middle) + 1))))
    return kept + random.integers(10**5), middle[kept]
