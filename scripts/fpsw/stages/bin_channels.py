"""Flag the raw dumps and bin their channels."""

import numpy as np

from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.readers.scan import Scan
from fpsw.results.binned import BinnedScan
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
        if has_offsets and not stream.pointing:
            unknown = np.full(raw.facts.flags.dumps, np.nan)
            boards[board] = boards[board].updated(dx=unknown, dy=unknown)
    if not boards:
        raise faults[0]
    header = raw_header(scan, area, good, settings, findings)
    return BinnedScan(header=header, data=joined(boards), boards=facts)
