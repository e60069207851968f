"""The hot loads within a map. They take the place of its calibration scan, and follow the gain."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.prepare.loads import MIN_CONTRAST, on_plateau
from fpsw.readers.lmt.track import HOT, MAIN, Track
from fpsw.readers.lmt.wares.roach import InputDumps
from fpsw.readers.lmt.wares.subscans import match_log
from fpsw.readers.lmt.wares.survey import inner, survey, typical_power


@dataclass(frozen=True)
class MapLoads:
    dumps: InputDumps  # of one input, with the load in the beam
    time: Floats  # Unix s, of each visit
    level: Floats  # ln of its power

    def gain(self, time: Floats) -> Floats:
        """Over that at the mean load."""
        return np.exp(np.interp(time, self.time, self.level - self.level.mean()))


def map_loads(dumps: InputDumps, track: Track) -> MapLoads | None:
    """None if the map has none. A visit at which the load did not come in is passed over."""
    subscans = match_log(track, dumps.middle, dumps.exposure)
    hot, sky = ((subscans.position == code) & (dumps.exposure > 0) for code in (HOT, MAIN))
    if not (hot.any() and sky.any() and (found := survey(_only(dumps, hot)))):
        return None
    typical = (typical_power(dumps, np.flatnonzero(chosen)) for chosen in (hot, sky))
    contrast = np.nanmedian(np.log(np.divide(*typical))[inner(dumps.roach.mode.channels)])
    dumps, level = found.dumps, found.medians.level
    visit, visits = match_log(track, dumps.middle, dumps.exposure).number, []
    for number in np.unique(visit):
        came_in = (visit == number) & (level + contrast > MIN_CONTRAST)
        if came_in.any():
            visits.append(on_plateau(np.where(came_in, level, np.nan), is_hot=True))
    if not visits:
        return None
    time, levels = (
        np.array([np.median(of[rows]) for rows in visits]) for of in (dumps.middle, level)
    )
    return MapLoads(_only(dumps, np.any(visits, axis=0)), time, levels)


def _only(dumps: InputDumps, chosen: Bools) -> InputDumps:
    middle, exposure = dumps.middle[chosen], dumps.exposure[chosen]
    return replace(dumps, rows=dumps.rows[chosen], middle=middle, exposure=exposure)
