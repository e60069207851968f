"""Undo by whole channels the Doppler drift between the ON-OFF pairs of an untracked series."""

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import finite_median


def whole_shifts(drift: Floats, pair: Ints, used: Bools, pairs: int) -> tuple[Ints, float]:
    """Each pair's shift, from each ON dump's `drift`; and the smear that is left in those `used`.

    All are in channels. A shift is the channel that belongs in channel 0.
    """
    shifts = np.zeros(pairs, int)
    for number in np.unique(pair):
        shifts[number] = round(finite_median(drift[pair == number]))
    left = (drift - shifts[pair])[used]
    return shifts, float(np.ptp(left)) if len(left) else 0.0


def shifted(power: Floats, bandpass: Floats, shift: int) -> Floats:
    """The sky moves, and the bandpass stays where it is. `shift` is not 0."""
    moved = np.roll(power / bandpass, -shift) * bandpass
    moved[slice(-shift, None) if shift > 0 else slice(-shift)] = np.nan
    return moved
