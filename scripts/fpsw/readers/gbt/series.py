"""Scans, and the pairs, calibrations and series that they make."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fpsw.findings.gbt import SDFITS_RIVALS
from fpsw.findings.record import Finding
from fpsw.readers.gbt.beams import Beams, beam_width
from fpsw.readers.gbt.index import BoardHeader, Piece
from fpsw.readers.gbt.rows import Key
from fpsw.readers.positions import AIMED, separation

MAX_CHANNELS = 32768  # after the default binning
# As shares of the frequency. The Earth's turning stays within the first, and its orbit within
# the second.
SAME_TUNING, SIMILAR_TUNING = 1e-5, 2e-4
PAIRED = ("onoff", "offon", "nod")


@dataclass
class Sweep:
    """One scan, over all the banks that have one number of channels."""

    pieces: list[Piece]

    @property
    def head(self) -> Piece:
        return self.pieces[0]

    @property
    def number(self) -> int:
        return self.head.number

    @cached_property
    def holders(self) -> dict[Key, list[Piece]]:
        """Where each board is read from. Of several files that have it, that with most rows."""
        holders = {}
        for key in sorted({key for piece in self.pieces for key in piece.boards}):
            files = defaultdict(list)
            for piece in self.pieces:
                if key in piece.boards:
                    files[piece.path].append(piece)
            holders[key] = max(files.values(), key=lambda ps: sum(p.boards[key].rows for p in ps))
        return holders

    @cached_property
    def boards(self) -> dict[Key, BoardHeader]:
        return {key: pieces[0].boards[key] for key, pieces in self.holders.items()}

    def rivals(self) -> list[Finding]:
        """Of each file that has other data under a board's name."""
        return [
            SDFITS_RIVALS(unused=piece.path, used=self.holders[key][0].path)
            for piece in self.pieces
            for key, board in piece.boards.items()
            if piece.path != self.holders[key][0].path and board.digest != self.boards[key].digest
        ]

    @property
    def procedure(self) -> str:
        name = self.head.mode.partition(":")[0].lower()
        return next((known for known in ("onoff", "offon") if name.startswith(known)), name)

    @property
    def step(self) -> int:
        """Its place in its procedure, from 1."""
        if self.head.sequence or self.procedure == "nod":
            return self.head.sequence
        return 1 if ("PSWITCHON" in self.head.mode.upper()) == (self.procedure == "onoff") else 2

    @property
    def has_diode(self) -> bool:
        return any(board.phases == "FT" for board in self.boards.values())

    @property
    def loads(self) -> set[str]:
        """What it saw of "vane", "cold1" and "cold2"."""
        seen = {position for piece in self.pieces for position in piece.positions}
        if self.head.source.upper() == "VANE":
            return {"vane"}
        # A science scan may begin while the vane or the wheel is still moving out.
        is_science = self.procedure in (*PAIRED, "subbeamnod") or self.head.source.upper() == "SKY"
        if is_science or (self.procedure != "calseq" and "observing" in seen):
            return set()
        return seen & {"vane", "cold1", "cold2"}


@dataclass(frozen=True)
class Pair:
    """Two scans that are each other's reference, or one SubBeamNod scan."""

    sweeps: tuple[Sweep, ...]
    boards: dict[Key, BoardHeader]
    beams: Beams

    @property
    def head(self) -> Piece:
        """Of the first scan that is on the source."""
        return self.sweeps[self.beams.first_on].head

    @property
    def start(self) -> float:
        return self.sweeps[0].head.start

    @property
    def pointed_at(self) -> Sequence[float]:
        """By a feed on the source. NaN in a SubBeamNod, whose positions leave out the throw."""
        feed, turn = min(self.beams.turns.items())
        if len(self.sweeps) == 1:
            return math.nan, math.nan
        boards = self.sweeps[turn].boards
        return next(own.pointed_at for key, own in boards.items() if key.feed == feed)

    @property
    def cells(self) -> float:
        boards = [sweep.boards[key] for sweep in self.sweeps for key in self.boards]
        dumps = sum(board.rows / len(board.phases) for board in boards)
        return dumps * self.head.channels / default_bin(self.head.channels)

    def difference(self, other: "Pair") -> str | None:
        """What keeps the two out of one series, if anything."""
        mine, theirs = self.head, other.head
        if mine.source.casefold() != theirs.source.casefold():
            return "source"
        beam = beam_width(self.boards.values())
        if separation(mine.target, theirs.target) > beam / 10:
            return "position"
        if separation(self.pointed_at, other.pointed_at) > AIMED * beam:
            return "position"
        if self._setup() != other._setup():
            return "set-up"
        return None if tuned_alike(self.boards, other.boards, SAME_TUNING) else "tuning"

    def _setup(self) -> tuple[object, ...]:
        phases = {key: board.phases for key, board in self.boards.items()}
        head, beams = self.head, self.beams
        return head.receiver, head.channels, head.frame, phases, beams.kind, beams.on_source


@dataclass(frozen=True)
class Calibration:
    sweeps: tuple[Sweep, ...]  # those with a load first, then any of the sky

    @property
    def number(self) -> int:
        return self.sweeps[0].number

    @property
    def is_vane(self) -> bool:
        return "vane" in self.sweeps[0].loads

    def suits(self, pair: Pair) -> bool:
        own = self.sweeps[0]
        alike = (own.head.receiver, own.head.channels) == (pair.head.receiver, pair.head.channels)
        return alike and tuned_alike(own.boards, pair.boards, SIMILAR_TUNING)


@dataclass(frozen=True)
class Series:
    """One observation."""

    pairs: list[Pair]
    calibration: Calibration | None

    @property
    def head(self) -> Piece:
        return self.pairs[0].head

    @property
    def sweeps(self) -> list[Sweep]:
        return [sweep for pair in self.pairs for sweep in pair.sweeps]

    @property
    def numbers(self) -> list[int]:
        return [sweep.number for sweep in self.sweeps]

    @property
    def boards(self) -> dict[int, Key]:
        """By number, those on the source first."""
        first = self.pairs[0]
        keys = sorted(first.boards, key=lambda key: (key.feed not in first.beams.on_source, key))
        return dict(enumerate(keys, 1))

    @property
    def ambient(self) -> float | None:
        readings = [s.head.ambient for s in self.sweeps if 220 < s.head.ambient < 330]
        return sum(readings) / len(readings) if readings else None

    @property
    def title(self) -> str:
        return f"{self.head.session} {scan_words(self.numbers)}"


def default_bin(channels: int) -> int:
    return int(2 ** max(0, math.ceil(math.log2(channels / MAX_CHANNELS))))


def scan_words(numbers: Sequence[int]) -> str:
    """As "scans 4-7, 10"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return f"scan{'s' * (len(numbers) > 1)} " + ", ".join("-".join(map(str, run)) for run in runs)


def tuned_alike(
    one: dict[Key, BoardHeader], other: dict[Key, BoardHeader], tolerance: float
) -> bool:
    """Whether they share a board, and all that they share have about the same axis."""
    shared = [(one[key], other[key]) for key in one.keys() & other.keys()]
    return bool(shared) and all(
        math.isclose(a.step, b.step, rel_tol=1e-6)
        and math.isclose(a.centre, b.centre, rel_tol=tolerance)
        for a, b in shared
    )
