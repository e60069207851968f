"""One input's dumps, given their states and offsets by the log."""

from functools import partial

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.findings.record import Finding
from fpsw.method.numerics.windows import consecutive
from fpsw.method.prepare.bad_dumps import NEIGHBOURS, spoilt_dumps
from fpsw.method.prepare.mispointing import (
    AT_REST,
    mispointed_dumps,
    slewing_dumps,
    unsettled_dumps,
    usual_throw,
)
from fpsw.readers.lmt.files import Feed
from fpsw.readers.lmt.log import MAIN, REFERENCE, SEQUOIA, LogHeader
from fpsw.readers.lmt.offsets import place_map, switched_pointing
from fpsw.readers.lmt.track import Track
from fpsw.readers.lmt.wares.feeds import pixel_aim
from fpsw.readers.lmt.wares.loads import map_loads
from fpsw.readers.lmt.wares.subscans import match_log
from fpsw.readers.lmt.wares.survey import Survey, power_of
from fpsw.readers.scan import LOADS_WITHIN
from fpsw.settings.model import Settings

OFF_SLACK = 0.05  # of the throw; a reference that is fixed on the sky turns about the source
# For each position in which a pixel is on the source, the offset that puts it there.
Aims = dict[int, Floats]


class Input:
    """Its `stream` is at first ON where the log has MAIN. `settings` are its board's."""

    def __init__(
        self, feed: Feed, survey: Survey, log: LogHeader, track: Track, settings: Settings
    ) -> None:
        self.feed, self.settings = feed, settings
        self._survey, self._log, self._track = survey, log, track
        dumps = survey.dumps
        self.subscans = match_log(track, dumps.middle, dumps.exposure)
        places = [self.subscans.position == MAIN, self.subscans.position == REFERENCE]
        self.stream = dumps.stream(np.select(places, [State.ON, State.OFF], State.NONE))
        self.stream.scan, self.stream.counts = (
            self.subscans.number,
            dumps.counts | {"spoilt_dumps": 0},
        )
        self.stream.name, self.stream.on_source = feed.name, feed.on_source
        # Only Doppler tracking is known to spoil dumps.
        self._spoilt_sigma = settings.spike_sigma if log.doppler else 0.0

    def clock_doubts(self) -> list[Finding]:
        return self._track.clock_doubts(
            self._survey.dumps.middle, self.stream.origin, self._log.is_map
        )

    def place_on_map(self, beam: float) -> list[Finding]:
        stream, dumps, log = self.stream, self._survey.dumps, self._log
        aim = partial(pixel_aim, self.feed.pixel, log.tracking) if log.receiver == SEQUOIA else None
        findings = place_map(stream, self._track, beam, aim)
        if loads := map_loads(dumps, self._track):
            stream.scale /= loads.gain(dumps.middle)
            stream.counts[LOADS_WITHIN] = len(loads.time)
        self._drop_spoilt(np.ones(len(stream.time), bool))
        return findings

    def flag_switched(self, aims: Aims) -> list[Finding]:
        findings = self._mark_mispointed(aims) if self.settings.max_offset else []
        self._drop_spoilt(~(self.stream.mispointed | self.stream.flagged(self.settings)))
        return findings

    def _mark_mispointed(self, aims: Aims) -> list[Finding]:
        """The log has no code for a move, so each subscan may include one."""
        subscans, track, limit = self.subscans, self._track, self.settings.max_offset
        wrong, findings = self._held(), []
        offset, jitter = track.mean_offsets(subscans.begin, subscans.end)
        is_off = (subscans.position == REFERENCE) & (REFERENCE not in aims)
        for position, aim in aims.items():
            is_on = subscans.position == position
            state = np.select([is_on, is_off], [State.ON, State.OFF], State.NONE)
            verdict = mispointed_dumps(
                state, subscans.number, offset - aim, limit, jitter=jitter, follows_source=True
            )
            wrong |= verdict.dumps
            findings += verdict.findings
        if is_off.any():
            runs = subscans.runs(REFERENCE)
            ends = track.offset_at(np.array([subscans.begin, subscans.end]))
            slack = max(2 * limit, OFF_SLACK * usual_throw([ends[0, rows] for rows in runs]))
            wrong |= unsettled_dumps(runs, ends, slack, AT_REST)
        slewing = slewing_dumps(subscans.runs(MAIN) + subscans.runs(REFERENCE), wrong)
        self.stream.state[slewing], self.stream.off_position = State.NONE, wrong
        return findings

    def _drop_spoilt(self, judged: Bools) -> None:
        for position in (MAIN, REFERENCE) if self._spoilt_sigma else ():
            runs = [rows[judged[rows]] for rows in self.subscans.runs(position)]
            lost = spoilt_dumps(self._survey.medians, runs, self._spoilt_sigma, self._log.is_map)
            self.stream.exposure[lost] = 0
            self.stream.counts["spoilt_dumps"] += int(lost.sum())

    def add_slews(self, aims: Aims, beam: float) -> None:
        """Give a switched scan the offsets by which its slews may count as OFF."""
        stream, subscans = self.stream, self.subscans
        if not (on := stream.state == State.ON).any() or self.clock_doubts():
            return
        trusted = np.ones(len(on), bool)
        if self._spoilt_sigma:
            # A slew is judged beside the OFF that it joins. One that cannot be judged is not used.
            runs = consecutive(np.flatnonzero(~on | stream.mispointed))
            runs = [rows for rows in runs if len(rows) >= NEIGHBOURS]
            trusted = np.isin(np.arange(len(on)), np.concatenate([[], *runs]))
            trusted &= ~spoilt_dumps(self._survey.medians, runs, self._spoilt_sigma)
        slack = float(np.median(subscans.end - subscans.begin)) / 4
        aim = aims[int(subscans.position[on][0])]
        stream.pointing = switched_pointing(stream, self._track, beam, slack, trusted, aim)

    def mean_power(self, state: State) -> Floats:
        """In each channel, over the good dumps of a state."""
        stream = self.stream
        good = (stream.state == state) & stream.usable(self.settings) & ~stream.mispointed
        total, count = np.zeros((2, stream.channels))
        for power in power_of(self._survey.dumps, np.flatnonzero(good)):
            total += np.nansum(power, axis=0, dtype=float)
            count += np.isfinite(power).sum(axis=0)
        return total / np.where(count > 0, count, np.nan)

    def _held(self) -> Bools:
        """`Hold` is 0 while a real log tracks. Where it is mostly not, it means something else."""
        subscans = self.subscans
        held = self._track.means(self._track.held, subscans.begin, subscans.end) > 0
        for position in np.unique(subscans.position):
            there = subscans.position == position
            held[there] &= held[there].mean() < 0.5
        return held
