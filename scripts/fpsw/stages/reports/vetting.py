"""Vet the lines of a board, an average or a stack, and keep the parts that their figures show."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.combined import PartNames
from fpsw.facts.lines import Line
from fpsw.findings.record import Finding
from fpsw.findings.spectra import BLANK_FEED_HAS_LINE, ONLY_BLANK_BOARDS
from fpsw.method.combine.stacking import Stack
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import lies_in
from fpsw.method.prepare.schedule import STRETCHES
from fpsw.method.vetting.board_spectrum import NO_DIAGNOSTICS, BoardSpectrum, LineDiagnostics
from fpsw.method.vetting.doubts import Vetting
from fpsw.results.header import Header
from fpsw.results.model import DriftModel
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.combining.members import Member


def board_spectrum(member: Member, masked: Sequence[Window]) -> BoardSpectrum:
    return BoardSpectrum(
        member.name, member.board, member.difference, member.diagnostics, masked, member.unbinned
    )


class BoardVetting:
    """Vets each board's lines against the observation's other boards, which are read once."""

    def __init__(self, drift: DriftModel, aimed: Collection[int], header: Header) -> None:
        """`aimed` are the boards that see the source."""
        self._drift, self._aimed, self._header = drift, aimed, header
        masked = [window for board in drift.boards.values() for window in board.search.masked]
        self._masked = header.declared_windows + masked
        self._witnesses: dict[int, BoardSpectrum] = {}

    def of(
        self, number: int, spectrum: Unbiased, diagnostics: LineDiagnostics
    ) -> Callable[[Line], Line]:
        own = replace(self._board(number, spectrum.difference, diagnostics), published=spectrum)

        @cache
        def vetting() -> Vetting:
            boards = [own if n == number else self._witness(n) for n in self._drift.numbers]
            aimed = [one for one in boards if one.board in self._aimed]
            beside = [one for one in aimed if one is not own and own in aimed]
            return Vetting(spectrum, [own], beside, [one for one in boards if one not in aimed])

        return lambda line: vetting().vetted(line)

    def _witness(self, number: int) -> BoardSpectrum:
        if number not in self._witnesses:
            model = self._drift.arrays(number).model(self._drift.boards[number], self._header)
            self._witnesses[number] = self._board(number, model, NO_DIAGNOSTICS)
        return self._witnesses[number]

    def _board(self, number: int, model: Difference, shown: LineDiagnostics) -> BoardSpectrum:
        return BoardSpectrum("", number, model, shown, self._masked, self._header.is_unbinned)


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
