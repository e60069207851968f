"""All the boards of a map, from the raw files to kelvin, with the header that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Flag, Floats
from fpsw.errors import FpswError
from fpsw.facts.board import CalibratedBoard
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.numerics.threads import for_each
from fpsw.readers.scan import READING, Loads, Scan, Stream
from fpsw.results.binned import BinnedDumps, LoadName
from fpsw.results.cube import onto_axes
from fpsw.results.header import Header
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.integrate_hot_load import board_loads, with_loads
from fpsw.stages.raw.aiming import Unusable
from fpsw.stages.raw.area import Area, area_of
from fpsw.stages.raw.boards import RawBoard, bin_size, raw_board, raw_header
from fpsw.stages.raw.forms import Calibrator
from fpsw.stages.raw.map_dumps import MappedBoard, mapped_board
from fpsw.stages.raw.one_board import bin_board


@dataclass(frozen=True)
class MapBoards:
    header: Header
    mapped: dict[int, MappedBoard]  # with their offsets along the cube's axes
    facts: dict[int, CalibratedBoard]
    place: Floats  # arcsec along those axes, of which the spectrum is made
    travel: float  # arcsec that the antenna moves in a usual dump; 0 if that is not known


@dataclass
class _Progress:
    """How far one board has come."""

    good: Bools | None = None  # once it is flagged
    sound: Bools | bool = False  # those of them that prove to hold data
    findings: tuple[Finding, ...] = ()
    calibrator: Calibrator | None = None  # once it has its loads
    done: tuple[MappedBoard, CalibratedBoard] | None = None
    fault: Unusable | None = None


def map_boards(scan: Scan, loads: Loads, area: Area, settings: Settings, threads: int) -> MapBoards:
    """Each thread holds the dumps of one board. One that has nothing to give is left out."""
    if settings.cube_axes == "galactic" and not scan.observation.position:
        raise FpswError(
            f"{scan.observation.label}: `cube_axes: galactic` needs the source's position, which "
            "the data lack. Leave the setting out."
        )
    scan = replace(scan, streams=_in_turn(scan.streams))
    loads = replace(loads, streams={kind: _in_turn(own) for kind, own in loads.streams.items()})
    worked = for_each(lambda n: _board(scan, loads, n, area, settings), area.boards, threads)
    boards = dict(zip(area.boards, worked, strict=True))
    faults = {n: board.fault for n, board in boards.items() if board.fault}
    done = {n: board.done for n, board in boards.items() if board.done}
    if faults and not done:
        raise next(iter(faults.values()))

    findings = [finding for board in worked for finding in board.findings]
    findings += [BOARD_LEFT_OUT(board=n, fault=str(fault)) for n, fault in faults.items()]
    good = {n: board.good for n, board in boards.items() if board.good is not None}
    calibrators = {n: board.calibrator for n, board in boards.items() if board.calibrator}
    if any(facts.flags.dumps_bad_data for _, facts in done.values()):
        sound = {n: board.sound for n, board in boards.items() if board.done}
        area = area_of(scan, settings, sound) or area
    header = raw_header(scan, area, good, settings, findings)
    header = with_loads(header, loads, list(calibrators), settings)
    header = header.using(settings, table.X.settings)
    for number in done:
        header = calibrators[number].noted_in(header)
    return MapBoards(
        header.resolving(boards=list(done), calibration=calibrators[next(iter(done))].form),
        {number: mapped for number, (mapped, _) in done.items()},
        {number: facts for number, (_, facts) in done.items()},
        area.place @ onto_axes(scan.observation, settings.cube_axes),
        _usual_travel(scan.streams[min(done)], area.boards[min(done)].mapped),
    )


def _usual_travel(stream: Stream, mapped: Bools) -> float:
    travel = stream.pointing.travel if stream.pointing else None
    return 0.0 if travel is None else float(np.nan_to_num(finite_median(travel[mapped])))


def _board(scan: Scan, loads: Loads, number: int, area: Area, settings: Settings) -> _Progress:
    progress, chosen, size = _Progress(), settings.for_board(number), bin_size(scan, settings)
    try:
        raw = raw_board(scan, number, area, settings, for_cube=True)
        progress.good, progress.findings = raw.good, tuple(raw.findings)
        progress.sound = raw.dumps.flag == Flag.GOOD
        if load := board_loads(loads, number, raw.dumps, size, settings):
            observation = replace(scan.observation, T_hot=loads.t_hot, T_cold=loads.t_cold)
            name = LoadName(loads.label, loads.cure)
            progress.calibrator = Calibrator(number, raw.dumps, load, name, observation, chosen)
            progress.done = _in_kelvin(scan, raw, progress.calibrator, area, size)
    except Unusable as fault:
        progress.fault = fault
    return progress


def _in_kelvin(
    scan: Scan, raw: RawBoard, calibrator: Calibrator, area: Area, size: int
) -> tuple[MappedBoard, CalibratedBoard]:
    number, settings = calibrator.board, calibrator.settings

    def binned() -> BinnedDumps:
        return bin_board(scan, number, raw.aimed, size, settings)[0]

    mapping, exposure = area.boards[number], raw.dumps.exposure * (raw.dumps.flag == Flag.GOOD)
    mapped = mapped_board(calibrator, mapping, raw.aimed.stream, binned)
    board, turn = mapped.board, onto_axes(scan.observation, settings.cube_axes)
    board = replace(board, dumps=replace(board.dumps, offset=board.dumps.offset @ turn))
    flags = raw.facts.flags  # the way to the reference and back is no loss
    kept = (1 - flags.flagged_share) / (1 - flags.dumps_other_state / flags.dumps)
    facts = CalibratedBoard(
        **vars(replace(raw.facts, flags=replace(flags, flagged_share=max(1 - kept, 0.0)))),
        t_sys_k=finite_median(board.t_sys),
        t_sys_cal_k=calibrator.t_sys_of_loads,
        t_on_s=float(np.nansum(exposure[mapping.mapped])),
        t_off_s=float(np.nansum(exposure[mapping.reference])),
    )
    return replace(mapped, board=board), facts


def _in_turn(streams: Mapping[int, Stream]) -> dict[int, Stream]:
    """Only one of them reads at a time."""

    def locked(stream: Stream) -> Stream:
        def read(start: int, stop: int) -> Floats:
            with READING:
                return stream.read(start, stop)

        return replace(stream, read=read)

    return {number: locked(stream) for number, stream in streams.items()}
