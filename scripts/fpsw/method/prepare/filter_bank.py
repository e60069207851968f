"""The channels of a filter bank: which live, what each stands for, and which share a beam."""

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats
from fpsw.method.numerics.statistics import sorted_median

LEAST_ALIVE = 0.5  # of the dumps
OPAQUE = 0.95  # of the air's temperature; a kelvin's error in that then moves the scale by 7 %
WIDEST_BRIDGE = 4.5  # usual steps; some three filters in a row are then missing
MAX_BEAM_RATIO = 1.15  # within a board
FEWEST_IN_BOARD = 2 * MIN_CHANNELS


def dead_and_opaque(kelvin: Floats, samples: Floats, t_air: float) -> tuple[Bools, Bools]:
    """Of each filter, from the sky's brightness (dump, filter) and the samples in each value."""
    seen = (samples > 0).sum(axis=0)
    dead = (seen < LEAST_ALIVE * seen.max()) | ~(np.fmax.reduce(kelvin) > np.fmin.reduce(kelvin))
    level = sorted_median(kelvin[:: 1 + len(kelvin) // 1000].T)[0]
    return dead, ~dead & (level > OPAQUE * t_air)


def widths(frequency: Floats) -> Floats:
    """The stretch of the band that each live filter stands for: halfway to its neighbours.

    Filters overlap, so their own widths would count flux twice. Nothing stands for a wide gap.
    """
    steps = np.diff(frequency)
    usual = float(np.mean(steps[steps <= np.quantile(steps, 0.8)]))
    steps = np.pad(np.where(steps > WIDEST_BRIDGE * usual, usual, steps), 1, constant_values=usual)
    return (steps[1:] + steps[:-1]) / 2


def parts_of_like_beam(frequency: Floats, beam: Floats) -> list[slice]:
    """A board has one beam, but over an octave the beam halves. So a wide bank makes several."""
    trend = np.polynomial.Polynomial.fit(np.log(frequency), np.log(beam), 1)
    ratio = abs(trend(np.log(frequency[-1])) - trend(np.log(frequency[0])))
    for count in range(int(np.ceil(ratio / np.log(MAX_BEAM_RATIO))), 1, -1):
        edges = np.geomspace(frequency[0], frequency[-1], count + 1)[1:-1]
        ends = [0, *np.searchsorted(frequency, edges).tolist(), len(frequency)]
        if np.diff(ends).min() >= FEWEST_IN_BOARD:
            return [slice(*ends[i : i + 2]) for i in range(count)]
    return [slice(0, len(frequency))]
