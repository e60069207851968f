"""Each dump has an offset from the source, and so a response to it. That decides its part."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State

CLEAR = 1.6  # beams from any emission; a Gaussian beam's response is then under 0.1 %
LEAST_RESPONSE = 1 / 16  # at one beam; the dumps beyond hold 0.4 % of a map's weight
LEAST_INFORMATION = 0.01  # of that on a point source; a board with less is of no use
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
    on, off, moving = (labels == own for own in (State.ON, State.OFF, State.NONE))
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


def pencil_response(response: Floats, on: Bools, weight: Floats) -> Floats:
    """One against which the slope of the dumps is their value at the centre, for a point source
    there and for uniform emission alike. Against `response` it is twice as much for the latter.

    It is the blend of the two responses that varies least over the dumps. It is 0 throughout if
    the `on` dumps cannot tell the two apart.
    """
    rest = on - response
    (_, shared), (_, own) = np.cov(response, rest, aweights=weight, ddof=0)
    blend = response - rest * (shared / own if own > 0 else 0)
    return blend * (weight @ blend**2 > LEAST_INFORMATION * weight @ response**2)


def _steps(offset: Floats) -> Floats:
    """The larger of each dump's steps to its neighbours."""
    steps = np.pad(np.hypot(*np.diff(offset, axis=0).T), 1)
    return np.fmax(steps[1:], steps[:-1])
