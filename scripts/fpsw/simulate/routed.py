"""B4R's dumps along a route: when each is taken, and how much of the sources it sees."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.simulate.routes import Route
from fpsw.simulate.sky import (
    CALIBRATION_DUMPS,
    CALIBRATION_LEAD,
    DEAD_TIME,
    WATER_VAPOUR,
    Scenario,
    Timeline,
    wander,
)

LOG_RATE = 50  # Hz
MOMENTS = 10  # of a dump, over which the beam is averaged


class RoutedTimeline(Timeline):
    def __init__(self, scenario: Scenario, route: Route) -> None:
        pattern, lead = route.pattern, 2 * CALIBRATION_DUMPS
        self.scenario, self.route = scenario, route
        self.position = np.append(np.repeat(["R", "S"], CALIBRATION_DUMPS), np.array(pattern.state))
        self.stay = np.cumsum(np.append(False, self.position[1:] != self.position[:-1]))
        self.science = self.stay >= 2
        self.exposure = np.repeat([1.0, pattern.exposure], [lead, len(pattern.time)]) - DEAD_TIME
        self.time = np.append(np.arange(lead) - CALIBRATION_LEAD, pattern.time)
        random = np.random.default_rng([scenario.seed, scenario.obsnum])
        self.water = 1 + scenario.drift * wander(random, self.time, *WATER_VAPOUR)
        self._log_time = np.arange(-1, route.end + 1, 1 / LOG_RATE)
        self._flight = route.flown(scenario.ra, scenario.dec, scenario.start, self._log_time)

    def seen(self, board: int, channels: int) -> tuple[Floats, Floats]:
        """As `sky.power` takes it."""
        coupling = self._flight.coupling(float(self.scenario.frequency(board, 1)[0]))
        moments = self.time[:, None] + np.outer(self.exposure, np.arange(0.5, MOMENTS) / MOMENTS)
        mean = np.interp(moments, self._log_time, coupling).mean(axis=1) * self.science
        return mean[:, None], self.scenario.truth(board, channels)[None]

    def log_series(self) -> dict[str, np.ndarray]:
        time = self.scenario.start.timestamp() + self._log_time
        return {"TelTime": time} | self._flight.series(self.scenario.obsnum)
