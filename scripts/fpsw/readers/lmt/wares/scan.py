"""A SEQUOIA or 1 mm observation, from the files that the catalogue picked."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from fpsw.arrays import C_KM_S, Bools
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings import lmt
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding, distinct
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.numerics.threads import for_each
from fpsw.readers.instrument import Selection
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.files import LOG, Feed
from fpsw.readers.lmt.log import ONE_MM, LogHeader, read_header
from fpsw.readers.lmt.offsets import beam_of
from fpsw.readers.lmt.track import Track, science_track
from fpsw.readers.lmt.wares import beams
from fpsw.readers.lmt.wares.feeds import chosen_feeds, frequency_axis, setup_of
from fpsw.readers.lmt.wares.inputs import Input
from fpsw.readers.lmt.wares.roach import Roach, doubts, open_roaches
from fpsw.readers.lmt.wares.subscans import lack_of_positions
from fpsw.readers.lmt.wares.survey import Survey, surveys
from fpsw.readers.scan import (
    Scan,
    flagged_channels,
    missing_boards,
    repeated_boards,
    shared_signals,
)
from fpsw.settings.model import Settings

SAME_FRAME = 0.2  # km/s


def open_scan(selection: Selection, settings: Settings) -> Scan:
    obsnum, (path,) = selection.number, selection.paths(LOG)
    log = read_header(path)
    track, feeds = science_track(path, log), chosen_feeds(log, settings)
    roaches, faults = open_roaches(selection.files, obsnum)
    findings = [lmt.DUMPS_UNREADABLE(fault=fault) for fault in faults] + track.findings
    frequency, flagged = {}, {}
    for board, feed in feeds.items():
        if feed.unit in roaches:
            chosen = settings.for_board(board)
            frequency[board] = frequency_axis(log.banks[feed.bank], roaches[feed.unit].mode, chosen)
            flagged[board] = flagged_channels(frequency[board], chosen)

    inputs, surveyed, aims = {}, _surveyed(feeds, roaches, flagged), beams.aims(log, track)
    for board, feed in feeds.items():
        survey = surveyed.get(board)
        opened = Input(feed, survey, log, track, settings.for_board(board)) if survey else None
        if fault := _fault(feed, roaches.get(feed.unit), opened, log, track):
            faults.append(fault)
            findings.append(BOARD_LEFT_OUT(board=board, fault=fault))
        elif opened:
            inputs[board] = opened
            findings += opened.clock_doubts()
            findings += [] if log.is_map else opened.flag_switched(aims)
    aimed = {board: opened for board, opened in inputs.items() if opened.feed.on_source}
    # Blank pixels alone would take the source's place in averages and stacks.
    if not (aimed if any(feed.on_source for feed in feeds.values()) else inputs):
        raise FpswError(f"obsnum {obsnum} has no usable board on the source. {faults[0]}")

    if log.nods:
        findings += beams.take_turns(aimed, flagged, log, aims, settings.swap_beams)
    if repeated := repeated_boards({board: feeds[board].pixel for board in inputs}, frequency):
        findings.append(lmt.BANKS_TUNED_ALIKE(boards=repeated))
        inputs = {board: opened for board, opened in inputs.items() if board not in repeated}
    frequency, setup = {board: frequency[board] for board in inputs}, setup_of(log, settings)
    beam = {n: beam_of(float(frequency[n].mean()), inputs[n].settings) for n in inputs}
    if log.is_map:
        findings += chain(*for_each(lambda n: inputs[n].place_on_map(beam[n]), inputs))
    elif settings.max_offset:
        for board in aimed.keys() & inputs:
            inputs[board].add_slews(aims, beam[board])
    findings += missing_boards(feeds, setup.wanted_boards(settings))
    findings += doubts(roaches.values(), obsnum)
    findings += log.source_findings + _of_the_log(log, track)
    findings += shared_signals(
        {board: feeds[board].pixel for board in aimed.keys() & inputs}, frequency
    )
    logged = bool(track.offset.any() or track.held.any())
    return Scan(
        streams={board: opened.stream for board, opened in inputs.items()},
        frequency=frequency,
        width={board: np.abs(np.gradient(axis)) for board, axis in frequency.items()},
        default_bin=1,
        quantity="power",
        observation=_observation(log, track, obsnum),
        files=[*(roach.path for roach in roaches.values()), path],
        findings=distinct(findings),
        setup=replace(setup, logs_pointing=logged),
    )


def _surveyed(
    feeds: Mapping[int, Feed], roaches: Mapping[int, Roach], flagged: Mapping[int, Bools]
) -> dict[int, Survey | None]:
    """By board, of those whose ROACH has a file."""

    def of_roach(unit: int) -> dict[int, Survey | None]:
        boards = [board for board, feed in feeds.items() if feed.unit == unit]
        inputs = [roaches[unit].dumps(feeds[board].input) for board in boards]
        return dict(zip(boards, surveys(inputs, [flagged[board] for board in boards]), strict=True))

    return {board: own for found in for_each(of_roach, roaches) for board, own in found.items()}


def _fault(
    feed: Feed, roach: Roach | None, opened: Input | None, log: LogHeader, track: Track
) -> str | None:
    """Why this input has nothing to reduce, if it has not."""
    if roach is None:
        return f"The file of roach{feed.unit} is missing or damaged. Restore it."
    if opened is None:
        return f"{roach.path}: input {feed.input} holds no power. Restore the file."
    return (lack := lack_of_positions(track, opened.subscans, log)) and f"{roach.path}: {lack}"


def _observation(log: LogHeader, track: Track, obsnum: int) -> Observation:
    return replace(
        lmt_log.observation_of(log, obsnum, log.receiver),
        tuned_to_ghz=sorted({bank.rest for bank in log.banks if bank.rest}),
        # With tracking, each channel keeps the LSRK frequency that it had when it was tuned.
        frame_time=float(track.time[0]) if log.doppler else None,
    )


def _of_the_log(log: LogHeader, track: Track) -> list[Finding]:
    findings = []
    if log.receiver == ONE_MM and log.program.lower() == "bs":
        findings.append(lmt.BS_WITH_ONE_BEAM())
    if log.lsr_km_s and log.position:
        km_s = (lsrk_factor(track.time[0], *log.position, lmt_log.SITE) - 1) * C_KM_S
        if abs(km_s - log.lsr_km_s) > SAME_FRAME:
            findings.append(lmt.LSR_DISAGREES(logged_km_s=log.lsr_km_s, computed_km_s=km_s))
    return findings
