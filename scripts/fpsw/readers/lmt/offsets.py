"""Each dump's offset from the source, by an LMT log: for the slews of a scan, and for a map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.method.maps.volume import Footprint
from fpsw.method.prepare.aim import Pointing
from fpsw.method.prepare.mispointing import AT_REST
from fpsw.readers.lmt.log import HOT, MAIN, REFERENCE, LogHeader
from fpsw.readers.lmt.track import Track
from fpsw.readers.positions import turned
from fpsw.readers.scan import Stream
from fpsw.settings.model import Settings

BEAM = 1422.0  # arcsec GHz: 1.15 wavelengths over the dish's 50 m, as in the LMT's own software
MOMENTS = 16  # of a dump, at which the log is read
CHOPPER = 1.0  # s that the load may take to come or go
BEYOND = 1.5  # throws; a dump that is further out was not on the way between the positions
JUMP = 3.0  # times a map's usual travel
SMEARED = 0.5  # beams of travel
NARROWEST_MAP = 2.0  # beams
MUCH_UNPLACED = 0.05  # of a map's dumps


@dataclass(frozen=True)
class Sweep:
    """The antenna's path during each dump, in arcsec. NaN where the log cannot tell."""

    centre: Floats  # (dump, 2), in azimuth and elevation
    length: Floats  # of an even motion that would smear a source as much
    reach: Floats  # the furthest that it was from the centre


def beam_of(frequency: float, settings: Settings) -> float:
    """FWHM in arcsec, at the middle of a board's band."""
    return settings.beam or BEAM / frequency


def covers_an_area(header: LogHeader, beam: float) -> bool:
    """Whether one beam's path, as the header gives it, is wide enough for a cube."""
    return header.is_map and (header.map_width is None or header.map_width >= NARROWEST_MAP * beam)


def footprint_of(header: LogHeader, beam: float) -> Footprint | None:
    """Of one beam's path, as if along the cube's axes and about the source."""
    if not (header.map_sides and covers_an_area(header, beam)):
        return None
    return Footprint.around(np.outer([-0.5, 0.5], header.map_sides), beam, header.position)


def spans(stream: Stream) -> tuple[Floats, Floats]:
    """The Unix s at which each dump begins and ends."""
    return stream.time, stream.time + stream.exposure.clip(0)


def sweep(track: Track, begin: Floats, end: Floats) -> Sweep:
    moments = begin[:, None] + (end - begin)[:, None] * (np.arange(MOMENTS) + 0.5) / MOMENTS
    path = track.offset_at(moments)
    path[~_is_told(track, begin, end)] = np.nan
    centre = path.mean(axis=1)
    squares = ((path - centre[:, None]) ** 2).sum(axis=2)
    return Sweep(centre, np.sqrt(12 * squares.mean(axis=1)), np.sqrt(squares.max(axis=1)))


def switched_pointing(
    stream: Stream, track: Track, beam: float, slack: float, trusted: Bools, aim: Floats
) -> Pointing | None:
    """For a position-switched scan, whose dumps off position are already marked.

    Those and the dumps without a state are on the way, if they are `trusted`. Their times may be
    `slack` seconds off. `aim` is the offset that puts this board on the source.
    """
    start, stop = spans(stream)
    path, wide = sweep(track, start, stop), sweep(track, start - slack, stop + slack)
    known = np.isfinite(path.length) & np.logical_not(stream.time_guessed)
    on, off = ((stream.state == state) & ~stream.mispointed for state in (State.ON, State.OFF))
    if track.bearing is None or not ((on & known).any() and (off & known).any()):
        return None
    miss = np.hypot(*np.median(path.centre[on & known] - aim, axis=0))
    throw = np.median(np.hypot(*(path.centre[off & known] - aim).T))
    if throw < AT_REST:  # then the offsets are not from the source
        return None

    offset = np.where(off[:, None], path.centre, wide.centre) - aim
    between = trusted & (np.hypot(*offset.T) < BEYOND * throw)
    offset[~(known & (off | between))] = np.nan
    # A slew must clear both the source and an ON position that was set beside it.
    travel = np.where(off, path.length, 2 * (wide.reach + miss))
    offset = turned(offset, np.interp((start + stop) / 2, track.time, track.bearing.angle))
    # `max_offset` has judged these, and a pointing error is not known well enough to divide by.
    offset[on], travel[on] = 0, 0
    return Pointing(offset, beam, travel)


def place_map(
    stream: Stream, track: Track, beam: float, aim: Callable[[Floats], Floats] | None = None
) -> list[Finding]:
    """Set `pointing`, and take the state from dumps that have no one place. Gives any findings.

    `aim` gives, for elevations, the offsets that put this board on the source.
    """
    assert track.bearing is not None
    start, stop = spans(stream)
    path, middle = sweep(track, start, stop), (start + stop) / 2
    on, off = stream.state == State.ON, stream.state == State.OFF
    known = np.isfinite(path.length) & np.logical_not(stream.time_guessed)
    if not (on & known).any():
        raise FpswError(no_clock(stream.origin))
    usual = _usual_travel(path, on & known, off & known)
    jumped = known & (2 * path.reach > max(SMEARED * beam, JUMP * usual))
    placed = (on | off) & known & ~jumped
    if (off & placed).any() and np.median(np.hypot(*path.centre[off & placed].T)) < AT_REST:
        placed &= on  # the reference's offsets are not from the source
    stream.state = np.where(jumped | (on & ~known), State.NONE, stream.state).astype(np.int8)
    stream.counts["dumps_across_a_jump"] = int((jumped & (on | off)).sum())

    offset = np.where(placed[:, None], path.centre, np.nan)
    if aim:
        offset -= aim(np.interp(middle, track.time, track.bearing.elevation))
    angle = np.interp(middle, track.time, track.bearing.angle)
    stream.pointing = Pointing(turned(offset, angle), beam, path.length)

    findings = []
    if (lost := (on & ~known).sum() / on.sum()) > MUCH_UNPLACED:
        findings.append(lmt.DUMPS_UNPLACED(path=stream.origin, share=lost))
    if usual > SMEARED * beam:
        findings.append(lmt.DUMPS_SMEARED(travel_arcsec=usual, beam_arcsec=beam))
    return findings


def _usual_travel(path: Sweep, on: Bools, off: Bools) -> float:
    """In the map itself. With short rows, most dumps may be on the way to the reference."""
    lengths = path.length[on]
    if off.any() and np.hypot(*(reference := np.median(path.centre[off], axis=0))) >= AT_REST:
        distance = np.hypot(*(path.centre[on] - reference).T)
        lengths = lengths[distance >= np.median(distance)]
    return float(np.median(lengths))


def no_clock(origin: str) -> str:
    return (
        f"{origin}: is a map, but its times do not match the telescope log, so its dumps have no "
        "place on the sky. Restore the file or the log, or remove the observation."
    )


def _is_told(track: Track, begin: Floats, end: Floats) -> Bools:
    """Whether the log runs through each span without a gap, and with no calibration near."""

    def meets(marked: Bools, margin: float) -> Bools:
        total = np.concatenate([[0], np.cumsum(marked)])
        first = np.searchsorted(track.time, begin - margin, "right")
        last = np.searchsorted(track.time, end + margin) + 1
        return np.asarray(total[last.clip(max=len(marked))] > total[first])

    other = track.after_gap | ~np.isin(track.position, (MAIN, REFERENCE))
    inside = (begin >= track.time[0]) & (end <= track.time[-1])
    return inside & ~meets(other, 0) & ~meets(track.position == HOT, CHOPPER)
