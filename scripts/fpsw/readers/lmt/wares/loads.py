"""The hot load and the sky of a WARES calibration scan, or else the hot loads within a map."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.loads import MIN_CONTRAST, on_plateau
from fpsw.readers.instrument import Selection
from fpsw.readers.lmt.files import LOG, OTHER_CALNUM
from fpsw.readers.lmt.log import HOT, MAIN, SKY, LogHeader, read_header
from fpsw.readers.lmt.track import Track, read_track
from fpsw.readers.lmt.wares.feeds import all_feeds
from fpsw.readers.lmt.wares.roach import OF_SCAN, InputDumps, doubts, open_roaches
from fpsw.readers.lmt.wares.subscans import match_log
from fpsw.readers.lmt.wares.survey import Survey, inner, survey, typical_power
from fpsw.readers.scan import Loads, Stream

SAME_TUNING = 0.01  # of the band
SAME_POWER = 0.1


@dataclass(frozen=True)
class MapLoads:
    """They take the place of a map's calibration scan, and follow the gain."""

    dumps: InputDumps  # of one input, with the load in the beam
    time: Floats  # Unix s, of each visit
    level: Floats  # ln of its power

    def gain(self, time: Floats) -> Floats:
        """Over that at the mean load."""
        return np.exp(np.interp(time, self.time, self.level - self.level.mean()))


def open_loads(selection: Selection) -> Loads:
    calnum = selection.number
    log = read_header(selection.paths(OF_SCAN + LOG)[0])
    roaches, faults = open_roaches(selection.files, calnum)
    science, _ = open_roaches(selection.files, log.obsnum, OF_SCAN)
    files = [roach.path for roach in roaches.values()] + selection.paths(LOG)
    label = f"the hot load of calnum {calnum}"
    loads = Loads({"hot": {}, "sky": {}}, files, [], label, OTHER_CALNUM, calnum)
    loads.findings += [lmt.DUMPS_UNREADABLE(fault=fault) for fault in faults]
    loads.findings += doubts(roaches.values(), calnum)
    track, calibration = None, next(map(read_header, selection.paths(LOG)), None)
    with suppress(FpswError):  # the power will tell instead
        track = read_track(selection.paths(LOG)[0], calibration) if calibration else None

    of_map = read_track(selection.paths(OF_SCAN + LOG)[0], log) if log.is_map else None
    banks = len(calibration.banks if calibration and calibration.banks else log.banks)
    feeds = {
        board: feed
        for board, feed in all_feeds(log).items()
        if feed.unit in roaches.keys() & science and feed.bank < banks
    }
    for board, feed in feeds.items():
        roach, of_scan = roaches[feed.unit], science[feed.unit]
        if of_map and (within := map_loads(of_scan.dumps(feed.input), of_map)):
            hot_load = _stream(within.dumps, within.dumps.exposure > 0, State.HOT)
            hot_load.scale /= within.gain(within.dumps.middle)
            loads.streams["hot"][board] = hot_load
        elif found := survey(roach.dumps(feed.input)):
            hot, sky = _hot_and_sky(found, track)
            loads.streams["hot"][board] = _stream(found.dumps, hot, State.HOT)
            loads.streams["sky"][board] = _stream(found.dumps, sky, State.SKY)
            if feed.on_source and sky.any():
                step = _step(found.dumps, sky, of_scan.dumps(feed.input))
                if abs(step) > SAME_POWER:
                    loads.findings.append(
                        lmt.POWER_CHANGED(change=step, calnum=calnum).on_board(board)
                    )
    # Blank pixels alone would take the source's place in averages and stacks.
    wanted = [n for n, feed in all_feeds(log).items() if feed.on_source and feed.unit in science]
    wanted = wanted or list(feeds)
    if not any(load.exposure.any() for n, load in loads.streams["hot"].items() if n in wanted):
        cause = faults[0] if faults else f"No dump in {files[0]} was taken with the chopper in."
        raise FpswError(
            f"calnum {calnum} has no hot load for these boards. {cause} {OTHER_CALNUM}."
        )
    bandwidth = min(roach.mode.bandwidth for roach in roaches.values())
    loads.findings += _of_tuning(calibration, log, bandwidth, calnum)
    return loads


def map_loads(dumps: InputDumps, track: Track) -> MapLoads | None:
    """None if the map has none. A visit at which the load did not come in is passed over."""
    subscans = match_log(track, dumps.middle, dumps.exposure)
    hot, sky = ((subscans.position == code) & (dumps.exposure > 0) for code in (HOT, MAIN))
    if not (hot.any() and sky.any() and (found := survey(dumps.only(hot)))):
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
    return MapLoads(dumps.only(np.any(visits, axis=0)), time, levels)


def _hot_and_sky(found: Survey, track: Track | None) -> tuple[Bools, Bools]:
    """By the log, or else by the power. The log has no code for a chopper that is on its way."""
    dumps, level = found.dumps, found.medians.level
    hot, sky = np.zeros((2, len(level)), bool)
    if track:
        position = match_log(track, dumps.middle, dumps.exposure).position
        hot, sky = position == HOT, position == SKY
    low, high = np.nanpercentile(level, [10, 90])
    if high - low > MIN_CONTRAST:
        if not hot.any() and dumps.roach.program.lower() == "cal":
            hot, sky = level > (low + high) / 2, level < (low + high) / 2
        # However long the chopper takes to start, the one is never taken for the other.
        hot, sky = hot & (level > low + MIN_CONTRAST), sky & (level < high - MIN_CONTRAST)
    hot = on_plateau(np.where(hot, level, np.nan), is_hot=True)
    return hot, on_plateau(np.where(sky, level, np.nan), is_hot=False)


def _stream(dumps: InputDumps, chosen: Bools, state: State) -> Stream:
    stream = dumps.stream(np.where(chosen, state, State.NONE))
    stream.exposure *= chosen
    return stream


def _step(dumps: InputDumps, sky: Bools, scan: InputDumps) -> float:
    """The scan's power over that of the calibration's sky, less 1. NaN if it has none."""
    if not scan.exposure.any():
        return np.nan
    ratio = typical_power(scan, np.flatnonzero(scan.exposure))
    ratio = (ratio / typical_power(dumps, np.flatnonzero(sky)))[inner(len(ratio))]
    return finite_median(ratio) - 1


def _of_tuning(
    calibration: LogHeader | None, scan: LogHeader, bandwidth: float, calnum: int
) -> list[Finding]:
    if calibration is None:
        return [lmt.LOAD_TOLD_BY_POWER(calnum=calnum)]
    apart = max(
        (abs(a.centre - b.centre) for a, b in zip(calibration.banks, scan.banks, strict=False)),
        default=0,
    )
    is_detuned = apart > SAME_TUNING * bandwidth
    return [lmt.CALIBRATION_DETUNED(calnum=calnum, mhz=apart * 1e3)] if is_detuned else []
