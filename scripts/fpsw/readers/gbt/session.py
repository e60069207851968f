"""From a session's scans to its pairs, calibrations and series."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from fpsw.readers.gbt.beams import (
    Unplaced,
    for_receiver,
    nod,
    on_off,
    subreflector_nod,
)
from fpsw.readers.gbt.index import Piece
from fpsw.readers.gbt.series import (
    PAIRED,
    SIMILAR_TUNING,
    Calibration,
    Pair,
    Series,
    Sweep,
    tuned_alike,
)

MAX_PAUSE = 3600.0  # s between two pairs of one series
MAX_CELLS = 40e6  # dumps times bins in a series, which the reduction holds in memory
MAX_CALIBRATION_AGE = 6 * 3600.0  # s
MAX_CALIBRATION_DELAY = 3600.0  # s, for one taken after the scans
SAME_SCAN = 5.0  # s by which two banks' records of one scan may be apart
_WITHOUT_DIODE = ("rcvrarray75_115", "rcvr68_92")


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
    if first.procedure in PAIRED and (following := follower()) and _partners(first, following):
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
    if first.procedure not in (*PAIRED, "subbeamnod"):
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
