"""Vet the lines of a board, an average or a stack, and keep the parts that their figures show."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Window
from fpsw.datasets.layout import Arrays
from fpsw.facts.board import BinnedBoard, Board, ModelledBoard, read_boards
from fpsw.facts.codec import plain
from fpsw.facts.combined import PartNames
from fpsw.facts.lines import Line
from fpsw.method.combine.stacking import Stack
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.schedule import STRETCHES
from fpsw.method.vetting.doubts import Vetting
from fpsw.method.vetting.witness import BoardSpectrum
from fpsw.stages.combining.members import Member, members_of
from fpsw.stages.reports.line_reports import sound_first

ONLY_BLANK = (
    "No board that was reduced is on the source, so those on blank sky take its place, and may "
    "dilute a stack. Check `boards`, the flags, and any board that was left out."
)


def witnesses(members: Sequence[Member], windows: Sequence[Window]) -> list[BoardSpectrum]:
    return [
        BoardSpectrum(m.name, m.board, m.difference, m.diagnostics, windows, m.unbinned)
        for m in members
    ]


def blank_witnesses(members: Sequence[Member], windows: Sequence[Window]) -> list[BoardSpectrum]:
    return [witnesses([member], [*windows, *member.masked])[0] for member in members]


def vet_boards(spectrum: xr.Dataset, published: Mapping[int, BareSpectrum]) -> None:
    """In place. A board's line is also measured by the other boards that cover it."""
    facts = read_boards(Board, spectrum.attrs)
    windows = [line.window_ghz for own in facts.values() for line in own.lines]
    if not windows:
        return
    windows += [window for own in facts.values() for window in own.search.masked]
    aimed = witnesses(members_of("", spectrum), windows)
    blank = witnesses(members_of("", spectrum, blank=True), windows)
    for own in aimed + blank:
        beside = [other for other in aimed if other is not own and own in aimed]
        vetting = Vetting(published[own.board], [own], beside, blank)
        lines = sound_first([vetting.vetted(line) for line in facts[own.board].lines])
        spectrum.attrs["boards"][str(own.board)]["lines"] = plain(lines)


def part_spectra(stack: Stack, own: Sequence[BoardSpectrum]) -> tuple[Arrays, PartNames]:
    """The stack by board and by time, in up to `STRETCHES` parts each, and its OFF."""
    by_board, by_time = np.full((2, len(stack.frequency), STRETCHES), np.nan, np.float32)

    def grouped(labels: list[str], spectra: Floats) -> list[str]:
        distinct = list(dict.fromkeys(labels))
        groups = np.array_split(np.array(distinct, object), min(STRETCHES, len(distinct)))
        for column, group in enumerate(groups):
            spectra[:, column] = stack.part(np.flatnonzero(np.isin(labels, group))).values
        return [group[0] + f" and {len(group) - 1} more" * (len(group) > 1) for group in groups]

    boards = grouped([f"board {witness.board}" for witness in own], by_board)
    if len({witness.observation for witness in own}) > 1:
        times = grouped([witness.observation for witness in own], by_time)
    else:
        count = max(len(witness.stretches) for witness in own)
        times = [f"time {i + 1} of {count}" for i in range(count)]
        for i in range(count):
            changes = [w.stretches[i : i + 1].sum(axis=0) for w in own]
            by_time[:, i] = stack.values + stack.mean_of(changes)
    offs = [w.diagnostics.off if w.diagnostics else np.nan * w.spectrum.values for w in own]
    off = stack.mean_of([off - np.median(off) for off in offs])
    arrays = {"by_board": by_board, "by_time": by_time, "off_spectrum": off}
    return arrays, PartNames(boards=boards, times=times)


def is_all_blank(spectrum: xr.Dataset) -> bool:
    return not any(own.on_source for own in read_boards(BinnedBoard, spectrum.attrs).values())


def blank_warnings(spectrum: xr.Dataset, lines: Sequence[Line]) -> list[str]:
    """Of what the feeds on blank sky have found, beside the average's `lines`."""
    if is_all_blank(spectrum):
        return [ONLY_BLANK]
    facts = read_boards(ModelledBoard, spectrum.attrs)
    blank = {board: own for board, own in facts.items() if not own.on_source}
    windows = [line.window_ghz for line in lines if line.detected]
    return [
        f"Board {board}{f' ({own.name})' * bool(own.name)} is on blank sky, but shows a line at "
        f"{line.centre_ghz:.4f} GHz with S/N {line.snr:.1f}. Unless there is emission where it "
        "looks, the data have false lines."
        for board, own in blank.items()
        for line in own.search.found
        if line.false_alarm < spectrum.attrs["settings"]["false_alarm"] / len(blank)
        and not inside(np.array([line.centre_ghz]), windows)[0]
    ]
