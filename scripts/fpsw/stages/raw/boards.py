"""From a scan to its flagged boards and its header. A spectrum and a cube both begin so."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fpsw import effects
from fpsw.arrays import MIN_CHANNELS, Bools, Flag, Floats
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard
from fpsw.facts.observation import Observation
from fpsw.findings.calibration import MUCH_FLAGGED
from fpsw.findings.record import Finding
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.prepare.binning import bin_starts
from fpsw.readers.scan import Scan
from fpsw.results.binned import BinnedDumps
from fpsw.results.header import Header
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.aiming import Aimed, aim
from fpsw.stages.raw.area import Area, spectrum_dumps
from fpsw.stages.raw.one_board import bin_board, dump_flags
from fpsw.stages.raw.streaming import fingerprint
from fpsw.times import FIRST_DATE

MAX_FLAGGED = 0.2


@dataclass(frozen=True)
class RawBoard:
    aimed: Aimed
    dumps: BinnedDumps
    facts: BinnedBoard
    good: Bools  # of all its stream's dumps
    findings: list[Finding]


def bin_size(scan: Scan, settings: Settings) -> int:
    return settings.bin or scan.default_bin


def raw_board(
    scan: Scan, board: int, area: Area | None, settings: Settings, for_cube: bool = False
) -> RawBoard:
    """It raises `Unusable` if nothing is left. A map's spectrum needs only some of the dumps."""
    stream, size, chosen = scan.streams[board], bin_size(scan, settings), settings.for_board(board)
    if len(bin_starts(stream.channels, size)) < MIN_CHANNELS:
        raise FpswError(
            f"{stream.origin}: `bin: {size}` leaves fewer than {MIN_CHANNELS} of its "
            f"{stream.channels} channels. Lower `bin`."
        )
    effects.refuse_mhz("flag_frequencies", chosen.flag_frequencies, list(scan.frequency.values()))
    aimed, rows = aim(stream, chosen, area.boards.get(board) if area else None), None
    good = dump_flags(aimed.stream, chosen) == Flag.GOOD
    if aimed.is_map and not for_cube:
        rows = spectrum_dumps(aimed, good, len(scan.streams) * stream.channels // size)
    dumps, flags = bin_board(scan, board, aimed, size, chosen, rows)
    facts = BinnedBoard(
        name=stream.name,
        on_source=stream.on_source,
        flags=flags,
        fingerprint=fingerprint(stream),
        beam_arcsec=stream.pointing.beam if stream.pointing else None,
    )
    findings = list(aimed.findings)
    # Dumps that were taken on the way between the positions are no loss.
    if flags.flagged_share - flags.dumps_other_state / flags.dumps > MAX_FLAGGED:
        findings.append(MUCH_FLAGGED(share=flags.flagged_share).on_board(board))
    good = good if aimed.is_map else dumps.flag == Flag.GOOD
    return RawBoard(aimed, dumps, facts, good, findings)


def raw_header(
    scan: Scan,
    area: Area | None,
    good: Mapping[int, Bools],
    settings: Settings,
    said: list[Finding],
) -> Header:
    """`good` are the dumps of each board that is left, and `said` is what was found of all."""
    size = bin_size(scan, settings)
    findings = scan.findings + effects.by_dumps(settings, scan, is_map=bool(area)) + said
    moment = scan.frame_time(good, size, findings)
    observation = replace(scan.observation, frame_time=moment or scan.observation.frame_time)
    times = np.concatenate([scan.streams[board].time[good[board]] for board in good])
    if area:
        observation, times = area.placed(observation), area.times(scan)
        findings += area.findings
    header = Header(observation=_dated(observation, times), input_files=scan.files)
    header = header.using(settings, table.BIN.settings).resolving(bin=size, boards=list(good))
    return header.with_findings(findings)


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
