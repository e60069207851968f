"""A SEQUOIA or 1 mm observation, from the files that `locate` picked."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fpsw.arrays import C_KM_S, Floats, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings import lmt
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding, distinct
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.bad_dumps import spoilt_dumps
from fpsw.method.prepare.mispointing import slewing_dumps
from fpsw.readers.instrument import Selection
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.files import LOG, Feed
from fpsw.readers.lmt.log import ONE_MM, LogHeader, read_header
from fpsw.readers.lmt.offsets import beam_of
from fpsw.readers.lmt.pointing import clock_doubt
from fpsw.readers.lmt.track import MAIN, REFERENCE, Track
from fpsw.readers.lmt.wares import beams
from fpsw.readers.lmt.wares.feeds import chosen_feeds, frequency_axis, setup_of
from fpsw.readers.lmt.wares.files import doubts, open_roaches
from fpsw.readers.lmt.wares.offsets import Input, add_map_offsets, add_switched_offsets
from fpsw.readers.lmt.wares.roach import Roach
from fpsw.readers.lmt.wares.subscans import (
    lack_of_positions,
    match_log,
    mispointed,
    science_track,
)
from fpsw.readers.lmt.wares.survey import Survey, inner, power_of, surveys
from fpsw.readers.scan import Scan, Stream, missing_boards, shared_signals
from fpsw.settings.model import Settings

SAME_FRAME = 0.2  # km/s


class _Unusable(FpswError):
    """One input has nothing to reduce."""


def open_scan(selection: Selection, settings: Settings) -> Scan:
    obsnum, (path,) = selection.number, selection.paths(LOG)
    log = read_header(path)
    track, of_the_track = science_track(path, log.is_map)
    roaches, faults = open_roaches(selection.files, obsnum)
    files = [*(roach.path for roach in roaches.values()), path]
    findings = [lmt.DUMPS_UNREADABLE(fault=fault) for fault in faults] + of_the_track
    known = _observation(log, track, obsnum)
    scan = Scan({}, {}, {}, 1, "power", known, files, findings, f"obsnum {obsnum}")
    logged = bool(track.offset.any() or track.held.any())
    scan.setup = replace(setup_of(log, settings), logs_pointing=logged)
    feeds, inputs = chosen_feeds(log, settings), {}
    surveyed = _surveyed(feeds, roaches, log, settings)
    for board, feed in feeds.items():
        try:
            if board not in surveyed:
                raise _Unusable(f"The file of roach{feed.unit} is missing or damaged. Restore it.")
            if (found := surveyed[board]) is None:
                origin = roaches[feed.unit].path
                raise _Unusable(f"{origin}: input {feed.input} holds no power. Restore the file.")
            inputs[board] = _open(feed, found, log, track, settings.for_board(board), scan)
        except _Unusable as fault:
            faults.append(str(fault))
            scan.findings.append(BOARD_LEFT_OUT(board=board, fault=str(fault)))
    # Blank pixels alone would take the source's place in averages and stacks.
    wanted = [board for board in feeds if feeds[board].on_source] or list(feeds)
    if not inputs.keys() & wanted:
        raise FpswError(f"obsnum {obsnum} has no usable board on the source. {faults[0]}")

    if log.nods:
        _take_turns(inputs, log, track, settings, scan.findings)
    for board, opened in inputs.items():
        scan.streams[board], roach = opened.stream, opened.survey.dumps.roach
        scan.frequency[board] = _axis(opened.feed, roach, log, settings.for_board(board))
        scan.width[board] = np.abs(np.gradient(scan.frequency[board]))
        beam = beam_of(float(scan.frequency[board].mean()), settings.for_board(board))
        if log.is_map:
            scan.findings += add_map_offsets(opened, log, track, beam, settings)
        elif settings.max_offset and opened.feed.on_source:
            add_switched_offsets(opened, log, track, beam, settings)
    scan.findings += missing_boards(feeds, settings.boards)
    scan.findings += doubts(roaches.values(), obsnum) + log.source_findings
    aimed = {board: opened.feed.pixel for board, opened in inputs.items() if opened.feed.on_source}
    scan.findings += _of_the_log(log, track) + shared_signals(aimed, scan.frequency)
    scan.findings = distinct(scan.findings)
    return scan


def _axis(feed: Feed, roach: Roach, log: LogHeader, settings: Settings) -> Floats:
    if settings.frequency_axis:
        return np.linspace(*settings.frequency_axis, roach.mode.channels)
    return frequency_axis(log.banks[feed.bank], roach.mode.channels, roach.mode.bandwidth)


def _surveyed(
    feeds: Mapping[int, Feed], roaches: Mapping[int, Roach], log: LogHeader, settings: Settings
) -> dict[int, Survey | None]:
    """By board, of those whose ROACH has a file."""
    found: dict[int, Survey | None] = {}
    for number, roach in roaches.items():
        boards = {n: settings.for_board(n) for n, feed in feeds.items() if feed.unit == number}
        flagged = [
            inside(_axis(feeds[n], roach, log, chosen), chosen.flag_frequencies)
            for n, chosen in boards.items()
        ]
        inputs = [roach.dumps(feeds[n].input) for n in boards]
        found |= zip(boards, surveys(inputs, flagged), strict=True)
    return found


def _open(
    feed: Feed, found: Survey, log: LogHeader, track: Track, settings: Settings, scan: Scan
) -> Input:
    dumps, roach = found.dumps, found.dumps.roach
    subscans = match_log(track, dumps.middle, dumps.exposure)
    if lack := lack_of_positions(track, subscans, log.is_map):
        raise _Unusable(f"{roach.path}: {lack}")
    if doubt := clock_doubt(track, dumps.middle, roach.path, log.is_map):
        scan.findings.append(doubt)
    places = [subscans.position == MAIN, subscans.position == REFERENCE]
    stream = Stream(
        origin=roach.path,
        time=dumps.middle - dumps.exposure / 2,
        state=np.select(places, [State.ON, State.OFF], State.NONE).astype(np.int8),
        exposure=dumps.exposure.copy(),
        scan=subscans.number,
        channels=roach.mode.channels,
        read=dumps.read,
        scale=dumps.scale,
        counts=dumps.counts | {"spoilt_dumps": 0},
        name=feed.name,
        on_source=feed.on_source,
    )
    opened = Input(feed, found, subscans, stream)
    if log.is_map:
        return opened
    if settings.max_offset:
        wrong, findings = mispointed(subscans, track, beams.aims(log, track), settings.max_offset)
        stream.state[slewing_dumps(subscans.runs(MAIN) + subscans.runs(REFERENCE), wrong)] = (
            State.NONE
        )
        stream.off_position = wrong
        scan.findings += findings
    for position in (MAIN, REFERENCE) if log.doppler and settings.spike_sigma else ():
        wanted = ~(stream.mispointed | stream.flagged(settings))
        runs = [rows[wanted[rows]] for rows in subscans.runs(position)]
        opened.drop(spoilt_dumps(found.medians, runs, settings.spike_sigma))
    return opened


def _take_turns(
    inputs: Mapping[int, Input],
    log: LogHeader,
    track: Track,
    settings: Settings,
    findings: list[Finding],
) -> None:
    """Exchange ON and OFF in the pixel that is on the source at REFERENCE."""
    order = beams.logged_order(log, beams.aims(log, track))
    aimed = {board: opened for board, opened in inputs.items() if opened.feed.on_source}
    if settings.swap_beams:
        order = order.swapped()
    elif settings.swap_beams is None and aimed:
        excesses = defaultdict(list)
        for board, opened in aimed.items():
            states = State.ON, State.OFF
            on, off = states if opened.feed.pixel == order.pixels[0] else states[::-1]
            chosen = settings.for_board(board)
            frequency = _axis(opened.feed, opened.survey.dumps.roach, log, chosen)
            excess = _mean_power(opened, on, chosen) / _mean_power(opened, off, chosen) - 1
            excess[inside(frequency, chosen.flag_frequencies)] = np.nan
            excess = excess[inner(opened.stream.channels)]
            if (known := np.isfinite(excess)).any():
                excesses[opened.feed.bank].append(np.where(known, excess, np.median(excess[known])))
        order, warning = beams.checked_order(order, excesses)
        findings += [warning] if warning else []
    for opened in aimed.values():
        if opened.feed.pixel == order.pixels[1]:
            state = opened.stream.state
            state[:] = np.where(state == State.NONE, state, State.ON + State.OFF - state)


def _mean_power(opened: Input, state: State, settings: Settings) -> Floats:
    stream = opened.stream
    good = (stream.state == state) & stream.usable(settings) & ~stream.mispointed
    total, count = np.zeros((2, stream.channels))
    for power in power_of(opened.survey.dumps, np.flatnonzero(good)):
        total += np.nansum(power, axis=0, dtype=float)
        count += np.isfinite(power).sum(axis=0)
    return total / np.where(count > 0, count, np.nan)


def _observation(log: LogHeader, track: Track, obsnum: int) -> Observation:
    return replace(
        lmt_log.observation_of(log, obsnum, log.receiver),
        procedure=log.program,
        tuned_to_ghz=sorted({bank.rest for bank in log.banks if bank.rest}),
        # With tracking, each channel keeps the LSRK frequency that it had when it was tuned.
        frame_time=float(track.time[0]) if log.doppler else None,
    )


def _of_the_log(log: LogHeader, track: Track) -> list[Finding]:
    findings = []
    if log.receiver == ONE_MM and log.program.lower() == "bs":
        findings.append(lmt.BS_WITH_ONE_BEAM())
    if log.lsr_km_s and log.ra is not None and log.dec is not None:
        km_s = (lsrk_factor(track.time[0], log.ra, log.dec, lmt_log.SITE) - 1) * C_KM_S
        if abs(km_s - log.lsr_km_s) > SAME_FRAME:
            findings.append(lmt.LSR_DISAGREES(logged_km_s=log.lsr_km_s, computed_km_s=km_s))
    return findings
