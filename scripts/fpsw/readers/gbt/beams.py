"""Which feed is on the source, and when."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

from fpsw.findings import gbt
from fpsw.findings.record import Finding, Kind
from fpsw.readers.gbt.index import BoardHeader
from fpsw.readers.positions import AIMED

Feeds = dict[int, BoardHeader]  # one board of each, by FDNUM
BEAM_DEGREE_HZ = 2.1e8  # the GBT's FWHM, times the frequency
KA = "rcvr26_40"


class Unplaced(Exception):
    """Scans that make no position-switched pair. The message says what they are."""


@dataclass(frozen=True)
class Beams:
    """A turn is a scan of the pair, or in a SubBeamNod the subreflector at +1 and then at -1."""

    kind: str
    turns: dict[int, int]  # for each feed on the source, the turn (0 or 1) in which it is so
    first_on: int = 0  # the turn that is called ON for the other feeds
    findings: tuple[Finding, ...] = ()
    assumed: Kind | None = None  # why the two feeds' turns may be the other way round
    off_axis: bool = False  # the only feed did not point at the target

    @property
    def on_source(self) -> set[int]:
        return set(self.turns)


def beam_width(boards: Iterable[BoardHeader]) -> float:
    """Degrees."""
    return BEAM_DEGREE_HZ / max(board.centre for board in boards)


def on_off(feeds: Feeds, turn: int) -> Beams:
    """`feeds` as they are in the ON scan."""
    aimed = _aimed(feeds)
    if not aimed and len(feeds) > 1:
        raise Unplaced("scans in which no recorded feed points at the source")
    if not aimed:
        ((feed, own),) = feeds.items()
        offset, beam = 3600 * math.hypot(*own.offset), 3600 * beam_width([own])
        missed = gbt.FEED_OFF_TARGET(feed=feed, offset_arcsec=offset, beam_arcsec=beam)
        return Beams("OnOff", {feed: turn}, turn, (missed,), off_axis=True)
    doubts = (gbt.FEED_ASSUMED(feed=aimed[0]),) if len(aimed) > 1 else ()
    return Beams("OnOff", {aimed[0]: turn}, turn, doubts)


def nod(first: Feeds, second: Feeds) -> Beams:
    """Offsets are from the beam that tracks, which is another in each scan."""
    aimed = [_aimed(first), _aimed(second)]
    width = beam_width(first.values())
    if any(math.dist(first[feed].offset, second[feed].offset) > AIMED * width for feed in first):
        turns = {own[0]: turn for turn, own in enumerate(aimed) if own}
        if not turns:
            raise Unplaced("scans in which no recorded feed points at the source")
        return Beams("Nod", turns)
    if len(first) > 2:
        raise Unplaced("a Nod of several feeds, with no offsets to say which two nod")
    return Beams("Nod", _in_order(first, sorted(first)), assumed=gbt.NOD_ORDER_ASSUMED)


def subreflector_nod(feeds: Feeds) -> Beams:
    """The dish tracks the point midway between the two feeds."""
    limit = AIMED * beam_width(feeds.values())

    def midway(pair: tuple[int, int]) -> bool:
        (x, y), (other_x, other_y) = (feeds[feed].offset for feed in pair)
        return math.hypot(x + other_x, y + other_y) < limit < math.hypot(x, y)

    named = [p for p in combinations(sorted(feeds), 2) if feeds[p[0]].partner == feeds[p[1]].feed]
    around = sorted(
        filter(midway, combinations(sorted(feeds), 2)),
        key=lambda pair: (round(math.hypot(*feeds[pair[0]].offset) / limit), pair),
    )
    if len(feeds) <= 2:
        chosen = sorted(feeds)
    elif around or len(named) == 1:
        chosen = list((around or named)[0])
    elif len(aimed := _aimed(feeds)) == 1:
        alone = (gbt.NOD_PARTNER_UNKNOWN(feed=aimed[0]),)
        return Beams("SubBeamNod", {aimed[0]: 0}, 0, alone, gbt.SUBREFLECTOR_ORDER_ASSUMED)
    else:
        raise Unplaced("a SubBeamNod of several feeds, with no offsets to say which two nod")
    return Beams("SubBeamNod", _in_order(feeds, chosen), assumed=gbt.SUBREFLECTOR_ORDER_ASSUMED)


def for_receiver(beams: Beams, receiver: str) -> Beams:
    """Ka-band files have had their two feeds' labels exchanged, for dates that are not known.

    The order in a SubBeamNod is that found on a quasar, in the file's own labels.
    """
    if receiver.lower() != KA:
        return beams
    if beams.kind == "SubBeamNod":
        return replace(beams, assumed=None)
    if beams.kind == "Nod":
        return replace(beams, assumed=gbt.KA_ORDER_ASSUMED)
    return replace(beams, findings=(*beams.findings, gbt.KA_FEEDS_MISLABELLED()))


def _in_order(feeds: Feeds, chosen: list[int]) -> dict[int, int]:
    """The lower feed has the first turn. A file may hold only one of the two."""
    if len(chosen) == 2:
        return {chosen[0]: 0, chosen[1]: 1}
    own = feeds[chosen[0]]
    return {chosen[0]: int(own.feed > own.partner if own.partner > 0 else own.feed % 2 == 0)}


def _aimed(feeds: Feeds) -> list[int]:
    """The feeds that are not known to be offset."""
    limit = AIMED * beam_width(feeds.values())
    return [feed for feed, own in sorted(feeds.items()) if not math.hypot(*own.offset) > limit]
