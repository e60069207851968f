"""Vet the lines of a board, an average or a stack, and keep the parts that their figures show."""

from collections.abc import Mapping, Sequence

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.combined import PartNames
from fpsw.facts.lines import Line
from fpsw.findings.record import Finding
from fpsw.findings.spectra import BLANK_FEED_HAS_LINE, ONLY_BLANK_BOARDS
from fpsw.method.combine.stacking import Stack
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.numerics.windows import lies_in
from fpsw.method.prepare.schedule import STRETCHES
from fpsw.method.vetting.board_spectrum import BoardSpectrum
from fpsw.method.vetting.doubts import Vetting
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.combining.members import Member, members_of
from fpsw.stages.reports.line_reports import sound_first


def board_spectrum(member: Member, masked: Sequence[Window]) -> BoardSpectrum:
    return BoardSpectrum(
        member.name, member.board, member.difference, member.diagnostics, masked, member.unbinned
    )


def vetted_lines(
    spectra: BoardSpectra, published: Mapping[int, BareSpectrum]
) -> dict[int, list[Line]]:
    """By board, of those that have any. A line is also measured by the others that cover it."""
    boards = spectra.boards
    windows = [line.window_ghz for board in boards.values() for line in board.lines]
    if not windows:
        return {}
    windows += [window for board in boards.values() for window in board.search.masked]
    aimed = [board_spectrum(member, windows) for member in members_of(spectra)]
    blank = [board_spectrum(member, windows) for member in members_of(spectra, blank=True)]
    vetted = {}
    for one in aimed + blank:
        if lines := boards[one.board].lines:
            beside = [other for other in aimed if other is not one and one in aimed]
            vetting = Vetting(published[one.board], [one], beside, blank)
            vetted[one.board] = sound_first([vetting.vetted(line) for line in lines])
    return vetted


def part_spectra(
    stack: Stack, boards: Sequence[BoardSpectrum]
) -> tuple[Floats, Floats, Floats, PartNames]:
    """The stack by board and by time, as (channel, part) with up to `STRETCHES`; and its OFF."""
    by_board, by_time = np.full((2, len(stack.frequency), STRETCHES), np.nan, np.float32)

    def grouped(labels: list[str], spectra: Floats) -> list[str]:
        distinct = list(dict.fromkeys(labels))
        groups = np.array_split(np.array(distinct, object), min(STRETCHES, len(distinct)))
        for column, group in enumerate(groups):
            spectra[:, column] = stack.part(np.flatnonzero(np.isin(labels, group))).values
        return [group[0] + f" and {len(group) - 1} more" * (len(group) > 1) for group in groups]

    board_names = grouped([f"board {one.board}" for one in boards], by_board)
    if len({one.observation for one in boards}) > 1:
        times = grouped([one.observation for one in boards], by_time)
    else:
        count = max(len(one.stretches) for one in boards)
        times = [f"time {i + 1} of {count}" for i in range(count)]
        for i in range(count):
            changes = [one.stretches[i : i + 1].sum(axis=0) for one in boards]
            by_time[:, i] = stack.values + stack.mean_of(changes)
    offs = [one.diagnostics.off for one in boards]
    off = stack.mean_of([off - np.median(off) for off in offs])
    return by_board, by_time, off, PartNames(boards=board_names, times=times)


def of_blank_feeds(spectra: BoardSpectra, lines: Sequence[Line]) -> list[Finding]:
    """What the feeds on blank sky have found, beside the average's `lines`."""
    blank = {number: board for number, board in spectra.boards.items() if not board.on_source}
    if len(blank) == len(spectra.boards):
        return [ONLY_BLANK_BOARDS()]
    windows = [line.window_ghz for line in lines if line.detected]
    return [
        BLANK_FEED_HAS_LINE(board=board.titled(number), centre_ghz=line.centre_ghz, snr=line.snr)
        for number, board in blank.items()
        for line in board.search.found
        if line.false_alarm < spectra.header.settings.false_alarm / len(blank)
        and not lies_in(line.centre_ghz, windows)
    ]
