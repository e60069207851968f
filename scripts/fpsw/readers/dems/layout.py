"""How a DEMS will be read, from its coordinates alone."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.findings.deshima import BEAMS_UNLIKE, ONLY_BEAM_A
from fpsw.method.maps.volume import Footprint
from fpsw.method.prepare.chopping import chopped, is_chopping
from fpsw.method.prepare.dump_averaging import Averaging, Scanned, scanned
from fpsw.method.prepare.filter_bank import parts_of_like_beam
from fpsw.readers.dems import filters
from fpsw.readers.dems.offsets import place
from fpsw.readers.dems.record import Record
from fpsw.readers.dems.samples import calibration
from fpsw.readers.scan import chosen_boards
from fpsw.settings.model import Settings

_STATES = {
    r"ON|SCAN(@ON)?|": State.ON,
    r"OFF|REF": State.OFF,
    r"GRAD|TRAN|ACC|JUMP|SLEW|SCAN@OFF": State.NONE,  # on the way
}
LIKE_BEAMS = 0.03
HELD, HELD_SHARE = 0.5, 0.9  # beams, and the share of dumps within them
SKYDIP = 5 * 3600.0  # arcsec


class NoBeam(FpswError):
    """A setting can mend it."""


@dataclass(frozen=True)
class BankPart:
    filters: slice
    beam: float | None  # None where the offsets are not used


@dataclass(frozen=True)
class Layout:
    bank: filters.FilterBank
    boards: dict[int, BankPart]
    dumps: Averaging
    state: Ints  # of the file's dumps
    position: tuple[float, float] | None

    @property
    def mapped(self) -> bool:
        return self.footprint is not None

    @cached_property
    def footprint(self) -> Footprint | None:
        if not isinstance(dumps := self.dumps, Scanned):
            return None
        beams = sorted(own.beam for own in self.boards.values() if own.beam)
        found = (Footprint.of_map(dumps.offset, beam, self.position) for beam in beams)
        return next(filter(None, found), None)


def layout_of(record: Record, settings: Settings) -> Layout:
    bank, state, beam = filters.filters(record), _states(record), _beam_labels(record)
    calibration(record, bank.columns)  # so that planning refuses what cannot be calibrated
    observing, has_off = np.isin(state, (State.ON, State.OFF)), (state == State.OFF).any()
    where = place(record, observing)
    boards = {1: BankPart(slice(0, len(bank.columns)), None)}
    chops, scans = is_chopping(beam[observing]), (record.labels("state") == "SCAN").any()
    dumps: Averaging | None
    if chops and has_off and not scans:
        if (dumps := chopped(record.time, state, beam)) is None:
            raise record.fault(
                "chops, but has no whole chop in one of the nods, so the imbalance of the two "
                "beams cannot be told from the source. Check `state` and `beam`."
            )
    elif has_off and not scans and not _shows_throw(where.offset, state):
        dumps = scanned(record.time, state, where.offset * np.nan, np.inf)
    else:
        boards = _boards(record, bank, settings)
        narrowest = min(own.beam or np.inf for own in boards.values())
        if chops and (record.labels("state") == "").all():
            raise record.fault(
                "chops, and `state` is blank. Merge it again with the antenna's log."
            )
        if not has_off:
            _require_scan(record, where.offset[observing], narrowest)
        if chops:
            state[beam != "A"] = State.HOT
            record.findings.append(ONLY_BEAM_A())
        record.findings.extend(where.caveats)
        dumps = scanned(record.time, state, where.offset, narrowest)
    wanted = chosen_boards(boards, settings.boards, record.origin)
    return Layout(bank, wanted, dumps, state, where.position)


def _states(record: Record) -> Ints:
    """HOT stands for all that is not known to be sky."""
    labels = record.labels("state")
    state, found = np.full(len(labels), State.HOT, np.int8), np.unique(labels).tolist()
    for pattern, code in _STATES.items():
        state[np.isin(labels, [own for own in found if re.fullmatch(pattern, own)])] = code
    if len(found) > 1:
        state[labels == ""] = State.HOT
    state[record.numbers("d2_roomchopper_isblocking", "time") > 0] = State.HOT
    if not (state == State.ON).any():
        raise record.fault(
            f"no dump observes the source: `state` is never ON or SCAN, but {', '.join(found[:8])}"
            ", or the room chopper is shut. Use a map, or a scan that nods."
        )
    return state


def _beam_labels(record: Record) -> np.ndarray:
    """Early files have only the chopper's own log."""
    if ((labels := record.labels("beam")) != "").any():
        return labels
    return np.where(record.numbers("d2_skychopper_isblocking", "time") > 0, "B", "A")


def _shows_throw(offset: Floats, state: Ints) -> bool:
    """Whether the offsets bear out the labels, so that they can tell which slews are sky."""
    distance = np.hypot(*offset.T)
    on, off = (distance[(state == own) & np.isfinite(distance)] for own in (State.ON, State.OFF))
    return bool(len(on) and len(off) and np.median(off) > 2 * np.median(on))


def _boards(record: Record, bank: filters.FilterBank, settings: Settings) -> dict[int, BankPart]:
    if settings.beam:
        return {1: BankPart(slice(0, len(bank.columns)), settings.for_board(1).beam)}
    if (beams := filters.beams(record, bank)) is None:
        raise NoBeam(f"{record.origin}: gives no beam, nor the dish's size. Set `beam`, in arcsec.")
    boards, worst = {}, 0.0
    for number, part in enumerate(parts_of_like_beam(bank.frequency, beams), 1):
        usual = float(np.median(beams[part]))
        boards[number] = BankPart(part, settings.for_board(number).beam or usual)
        worst = max(worst, float(np.quantile(np.abs(beams[part] / usual - 1), 0.98)))
    if worst > LIKE_BEAMS:
        record.findings.append(BEAMS_UNLIKE(difference=worst))
    return boards


def _require_scan(record: Record, offset: Floats, beam: float) -> None:
    """Of the dumps that observe, where none is labelled OFF."""
    offset = offset[np.isfinite(offset).all(axis=1)]
    if not len(offset):
        raise record.fault(
            "has no OFF state, and `lon` and `lat` are blank, so nothing tells the source from "
            "the sky. Merge it again with the antenna's log."
        )
    centre = np.median(offset, axis=0)
    held = float(np.mean(np.hypot(*(offset - centre).T) < HELD * beam))
    if held > HELD_SHARE:
        where = (record.source or "the source") if np.hypot(*centre) < beam else "one spot"
        raise record.fault(
            f"the dish stays on {where}, as in a focus scan: {held:.0%} of the observing dumps are "
            "within half a beam of it, and there is no OFF state. That gives no spectrum. Use a "
            "map, or a scan that nods."
        )
    if np.ptp(offset, axis=0).max() > SKYDIP:
        raise record.fault(
            "the dish sweeps over many degrees, as in a skydip. That gives no spectrum. Use a map, "
            "or a scan that nods."
        )
