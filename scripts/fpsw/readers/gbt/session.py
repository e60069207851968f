"""From a session's scans to its pairs, calibrations and series."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from fpsw.readers.gbt.beams import (
    Beams,
    Unplaced,
    beam_width,
    for_receiver,
    nod,
    on_off,
    subreflector_nod,
)
from fpsw.readers.gbt.index import Board, Piece
from fpsw.readers.gbt.rows import Key

MAX_CHANNELS = 32768  # after the default binning
MAX_PAUSE = 3600.0  # s between two pairs of one series
MAX_CELLS = 40e6  # dumps times bins in a series, which the reduction holds in memory
MAX_CALIBRATION_AGE = 6 * 3600.0  # s
MAX_CALIBRATION_DELAY = 3600.0  # s, for one taken after the scans
SAME_SCAN = 5.0  # s by which two banks' records of one scan may be apart
# As shares of the frequency. The Earth's turning stays within the first, and its orbit within
# the second.
SAME_TUNING, SIMILAR_TUNING = 1e-5, 2e-4
_WITHOUT_DIODE = ("rcvrarray75_115", "rcvr68_92")
_PAIRED = ("onoff", "offon", "nod")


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
    def boards(self) -> dict[Key, Board]:
        return {key: pieces[0].boards[key] for key, pieces in self.holders.items()}

    def rivals(self) -> list[str]:
        """A warning for each file that has other data under a board's name."""
        return [
            f"{piece.path} and {self.holders[key][0].path} hold different data for the same scans. "
            "The latter is used: name the wrong one under `ignore_files`."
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
        is_science = self.procedure in (*_PAIRED, "subbeamnod") or self.head.source.upper() == "SKY"
        if is_science or (self.procedure != "calseq" and "observing" in seen):
            return set()
        return seen & {"vane", "cold1", "cold2"}


@dataclass(frozen=True)
class Pair:
    """Two scans that are each other's reference, or one SubBeamNod scan."""

    sweeps: tuple[Sweep, ...]
    boards: dict[Key, Board]
    beams: Beams

    @property
    def head(self) -> Piece:
        """Of the first scan that is on the source."""
        return self.sweeps[self.beams.first_on].head

    @property
    def start(self) -> float:
        return self.sweeps[0].head.start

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
        (lon, lat), (other_lon, other_lat) = mine.target, theirs.target
        east = ((lon - other_lon + 180) % 360 - 180) * math.cos(math.radians(lat))
        if math.hypot(east, lat - other_lat) > beam_width(self.boards.values()) / 10:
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


@dataclass
class Session:
    name: str
    sweeps: list[Sweep]  # in order of time
    pairs: list[Pair] = field(default_factory=list)
    calibrations: list[Calibration] = field(default_factory=list)
    skipped: list[tuple[Sweep, str]] = field(default_factory=list)

    def calibration_for(self, pair: Pair) -> Calibration | None:
        """The latest earlier one that suits, or else the next. None where the diode serves."""
        if pair.sweeps[0].has_diode and pair.head.receiver.lower() not in _WITHOUT_DIODE:
            return None
        ages = [(pair.start - c.sweeps[0].head.start, c) for c in self.calibrations]
        earlier = [c for age, c in reversed(ages) if 0 <= age <= MAX_CALIBRATION_AGE]
        later = [c for age, c in ages if -MAX_CALIBRATION_DELAY <= age < 0]
        return next((c for c in (*earlier, *later) if c.suits(pair)), None)

    def series(self, wanted: Sequence[Pair]) -> list[Series]:
        """Join successive pairs. One that is not `wanted` ends a series, as another source does."""
        chosen, found = {id(pair) for pair in wanted}, []
        current: dict[int, Series] = {}
        for pair in self.pairs:
            last = current.pop(pair.head.channels, None)
            if id(pair) not in chosen:
                continue
            calibration = self.calibration_for(pair)
            if not (last and last.calibration is calibration and _continues(last, pair)):
                found.append(last := Series([], calibration))
            last.pairs.append(pair)
            current[pair.head.channels] = last
        return found


def sessions(pieces: Iterable[Piece]) -> dict[str, Session]:
    by_name = defaultdict(list)
    for piece in pieces:
        by_name[piece.session].append(piece)
    return {name: _session(name, own) for name, own in sorted(by_name.items())}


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


def tuned_alike(one: dict[Key, Board], other: dict[Key, Board], tolerance: float) -> bool:
    """Whether they share a board, and all that they share have about the same axis."""
    shared = [(one[key], other[key]) for key in one.keys() & other.keys()]
    return bool(shared) and all(
        math.isclose(a.step, b.step, rel_tol=1e-6)
        and math.isclose(a.centre, b.centre, rel_tol=tolerance)
        for a, b in shared
    )


def _continues(series: Series, pair: Pair) -> bool:
    return (
        series.pairs[0].difference(pair) is None
        and pair.start - series.sweeps[-1].head.end < MAX_PAUSE
        and sum(own.cells for own in (*series.pairs, pair)) <= MAX_CELLS
        and pair.sweeps[0].number > series.numbers[-1]
    )


def _session(name: str, pieces: list[Piece]) -> Session:
    session = Session(name, _sweeps(pieces))
    for channels in sorted({sweep.head.channels for sweep in session.sweeps}):
        waiting = [sweep for sweep in session.sweeps if sweep.head.channels == channels][::-1]
        while waiting:
            _take(session, waiting)
    session.pairs.sort(key=lambda pair: pair.start)
    return session


def _sweeps(pieces: list[Piece]) -> list[Sweep]:
    sweeps, latest = [], dict[tuple[int, int], Sweep]()
    for piece in sorted(pieces, key=lambda p: (p.start, p.number, p.path, p.table)):
        sweep = latest.get((piece.number, piece.channels))
        if sweep and (
            (piece.stamp and piece.stamp == sweep.head.stamp)
            or piece.start < max(own.end for own in sweep.pieces) + SAME_SCAN
        ):
            sweep.pieces.append(piece)
        else:
            latest[piece.number, piece.channels] = sweep = Sweep([piece])
            sweeps.append(sweep)
    return sweeps


def _take(session: Session, waiting: list[Sweep]) -> None:
    """File the last of `waiting`, with any that belong with it."""
    taken = [waiting.pop()]
    first = taken[0]

    def follower() -> Sweep | None:
        return waiting[-1] if waiting and waiting[-1].number == taken[-1].number + 1 else None

    if first.loads or first.head.source.upper() == "SKY":
        while (following := follower()) and _completes(taken, following):
            taken.append(waiting.pop())
        seen = set().union(*(sweep.loads for sweep in taken))
        if "vane" in seen or seen >= {"cold1", "cold2"}:
            session.calibrations.append(
                Calibration(tuple(sorted(taken, key=lambda s: not s.loads)))
            )
        else:
            session.skipped += [(sweep, "a calibration that lacks a load") for sweep in taken]
        return
    if first.procedure in _PAIRED and (following := follower()) and _partners(first, following):
        taken.append(waiting.pop())
    try:
        session.pairs.append(_pair(taken))
    except Unplaced as reason:
        session.skipped += [(sweep, str(reason)) for sweep in taken]


def _completes(taken: list[Sweep], following: Sweep) -> bool:
    """Whether it brings a view that the calibration so far lacks."""
    if following.head.source.upper() == "SKY":
        return all(sweep.loads for sweep in taken)
    return bool(following.loads) and not any(following.loads & sweep.loads for sweep in taken)


def _partners(first: Sweep, second: Sweep) -> bool:
    in_turn = first.step % 2 == 1 and second.step == first.step + 1
    soon = second.head.start - first.head.end < MAX_PAUSE
    return first.procedure == second.procedure and in_turn and soon


def _pair(sweeps: list[Sweep]) -> Pair:
    first, last = sweeps[0], sweeps[-1]
    if reason := _refusal(sweeps):
        raise Unplaced(reason)
    boards = {key: board for key, board in first.boards.items() if key in last.boards}
    feeds = [{key.feed: sweep.boards[key] for key in boards} for sweep in sweeps]
    if first.procedure == "subbeamnod":
        beams = subreflector_nod(feeds[0])
    elif first.procedure == "nod":
        beams = nod(*feeds)
    else:
        said = ["PSWITCHON" in sweep.head.mode.upper() for sweep in sweeps]
        on = said.index(True) if sum(said) == 1 else int(first.procedure == "offon")
        beams = on_off(feeds[on], on)
    return Pair(tuple(sweeps), boards, for_receiver(beams, first.head.receiver))


def _refusal(sweeps: list[Sweep]) -> str | None:
    first, last = sweeps[0], sweeps[-1]
    if any(s.head.switched or "FSWITCH" in s.head.mode.upper() for s in sweeps):
        return "frequency- or beam-switched, which this method does not cover"
    if first.procedure not in (*_PAIRED, "subbeamnod"):
        procedure = first.head.mode.partition(":")[0] or "unknown"
        return f"a map or other scan that is not position-switched (procedure {procedure})"
    if first.head.channels < 2 or first.head.axis.upper() not in (
        "",
        "FREQ",
        "FREQ-OBS",
        "FREQ-TOP",
    ):
        return "not spectra on a topocentric frequency axis"
    if first.procedure == "subbeamnod":
        if not {-1, 1} <= set(first.head.subreflector):
            return "a SubBeamNod in which the subreflector never moved"
    elif len(sweeps) == 1:
        return "one scan of a pair, without its partner"
    if not all(board.centre > 0 and abs(board.step) > 0 for board in first.boards.values()):
        return "without a frequency axis"
    if not tuned_alike(first.boards, last.boards, SIMILAR_TUNING):
        return "a pair whose scans differ in tuning"
    if first.has_diode != last.has_diode:
        return "a pair with the noise diode in one scan only"
    return None
