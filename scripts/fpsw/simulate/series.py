"""A simulated observation in the neutral layout, at any number of channels."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.simulate.sky import Scenario, Timeline, power

SITE = {"site_longitude": -97.314612, "site_latitude": 18.986072, "site_height": 4640.0}


def time_series(
    scenario: Scenario, channels: int = 128, boards: Sequence[int] = (1,)
) -> xr.Dataset:
    """The same sky as an archive's, without the cost of raw channels. `truth` is the source."""
    timeline = Timeline(scenario)
    dumps = np.array([np.concatenate(list(power(scenario, timeline, b, channels))) for b in boards])
    return as_dataset(scenario, timeline, dumps, boards)


def as_dataset(
    scenario: Scenario, timeline: Timeline, dumps: Floats, boards: Sequence[int]
) -> xr.Dataset:
    channels = dumps.shape[-1]
    science, spectral = timeline.science, ("board", "channel")
    return xr.Dataset(
        {
            "power": (("board", "time", "channel"), dumps[:, science]),
            "hot": (spectral, dumps[:, timeline.position == "R"].mean(axis=1)),
            "state": ("time", timeline.position[science]),
            "exposure": ("time", timeline.exposure[science]),
            "frequency": (spectral, [scenario.frequency(board, channels) for board in boards]),
            "truth": (spectral, [scenario.truth(board, channels) for board in boards]),
        },
        {"board": list(boards), "time": scenario.start.timestamp() + timeline.time[science]},
        {"source": scenario.source, "ra": scenario.ra, "dec": scenario.dec, "simulated": 1, **SITE},
    )
