"""The hot loads within a map. They take the place of its calibration scan, and follow the gain."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.readers.lmt.track import HOT, MAIN, Track
from fpsw.readers.lmt.wares.roach import Dumps
from fpsw.readers.lmt.wares.stays import match_log
from fpsw.readers.lmt.wares.survey import inner, survey, typical_power

MIN_CONTRAST = 0.1  # ln of the load's power over the sky's
PLATEAU = 0.02  # a dump further from the rest saw the chopper move


@dataclass(frozen=True)
class MapLoads:
    dumps: Dumps  # of one input, with the load in the beam
    time: Floats  # Unix s, of each visit
    level: Floats  # ln of its power

    def gain(self, time: Floats) -> Floats:
        """Over that at the mean load."""
        return np.exp(np.interp(time, self.time, self.level - self.level.mean()))


def map_loads(dumps: Dumps, track: Track) -> MapLoads | None:
    """None if the map has none. A visit at which the load did not come in is passed over."""
    stays = match_log(track, dumps.middle, dumps.exposure)
    hot, sky = ((stays.position == own) & (dumps.exposure > 0) for own in (HOT, MAIN))
    if not (hot.any() and sky.any() and (found := survey(_only(dumps, hot)))):
        return None
    typical = (typical_power(dumps, np.flatnonzero(own)) for own in (hot, sky))
    contrast = np.nanmedian(np.log(np.divide(*typical))[inner(dumps.roach.mode.channels)])
    dumps, level = found.dumps, found.level
    visit, visits = match_log(track, dumps.middle, dumps.exposure).number, []
    for number in np.unique(visit):
        own = plateau(level, visit == number, 75)
        visits += [own] * bool(own.any() and np.median(level[own]) + contrast > MIN_CONTRAST)
    if not visits:
        return None
    time, levels = (
        np.array([np.median(of[own]) for own in visits]) for of in (dumps.middle, level)
    )
    return MapLoads(_only(dumps, np.any(visits, axis=0)), time, levels)


def plateau(level: Floats, chosen: Bools, percentile: float) -> Bools:
    """Those of the `chosen` dumps whose level is that of this percentile."""
    chosen = chosen & np.isfinite(level)
    usual = np.percentile(level[chosen], percentile, method="nearest") if chosen.any() else 0.0
    return chosen & (np.abs(level - usual) < PLATEAU)


def _only(dumps: Dumps, chosen: Bools) -> Dumps:
    middle, exposure = dumps.middle[chosen], dumps.exposure[chosen]
    return replace(dumps, rows=dumps.rows[chosen], middle=middle, exposure=exposure)
