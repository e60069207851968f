"""Compare the noise of the dumps with that of the cycles, and of ON - OFF itself.

Only the finest structure counts. Whatever is smooth is drift or baseline, and not white noise.
"""

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import (
    despiked,
    finest_noise,
    high_pass,
    noise_gain,
    quietest,
    row_sample,
)
from fpsw.method.numerics.lowrank import solve_ridge
from fpsw.method.numerics.windows import interpolated_over

EXCESS_SIGMA = 3.5
CYCLE_SIGMA = 3.0  # lower, as it only raises the noise, which is the safe side
BRIGHT_CONTINUUM = 1000.0  # times a channel's noise
MAX_CHANNEL_VARIANCE = 25.0  # times the median variance


def cycle_ratio(cycle_residuals: Floats, directions: Floats, correlation: Floats) -> float:
    """The variance of the cycles over what the dumps predict. It is 1 unless it surely differs.

    `cycle_residuals` (cycle, channel) are whitened, and the drift's orthonormal `directions`
    (channel, mode) are projected out. Slow noise that is uncorrelated between channels can raise
    the ratio or lower it.
    """
    cycles, channels = cycle_residuals.shape
    expected = (1 - 1 / cycles) / noise_gain(correlation)
    expected_rest = expected - (1 - 1 / cycles) * directions.shape[1] / channels
    if expected_rest <= 0:
        return 1.0
    rest = cycle_residuals - cycle_residuals @ directions @ directions.T
    # A few channels, as of a varying maser, say nothing of the rest.
    power = (rest**2).mean(axis=0)
    ratio = float(np.minimum(power, MAX_CHANNEL_VARIANCE * np.median(power)).mean() / expected_rest)
    fractional_error = np.sqrt(2 / (cycles * channels * expected_rest))
    # White noise shows in the whole and in the finest structure alike.
    least = most = ratio
    if fine := finest_noise(rest[row_sample(rest.shape)], correlation, np.ones(channels, bool)):
        least = fine.variance / expected
        most = least * (1 + 2 * fine.fractional_error)
    if (high := min(ratio, most)) > 1 + CYCLE_SIGMA * fractional_error:
        return high
    low = max(ratio, least)
    return low if 0 < low < np.exp(-EXCESS_SIGMA * fractional_error) else 1.0


def fine_excess(spectrum: Difference, free: Bools) -> float:
    """The variance of ON - OFF in the `free` channels over `white`. 1 unless it is surely more."""
    if not free.any():
        return 1.0
    error = np.sqrt(spectrum.white)
    interpolated = interpolated_over(despiked(spectrum.values), free)
    # A line rings outside its window, as does the interpolation on a steep baseline, and fitting
    # the modes adds noise where a line has the shape of one. So each way is tried.
    filtered = high_pass(np.vstack([spectrum.values, interpolated, spectrum.modes.T])) / error
    rows, modes = filtered[:2], filtered[2:] * free
    rows = np.vstack([rows, rows - solve_ridge(modes @ modes.T, modes @ rows.T).T @ modes])
    fine = quietest(finest_noise(row, spectrum.correlation, free) for row in rows)
    # A continuum multiplies the load's noise, which is not always known: an excess is no surprise.
    sigmas = 0 if abs(np.median(interpolated / error)) > BRIGHT_CONTINUUM else EXCESS_SIGMA
    if fine is None or np.log(fine.variance) <= sigmas * fine.fractional_error:
        return 1.0
    return fine.variance * (1 + fine.fractional_error)  # on the safe side, as it is rough
