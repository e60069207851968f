"""The continuum: the mean level of ON - OFF outside the lines."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fpsw.arrays import Bools, Floats
from fpsw.method.model.difference import Difference
from fpsw.method.prepare.series import Series

PRIOR_CYCLES = 2  # the weight of the random walk's prediction, against that of the cycles


@dataclass(frozen=True)
class Continuum:
    value: float  # K
    error: float  # NaN where no two dumps show how the level drifts


def continuum(
    series: Series, y: Floats, time: Floats, difference: Difference, free: Bools
) -> Continuum:
    """The mean of ON - OFF over the `free` channels, from `y` (dump, channel).

    Drift moves the level too, and the spectrum cannot tell the two apart. So the error comes from
    how the level varies with `time`, which is in s for each dump.
    """
    free = free if free.any() else ~free
    level = y @ (-series.t_scale * free) / free.sum()
    white = float(difference.broad_white[free].mean() / free.sum())
    value = float(series.level_shares @ level)
    level -= value * series.response  # each crossing of a scan sees another share of it
    measured, cycles = _between_cycles(series, level)
    predicted, steps = _random_walk(series, level, time, white)
    prior = min(steps, PRIOR_CYCLES)
    variance = np.nan
    if cycles or prior:
        variance = max((cycles * measured + prior * predicted) / (cycles + prior), white)
        # Student's t is wider than the variance that it is scaled by.
        freedom = max(cycles + steps / 2, 3)
        variance *= freedom / (freedom - 2)
    return Continuum(value, float(np.sqrt(variance)))


def _random_walk(series: Series, level: Floats, time: Floats, white: float) -> tuple[float, int]:
    """The variance of the mean if the level is a random walk, and how many steps measure that."""
    gaps = np.fmax(np.diff(time), series.exposure[:-1])
    within = np.diff(series.block) == 0
    if not within.any():
        return 0.0, 0
    noise = white * series.information * (1 / series.weight[1:] + 1 / series.weight[:-1])
    rate = max(float((np.diff(level) ** 2 - noise)[within].sum() / gaps[within].sum()), 0.0)
    return white + rate * float(np.cumsum(series.level_shares)[:-1] ** 2 @ gaps), int(within.sum())


def _between_cycles(series: Series, level: Floats) -> tuple[float, int]:
    """The variance of the mean from the ON blocks' slowest cosine terms, and their number.

    Each block is taken against the OFF on both sides, as the mean itself is in effect.
    """
    means = series.block_means(level[:, None])[:, 0]
    before, after = series.neighbours
    on = series.on[series.block_starts]
    response = series.block_means(series.response[:, None])[on, 0]
    steps = (means - (means[before] + means[after]) / 2)[on]
    steps *= response / np.mean(response**2)
    count = len(steps)
    freedom = min(count - 1, max(count // 2, 4))
    nulls = fft.dct(steps, norm="ortho")[1 : freedom + 1] / np.sqrt(count)
    return (float(np.mean(nulls**2)), freedom) if freedom else (0.0, 0)
