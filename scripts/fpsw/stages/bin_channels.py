"""Flag the raw dumps and bin their channels."""

import numpy as np

from fpsw.arrays import Flag, State
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.method.prepare.aim import at_the_centre
from fpsw.readers.scan import Scan
from fpsw.results.binned import BinnedDumps, BinnedScan
from fpsw.results.boards import joined
from fpsw.settings.model import Settings
from fpsw.stages.raw.aiming import Unusable
from fpsw.stages.raw.area import area_of
from fpsw.stages.raw.boards import raw_board, raw_header


def bin_channels(scan: Scan, settings: Settings) -> BinnedScan:
    """Each board's raw dumps as (dump, bin), with NaN where they are flagged.

    Of a map, only the dumps that its spectrum needs are kept. The cube reads its own.
    """
    area = area_of(scan, settings)
    has_offsets = any(stream.pointing for stream in scan.streams.values())
    boards, facts, good, faults, findings = {}, {}, {}, [], []
    for board, stream in scan.streams.items():
        try:
            raw = raw_board(scan, board, area, settings)
        except Unusable as fault:
            faults.append(fault)
            findings.append(BOARD_LEFT_OUT(board=board, fault=str(fault)))
            continue
        boards[board], facts[board], good[board] = raw.dumps, raw.facts, raw.good
        findings += raw.findings
        if raw.aimed.referenced:
            boards[board] = _as_position_switched(boards[board])
        if has_offsets and not stream.pointing:
            unknown = np.full(raw.facts.flags.dumps, np.nan)
            boards[board] = boards[board].updated(dx=unknown, dy=unknown)
    if not boards:
        raise faults[0]
    header = raw_header(scan, area, good, settings, findings)
    return BinnedScan(header=header, data=joined(boards), boards=facts)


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
