"""Hold the noise that the dumps let expect against what the cycles and ON - OFF itself show.

Only the finest structure counts. Whatever is smooth is drift or baseline, and not white noise.
"""

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import (
    despiked,
    enough_rows,
    finest_noise,
    less_smooth,
    noise_gain,
    quietest,
)
from fpsw.method.numerics.lowrank import solve_ridge
from fpsw.method.numerics.windows import bridged

EXCESS_SIGMA, CYCLE_SIGMA = 3.5, 3.0  # the second is to raise a noise, which is the safe side
BRIGHT_CONTINUUM = 1000.0  # times a channel's noise
WILD_CHANNEL = 25.0  # times the median variance


def cycle_ratio(swings: Floats, directions: Floats, correlation: Floats) -> float:
    """The variance of whitened `swings` (cycle, channel) about their mean, beside the drift's
    `directions`, over what is expected. It is 1 unless it differs by more than chance.

    Slow noise that is jagged across the channels can make it more, or less.
    """
    cycles, channels = swings.shape
    expected = (1 - 1 / cycles) / noise_gain(correlation)
    left = expected - (1 - 1 / cycles) * directions.shape[1] / channels
    if left <= 0:
        return 1.0
    rest = swings - swings @ directions @ directions.T
    # A few channels, as of a varying maser, say nothing of the rest.
    power = (rest**2).mean(axis=0)
    whole = float(np.minimum(power, WILD_CHANNEL * np.median(power)).mean() / left)
    doubt = np.sqrt(2 / (cycles * channels * left))
    # White noise shows in the whole and in the finest structure alike.
    least = most = whole
    if fine := finest_noise(rest[enough_rows(rest.shape)], correlation, np.ones(channels, bool)):
        least = fine.variance / expected
        most = least * (1 + 2 * fine.doubt)
    if (high := min(whole, most)) > 1 + CYCLE_SIGMA * doubt:
        return high
    low = max(whole, least)
    return low if 0 < low < np.exp(-EXCESS_SIGMA * doubt) else 1.0


def fine_excess(spectrum: Difference, free: Bools) -> float:
    """The factor by which `white` falls short in the `free` channels. 1 if it does not."""
    if not free.any():
        return 1.0
    error = np.sqrt(spectrum.white)
    across = bridged(despiked(spectrum.values), free)
    # A window's line rings outside it, and so does the bridge on a steep baseline. Fitting the
    # modes adds their noise where a line has the shape of one.
    rough = less_smooth(np.vstack([spectrum.values, across, spectrum.modes.T])) / error
    rows, modes = rough[:2], rough[2:] * free
    rows = np.vstack([rows, rows - solve_ridge(modes @ modes.T, modes @ rows.T).T @ modes])
    fine = quietest(finest_noise(row, spectrum.correlation, free) for row in rows)
    # A continuum multiplies the load's noise, which is not always known: an excess is no surprise.
    sigmas = 0 if abs(np.median(across / error)) > BRIGHT_CONTINUUM else EXCESS_SIGMA
    if fine is None or np.log(fine.variance) <= sigmas * fine.doubt:
        return 1.0
    return fine.variance * (1 + fine.doubt)  # one spectrum gives it roughly: err on the safe side
