"""Give an input's dumps their offsets, and look for spoilt ones among those that this adds."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.findings.record import Finding
from fpsw.method.numerics.windows import consecutive
from fpsw.method.prepare.bad_dumps import NEIGHBOURS, spoilt_dumps
from fpsw.readers.lmt.files import Feed
from fpsw.readers.lmt.log import SEQUOIA, LogHeader
from fpsw.readers.lmt.offsets import place_map, switched_pointing
from fpsw.readers.lmt.pointing import clock_doubt
from fpsw.readers.lmt.track import MAIN, REFERENCE, Track
from fpsw.readers.lmt.wares.beams import aims
from fpsw.readers.lmt.wares.map_loads import map_loads
from fpsw.readers.lmt.wares.pixels import pixel_aim
from fpsw.readers.lmt.wares.subscans import Subscans
from fpsw.readers.lmt.wares.survey import Survey
from fpsw.readers.scan import LOADS_WITHIN, Stream
from fpsw.settings.model import Settings


@dataclass(frozen=True)
class Input:
    feed: Feed
    survey: Survey
    subscans: Subscans
    stream: Stream  # at first, ON where the log has MAIN

    def drop(self, lost: Bools) -> None:
        """These dumps are spoilt."""
        self.stream.exposure[lost] = 0
        self.stream.counts["spoilt_dumps"] += int(lost.sum())


def add_map_offsets(
    opened: Input, log: LogHeader, track: Track, beam: float, settings: Settings
) -> list[Finding]:
    """Gives any findings."""
    aim = partial(pixel_aim, opened.feed.pixel, log.tracking) if log.receiver == SEQUOIA else None
    findings = place_map(opened.stream, track, beam, aim)
    if loads := map_loads(opened.survey.dumps, track):
        opened.stream.scale = opened.stream.scale / loads.gain(opened.survey.dumps.middle)
        opened.stream.counts[LOADS_WITHIN] = len(loads.time)
    if log.doppler and settings.spike_sigma:
        for position in (MAIN, REFERENCE):
            runs = opened.subscans.runs(position)
            opened.drop(
                spoilt_dumps(opened.survey.medians, runs, settings.spike_sigma, scanned=True)
            )
    return findings


def add_switched_offsets(
    opened: Input, log: LogHeader, track: Track, beam: float, settings: Settings
) -> None:
    stream, subscans = opened.stream, opened.subscans
    on = stream.state == State.ON
    if not on.any() or clock_doubt(track, opened.survey.dumps.middle, stream.origin, mapped=False):
        return
    aim: Floats = aims(log, track)[int(subscans.position[on][0])]
    trusted = np.ones(len(on), bool)
    if log.doppler and settings.spike_sigma:
        # A slew is judged beside the OFF that it joins. One that cannot be judged is not used.
        runs = [
            rows
            for rows in consecutive(np.flatnonzero(~on | stream.mispointed))
            if len(rows) >= NEIGHBOURS
        ]
        trusted = np.isin(np.arange(len(on)), np.concatenate([[], *runs]))
        trusted &= ~spoilt_dumps(opened.survey.medians, runs, settings.spike_sigma)
    slack = float(np.median(subscans.end - subscans.begin)) / 4
    stream.pointing = switched_pointing(stream, track, beam, slack, trusted, aim)
