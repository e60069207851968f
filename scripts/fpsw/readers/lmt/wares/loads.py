"""The hot load and the sky of a WARES calibration scan."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from fpsw.arrays import Bools, State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.loads import MIN_CONTRAST, on_plateau
from fpsw.readers.instrument import Selection
from fpsw.readers.lmt.files import LOG
from fpsw.readers.lmt.log import LogHeader, read_header
from fpsw.readers.lmt.track import HOT, SKY, Track
from fpsw.readers.lmt.wares.feeds import all_feeds
from fpsw.readers.lmt.wares.files import OF_SCAN, doubts, open_roaches
from fpsw.readers.lmt.wares.map_loads import map_loads
from fpsw.readers.lmt.wares.roach import InputDumps
from fpsw.readers.lmt.wares.subscans import match_log, read_track
from fpsw.readers.lmt.wares.survey import Survey, inner, survey, typical_power
from fpsw.readers.scan import Loads, Stream

SAME_TUNING = 0.01  # of the band
SAME_POWER = 0.1
_CURE = "Set `calnum` to another calibration"


def open_loads(selection: Selection) -> Loads:
    calnum = selection.number
    log = read_header(selection.paths(OF_SCAN + LOG)[0])
    roaches, faults = open_roaches(selection.files, calnum)
    science, _ = open_roaches(selection.files, log.obsnum, OF_SCAN)
    files = [roach.path for roach in roaches.values()] + selection.paths(LOG)
    label = f"the hot load of calnum {calnum}"
    loads = Loads({"hot": {}, "sky": {}}, files, [], label, _CURE, calnum)
    loads.findings += [lmt.DUMPS_UNREADABLE(fault=fault) for fault in faults]
    loads.findings += doubts(roaches.values(), calnum)
    track, calibration = None, next(map(read_header, selection.paths(LOG)), None)
    with suppress(FpswError):  # the power will tell instead
        track = next(map(read_track, selection.paths(LOG)), None)

    of_map = read_track(selection.paths(OF_SCAN + LOG)[0]) if log.is_map else None
    steps = {}
    banks = len(calibration.banks if calibration and calibration.banks else log.banks)
    feeds = {
        board: feed
        for board, feed in all_feeds(log).items()
        if feed.unit in roaches.keys() & science and feed.bank < banks
    }
    for board, feed in feeds.items():
        roach, of_scan = roaches[feed.unit], science[feed.unit]
        if roach.mode != of_scan.mode:
            raise FpswError(
                f"{roach.path}: has {roach.mode}, where the scan has {of_scan.mode}. {_CURE}."
            )
        if of_map and (within := map_loads(of_scan.dumps(feed.input), of_map)):
            hot_load = _stream(within.dumps, within.dumps.exposure > 0, State.HOT)
            hot_load.scale /= within.gain(within.dumps.middle)
            loads.streams["hot"][board] = hot_load
        elif found := survey(roach.dumps(feed.input)):
            hot, sky = _hot_and_sky(found, track)
            loads.streams["hot"][board] = _stream(found.dumps, hot, State.HOT)
            loads.streams["sky"][board] = _stream(found.dumps, sky, State.SKY)
            if feed.on_source and sky.any():
                steps[board] = _step(found.dumps, sky, of_scan.dumps(feed.input))
    # Blank pixels alone would take the source's place in averages and stacks.
    wanted = [n for n, feed in all_feeds(log).items() if feed.on_source and feed.unit in science]
    wanted = wanted or list(feeds)
    if not any(load.exposure.any() for n, load in loads.streams["hot"].items() if n in wanted):
        cause = faults[0] if faults else f"No dump in {files[0]} was taken with the chopper in."
        raise FpswError(f"calnum {calnum} has no hot load for these boards. {cause} {_CURE}.")
    bandwidth = min(roach.mode.bandwidth for roach in roaches.values())
    loads.findings += _of_tuning(calibration, log, bandwidth, calnum) + _of_power(steps, calnum)
    return loads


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
    return Stream(
        origin=dumps.roach.path,
        time=dumps.middle - dumps.exposure / 2,
        state=np.where(chosen, state, State.NONE),
        exposure=dumps.exposure * chosen,
        scan=np.zeros(len(chosen), int),
        channels=dumps.roach.mode.channels,
        read=dumps.read,
        scale=dumps.scale,
    )


def _step(dumps: InputDumps, sky: Bools, scan: InputDumps) -> float:
    """The scan's power over that of the calibration's sky, less 1. NaN if it has none."""
    if not scan.exposure.any():
        return np.nan
    ratio = typical_power(scan, np.flatnonzero(scan.exposure))
    ratio = (ratio / typical_power(dumps, np.flatnonzero(sky)))[inner(len(ratio))]
    return finite_median(ratio) - 1


def _of_power(steps: Mapping[int, float], calnum: int) -> list[Finding]:
    return [
        lmt.POWER_CHANGED(change=step, calnum=calnum).on_board(board)
        for board, step in steps.items()
        if abs(step) > SAME_POWER
    ]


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
