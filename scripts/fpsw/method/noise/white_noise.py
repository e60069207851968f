"""The white noise of each channel, as the variance of a dump of unit weight."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri

from fpsw.arrays import Floats
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.masked import count, mean_of_valid
from fpsw.method.prepare.series import Series

OUTLIER_CHANCE = 2e-4
RADIOMETER_SIGMA = 3.5
MIN_VARIANCE = 1e-24  # noise-free or quantised data still need a scale to be whitened by


@dataclass(frozen=True)
class WhiteNoise:
    variance: Floats
    correlation: Floats  # at 1, 2, ... channels apart

    @property
    def broad_sigma(self) -> Floats:
        """The sigma that independent channels would need, to give broad sums the same noise."""
        return np.sqrt(self.variance * noise_gain(self.correlation))


def from_neighbours(series: Series) -> Floats:
    """The variance from differences of successive dumps, which slow drift hardly enters."""
    block = 2 * series.pair + series.on
    order = np.argsort(block, kind="stable")
    same_block = np.diff(block[order]) == 0
    adjacent = same_block & (np.diff(order) == 1)
    pairs = adjacent if adjacent.sum() > len(order) / 4 else same_block
    if not pairs.any():
        return series.noise_shape
    first, second = order[:-1][pairs], order[1:][pairs]
    step_variance = 1 / series.weight[first] + 1 / series.weight[second]

    def mean_square(channels: slice) -> Floats:
        steps = series.x[first, channels] - series.x[second, channels]
        steps *= steps
        steps /= step_variance[:, None]
        return mean_of_valid(steps, np.ones(len(steps)))

    variance = np.nan_to_num(by_blocks(series.x.shape, mean_square))
    # Successive steps share a dump.
    freedom = np.maximum(count(series.valid[first] & series.valid[second], axis=0) * 2 / 3, 1)
    return pooled(variance, freedom, series.noise_shape, np.zeros(0))


def pooled(variance: Floats, freedom: Floats, shape: Floats, correlation: Floats) -> Floats:
    """Shrink each channel's `variance` toward the expected `shape`, as far as its scatter allows.

    In a short scan one channel has few degrees of `freedom`, which would give the errors heavy
    tails. So it borrows from the whole band, and then from ever fewer neighbours wherever those
    differ by more than chance. A channel that plainly stands out keeps its own.
    """
    ratio = variance / shape
    measured = ratio > 0
    if not measured.any():
        return np.full(len(ratio), MIN_VARIANCE)
    counts, which = np.unique(np.rint(freedom).clip(1), return_inverse=True)
    low, middle, high = (
        (chdtri(counts, chance) / counts)[which]
        for chance in (1 - OUTLIER_CHANCE, 0.5, OUTLIER_CHANCE)
    )
    model = np.full(len(ratio), np.median((ratio / middle)[measured]))
    sampling, overlap = 2 / freedom, 1 + 2 * float(correlation @ correlation)

    typical = measured & (ratio < high * model)
    model[:] = np.average(ratio[typical], weights=freedom[typical])
    widths = len(ratio) // 4 ** np.arange(1, 10)
    for width in (*widths[widths > 2].tolist(), 1):
        # Bounded, so that one outlier does not raise its neighbours.
        relative = np.where(measured, np.minimum(ratio / model, high), 1.0)
        local = uniform_filter1d(relative, width, mode="reflect") - 1
        by_noise = sampling / width * (overlap if width > 1 else 1)
        spread = np.sqrt((2 + 6 * by_noise.mean()) * width * overlap / len(ratio))
        true_variance = max(0.0, float(np.mean(local**2) - by_noise.mean() * (1 + 2 * spread)))
        model *= 1 + local * true_variance / (true_variance + by_noise)
    quieter = measured & (ratio < low * model) & (freedom > 30)
    return shape * np.where((ratio > high * model) | quieter, ratio, model)


def raised_to_radiometer(series: Series, noise: WhiteNoise, fractional_error: float) -> WhiteNoise:
    """A measured noise that is below the radiometer equation by chance alone is raised to it."""
    ratio = float(np.median(noise.broad_sigma**2 / series.noise_shape))
    if series.radiometric and np.exp(-RADIOMETER_SIGMA * fractional_error) < ratio < 1:
        return WhiteNoise(noise.variance / ratio, noise.correlation)
    return noise
