"""Give an input's dumps their offsets, and look for spoilt ones among those that this adds."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.findings.record import Finding
from fpsw.readers.lmt.files import Feed
from fpsw.readers.lmt.log import SEQUOIA, LogHeader
from fpsw.readers.lmt.offsets import place_map, switched_pointing
from fpsw.readers.lmt.pointing import clock_doubt
from fpsw.readers.lmt.track import MAIN, REFERENCE, Track
from fpsw.readers.lmt.wares.beams import aims
from fpsw.readers.lmt.wares.map_loads import map_loads
from fpsw.readers.lmt.wares.pixels import pixel_aim
from fpsw.readers.lmt.wares.stays import Stays
from fpsw.readers.lmt.wares.survey import NEIGHBOURS, Survey, spoilt
from fpsw.readers.scan import LOADS_WITHIN, Stream
from fpsw.settings.model import Settings


@dataclass(frozen=True)
class Input:
    feed: Feed
    found: Survey
    stays: Stays
    stream: Stream  # at first, ON where the log has MAIN

    def drop(self, lost: Bools) -> None:
        """These dumps are spoilt."""
        self.stream.exposure[lost] = 0
        self.stream.counts["spoilt_dumps"] += int(lost.sum())


def add_map_offsets(
    own: Input, log: LogHeader, track: Track, beam: float, settings: Settings
) -> list[Finding]:
    """Gives any findings."""
    aim = partial(pixel_aim, own.feed.pixel, log.tracking) if log.receiver == SEQUOIA else None
    findings = place_map(own.stream, track, beam, aim)
    if loads := map_loads(own.found.dumps, track):
        own.stream.scale = own.stream.scale / loads.gain(own.found.dumps.middle)
        own.stream.counts[LOADS_WITHIN] = len(loads.time)
    if log.doppler and settings.spike_sigma:
        for position in (MAIN, REFERENCE):
            runs = own.stays.runs(position)
            own.drop(spoilt(own.found, runs, settings.spike_sigma, scanned=True))
    return findings


def add_switched_offsets(
    own: Input, log: LogHeader, track: Track, beam: float, settings: Settings
) -> None:
    stream, stays = own.stream, own.stays
    on = stream.state == State.ON
    if not on.any() or clock_doubt(track, own.found.dumps.middle, stream.origin, mapped=False):
        return
    aim: Floats = aims(log, track)[int(stays.position[on][0])]
    astray = np.zeros(len(on), bool) if stream.off_position is None else stream.off_position
    trusted = np.ones(len(on), bool)
    if log.doppler and settings.spike_sigma:
        # A slew is judged beside the OFF that it joins. One that cannot be judged is not used.
        runs = [rows for rows in _runs(~on | astray) if len(rows) >= NEIGHBOURS]
        trusted = np.isin(np.arange(len(on)), np.concatenate([[], *runs]))
        trusted &= ~spoilt(own.found, runs, settings.spike_sigma)
    slack = float(np.median(stays.end - stays.begin)) / 4
    stream.pointing = switched_pointing(stream, track, beam, slack, trusted, aim)


def _runs(chosen: Bools) -> list[Ints]:
    rows = np.flatnonzero(chosen)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
