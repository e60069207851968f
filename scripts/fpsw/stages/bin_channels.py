"""Flag the raw dumps and bin their channels."""

from dataclasses import replace

import numpy as np

from fpsw import effects
from fpsw.arrays import MIN_CHANNELS, Flag, Floats, State
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard
from fpsw.facts.observation import Observation
from fpsw.findings.calibration import MUCH_FLAGGED
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.prepare.aim import at_the_centre
from fpsw.method.prepare.binning import bin_starts
from fpsw.readers.scan import Scan
from fpsw.results.binned import BinnedDumps, BinnedScan
from fpsw.results.boards import joined
from fpsw.results.header import Header
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.aiming import Unusable, aim
from fpsw.stages.raw.area import area_of, spectrum_dumps
from fpsw.stages.raw.one_board import bin_board, dump_flags
from fpsw.stages.raw.streaming import fingerprint
from fpsw.times import FIRST_DATE

MAX_FLAGGED = 0.2


def bin_channels(scan: Scan, settings: Settings) -> BinnedScan:
    """Each board's raw dumps as (dump, bin), with NaN where they are flagged.

    Of a map, only the dumps that its spectrum needs are kept. The cube reads its own.
    """
    size, area = settings.bin or scan.default_bin, area_of(scan, settings)
    has_offsets = any(stream.pointing for stream in scan.streams.values())
    findings = scan.findings + effects.by_dumps(settings, scan, is_map=bool(area))
    boards, facts, faults, good_in_map = {}, {}, [], {}
    for board, stream in scan.streams.items():
        if len(bin_starts(stream.channels, size)) < MIN_CHANNELS:
            raise FpswError(
                f"{stream.origin}: `bin: {size}` leaves fewer than {MIN_CHANNELS} of its "
                f"{stream.channels} channels. Lower `bin`."
            )
        chosen = settings.for_board(board)
        effects.refuse_mhz(
            "flag_frequencies", chosen.flag_frequencies, list(scan.frequency.values())
        )
        try:
            aimed, rows = aim(stream, chosen, area.boards.get(board) if area else None), None
            if aimed.is_map:
                bins = len(scan.streams) * stream.channels // size
                good_in_map[board] = dump_flags(aimed.stream, chosen) == Flag.GOOD
                rows = spectrum_dumps(aimed, good_in_map[board], bins)
            boards[board], flags = bin_board(scan, board, aimed, size, chosen, rows)
        except Unusable as fault:
            faults.append(fault)
            findings.append(BOARD_LEFT_OUT(board=board, fault=str(fault)))
            continue
        facts[board] = BinnedBoard(
            name=stream.name,
            on_source=stream.on_source,
            flags=flags,
            fingerprint=fingerprint(stream),
            beam_arcsec=stream.pointing.beam if stream.pointing else None,
        )
        findings += aimed.findings
        if aimed.referenced:
            boards[board] = _as_position_switched(boards[board])
        if has_offsets and not stream.pointing:
            unknown = np.full(flags.dumps, np.nan)
            boards[board] = boards[board].updated(dx=unknown, dy=unknown)
        # Dumps that were taken on the way between the positions are no loss.
        if flags.flagged_share - flags.dumps_other_state / flags.dumps > MAX_FLAGGED:
            findings.append(MUCH_FLAGGED(share=flags.flagged_share).on_board(board))
    if not boards:
        raise faults[0]

    good = {board: dumps.flag == Flag.GOOD for board, dumps in boards.items()}
    times = np.concatenate([dumps.time[good[board]] for board, dumps in boards.items()])
    moment = scan.frame_time({n: good_in_map.get(n, good[n]) for n in good}, size, findings)
    observation = replace(scan.observation, frame_time=moment or scan.observation.frame_time)
    if area:
        observation, times = area.placed(observation), area.times(scan)
        findings += area.findings
    header = Header(observation=_dated(observation, times), input_files=scan.files)
    header = header.using(settings, table.BIN.settings).resolving(bin=size, boards=list(boards))
    return BinnedScan(header=header.with_findings(findings), data=joined(boards), boards=facts)


def _dated(observation: Observation, times: Floats) -> Observation:
    """With the span of these Unix times, and the shift to LSRK if it can be known."""
    if len(times := times[np.isfinite(times)]):
        observation = replace(observation, start=float(times.min()), end=float(times.max()))
    moment, position, site = observation.frame_moment, observation.position, observation.site
    if observation.frame == "lsrk":
        return replace(observation, lsrk_factor=1.0)
    if moment and moment >= FIRST_DATE and position and site:
        return replace(observation, lsrk_factor=lsrk_factor(moment, *position, site))
    return observation


def _as_position_switched(dumps: BinnedDumps) -> BinnedDumps:
    """A map with references, as a scan whose one ON dump is of the centre."""
    on = np.flatnonzero((dumps.state == State.ON) & (dumps.flag == Flag.GOOD))
    if not len(on):
        return dumps
    power, seconds = at_the_centre(dumps.spectra[on], dumps.response[on], dumps.exposure[on])
    nearest = on[dumps.response[on].argmax()]
    state = np.where(dumps.state == State.ON, State.NEAR, dumps.state)
    response, exposure = np.zeros(len(state)), dumps.exposure.copy()
    if np.isfinite(power).any():
        dumps.spectra[nearest], exposure[nearest] = power, seconds
        state[nearest], response[nearest] = State.ON, 1
    return dumps.updated(state=state, response=response, exposure=exposure)
