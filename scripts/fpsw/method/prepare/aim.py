"""Each dump has an offset from the source, and so a response to it. That decides its part."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State

CLEAR = 1.6  # beams from any emission; a Gaussian beam's response is then under 0.1 %
LEAST_RESPONSE = 1 / 16  # at one beam; the dumps beyond hold 0.4 % of a map's weight
LEAST_EXPOSURE = 0.05  # of a dump; a board that has less passed too far from the centre
HELD = 0.5  # a response that nearly all ON dumps of a position-switched scan reach


@dataclass(frozen=True)
class Pointing:
    offset: Floats  # (dump, 2): arcsec east and north of the source; NaN if unknown
    beam: float  # FWHM, arcsec
    travel: Floats | None = None  # arcsec that the antenna moved during each dump, if known

    @property
    def distance(self) -> Floats:
        return np.hypot(*self.offset.T)

    @property
    def response(self) -> Floats:
        """Of a Gaussian beam to a point source. Travel widens the beam."""
        smear = 0.0 if self.travel is None else np.log(2) / 3 * self.travel**2
        square = self.beam**2 + np.nan_to_num(smear)
        return np.asarray(self.beam**2 / square * 16.0 ** -(self.distance**2 / square))


@dataclass(frozen=True)
class Aim:
    state: Ints
    response: Floats  # 0 in all but the ON dumps
    slews: Bools  # taken on the way, and now OFF
    throw: float  # arcsec to the position that was labelled OFF; NaN if there is none


def aimed(labels: Ints, pointing: Pointing, radius: float) -> Aim:
    """`labels` are ON wherever the telescope was observing, and NONE on the way.

    Emission may reach `radius` from the centre. A dump that is labelled OFF stays so unless it has
    strayed toward the source, as offsets may leave out a chopper's throw.
    """
    on, off, moving = (labels == label for label in (State.ON, State.OFF, State.NONE))
    distance, response = pointing.distance, pointing.response
    known = np.isfinite(distance)
    travel = _steps(pointing.offset) * moving if pointing.travel is None else pointing.travel
    nearest, limit = distance - np.nan_to_num(travel) / 2, radius + CLEAR * pointing.beam
    clear = nearest > limit
    throw = float(np.median(distance[off & known])) if (off & known).any() else np.nan

    state = labels.copy()
    state[on & known] = np.where(response >= LEAST_RESPONSE, State.ON, State.NEAR)[on & known]
    state[(on | moving) & clear] = State.OFF
    if throw > pointing.beam:
        state[off & (nearest < min(limit, throw / 2))] = State.NONE
    if (response[on & known] < HELD).sum() > (on & known).sum() / 10:
        state[on & ~known] = State.NONE
    response = np.where(state == State.ON, np.nan_to_num(response, nan=1.0), 0.0)
    return Aim(state, response, moving & clear, throw)


def closest(state: Ints, good: Bools) -> Ints:
    """The good dumps that are ON; or else those NEAR the source; or else those clear of it."""
    parts = (
        np.flatnonzero(good & (state == wanted)) for wanted in (State.ON, State.NEAR, State.OFF)
    )
    return next((rows for rows in parts if len(rows)), np.zeros(0, int))


def at_the_centre(values: Floats, response: Floats, exposure: Floats) -> tuple[Floats, float]:
    """What a beam on the centre would have seen, and the exposure of a dump that is as noisy.

    A straight line in the response is fitted to the dumps `values` (dump, channel), and read at 1.
    So it is right for a point source at the centre, for uniform emission, and for their sum.
    """
    valid, miss = np.isfinite(values), 1 - response
    weights = exposure * miss ** np.arange(3)[:, None]
    total, first, second = weights @ valid
    plain, moment = weights[:2] @ np.where(valid, values, 0)
    with np.errstate(all="ignore"):
        lean = np.nan_to_num(first / second)  # 0 if every dump is on the centre
        seconds = total - lean * first
        usable = seconds > max(np.median(seconds) / 2, LEAST_EXPOSURE * exposure.max())
        return np.where(usable, (plain - lean * moment) / seconds, np.nan), np.median(seconds)


def _steps(offset: Floats) -> Floats:
    """The larger of each dump's steps to its neighbours."""
    steps = np.pad(np.hypot(*np.diff(offset, axis=0).T), 1)
    return np.fmax(steps[1:], steps[:-1])
