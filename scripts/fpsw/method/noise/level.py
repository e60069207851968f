"""Measure the white noise and its correlation, apart from the drift."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.noise import white_noise
from fpsw.method.noise.correlation import (
    FINEST_FROM,
    FineNoise,
    despiked,
    fine_noise,
    high_pass,
    quietest,
    row_sample,
)
from fpsw.method.noise.modes import find_modes
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.masked import count
from fpsw.method.numerics.windows import inside, interpolated_over
from fpsw.method.prepare.series import Series

WHITENING_PASSES = 2
FEW_DUMPS = 8
MIN_FREE = 0.3  # of the band, to measure its noise in


def noise_of_dumps(series: Series, residual: Floats, rank: int | None) -> WhiteNoise:
    """The white noise of `residual` (dump, channel), which is source-free and of unit weight.

    The noise is needed to find the drift modes, and they to measure it, so the two are iterated.
    `rank` fixes the number of modes.
    """
    guess = white_noise.from_neighbours(series)
    # The drift is still in these rows, and a short standing wave would pass for correlation.
    fine = fine_noise(residual[row_sample(residual.shape)] / np.sqrt(guess), lowest=FINEST_FROM)
    noise = WhiteNoise(guess, np.zeros(0))
    if fine:
        noise = WhiteNoise(guess * min(fine.variance, 1), fine.correlation)
    samples = count(series.valid, axis=0) - series.steady_terms
    for _ in range(WHITENING_PASSES):
        modes = find_modes(residual, noise.broad_sigma, series, rank)
        rest = _WhiteResidual(residual, modes.amplitudes, series.valid)
        leverage = (np.linalg.qr(modes.shapes)[0] ** 2).sum(axis=1)
        freedom = np.maximum(samples - modes.amplitudes.shape[1], 1) * (1 - leverage.clip(0, 0.5))
        spare_dumps = series.freedom - modes.amplitudes.shape[1]
        # Few dumps cannot show every mode, and the drift that is left must not count as white.
        few_dumps = spare_dumps < FEW_DUMPS and fine is not None
        measured = (rest.fine_squares() if few_dumps else rest.squares()) / freedom
        # A channel that has a mode to itself leaves no residual to measure.
        measured = np.where((leverage > 0.5) | (measured < 1e-12 * guess), guess, measured)
        variance = white_noise.pooled(measured, freedom, series.noise_shape, noise.correlation)
        fine = fine_noise(rest.independent_rows(np.sqrt(variance), spare_dumps))
        noise = WhiteNoise(variance, fine.correlation if fine else np.zeros(0))
    fractional_error = np.sqrt(2 / freedom.sum())
    if fine and few_dumps:
        noise = WhiteNoise(variance * fine.variance, fine.correlation)
        fractional_error = fine.fractional_error
    return white_noise.raised_to_radiometer(series, noise, fractional_error)


class _WhiteResidual:
    """The residual less the drift modes with these `amplitudes` (dump, mode). 0 where masked."""

    def __init__(self, residual: Floats, amplitudes: Floats, valid: Bools) -> None:
        self._residual, self._amplitudes, self._valid = residual, amplitudes, valid
        self._shapes = amplitudes.T @ residual

    def squares(self) -> Floats:
        """The sum of squares in each channel."""

        def of_block(block: slice) -> Floats:
            rest = self._part(slice(None), block)
            return np.einsum("tc,tc->c", rest, rest)

        return by_blocks(self._residual.shape, of_block)

    def fine_squares(self) -> Floats:
        """The same after `high_pass`, which keeps most of the white noise."""
        return (high_pass(self._part(slice(None), slice(None))) ** 2).sum(axis=0)

    def independent_rows(self, sigma: Floats, rank: int) -> Floats:
        """Whitened rows for `fine_noise`. If they span only `rank` dimensions, they are first
        rotated into that many, with the same sum of squares."""
        if rank > len(self._residual) * 3 / 4:
            return self._part(row_sample(self._residual.shape), slice(None)) / sigma
        rows = self._part(slice(None), slice(None)) / sigma
        axes = np.linalg.eigh(rows @ rows.T)[1][:, -rank:].T
        return axes[row_sample((len(axes), len(sigma)))] @ rows

    def _part(self, dumps: slice, channels: slice) -> Floats:
        rest = self._residual[dumps, channels] - self._amplitudes[dumps] @ self._shapes[:, channels]
        rest *= self._valid[dumps, channels]
        return rest


def noise_of_difference(
    series: Series, difference: Floats, windows: Sequence[Window]
) -> WhiteNoise:
    """With one dump on each position, the noise comes from ON - OFF outside the `windows`."""
    free = ~inside(series.frequency, windows)
    free = free if free.mean() > MIN_FREE else np.ones_like(free)
    filtered = high_pass(np.vstack([difference, interpolated_over(despiked(difference), free)]))
    filtered /= np.sqrt(series.noise_shape * series.source_noise)
    fine = quietest(fine_noise(row[None], free) for row in filtered)
    whitened = filtered[0, free]
    if fine is None:
        steps = 1.1 * np.median(np.diff(whitened) ** 2)  # the median is 0.91 of the variance
        variance = max(float(steps), white_noise.MIN_VARIANCE)
        fine = FineNoise(variance, np.zeros(0), np.sqrt(6 / len(whitened)))
    noise = WhiteNoise(series.noise_shape * fine.variance, fine.correlation)
    return white_noise.raised_to_radiometer(series, noise, fine.fractional_error)
