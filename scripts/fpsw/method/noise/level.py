"""Measure the white noise and its correlation, apart from the drift."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.noise import white_noise
from fpsw.method.noise.correlation import (
    FINEST_FROM,
    FineNoise,
    despiked,
    enough_rows,
    fine_noise,
    less_smooth,
    quietest,
)
from fpsw.method.noise.modes import find_modes
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.masked import count
from fpsw.method.numerics.windows import bridged, inside
from fpsw.method.prepare.series import Series

WHITENING_PASSES = 2
FEW_DUMPS = 8
LEAST_FREE = 0.3  # of the band, to measure its noise in


def noise_of_dumps(series: Series, residual: Floats, rank: int | None) -> WhiteNoise:
    """Settle the white noise and the modes, each of which is needed to measure the other."""
    first = white_noise.from_neighbours(series)
    # The drift is still in these rows, and a short standing wave would pass for correlation.
    fine = fine_noise(residual[enough_rows(residual.shape)] / np.sqrt(first), start=FINEST_FROM)
    noise = WhiteNoise(first, np.zeros(0))
    if fine:
        noise = WhiteNoise(first * min(fine.variance, 1), fine.correlation)
    samples = count(series.valid, axis=0) - series.steady_terms
    for _ in range(WHITENING_PASSES):
        modes = find_modes(residual, noise.broad_sigma, series, rank)
        rest = _Rest(residual, modes.courses, series.valid)
        leverage = (np.linalg.qr(modes.shapes)[0] ** 2).sum(axis=1)
        freedom = np.maximum(samples - modes.courses.shape[1], 1) * (1 - leverage.clip(0, 0.5))
        spare = series.freedom - modes.courses.shape[1]
        # So few dumps cannot give up every mode, and what is left of the drift is no white noise.
        few = spare < FEW_DUMPS and fine is not None
        own = (rest.fine_squares() if few else rest.squares()) / freedom
        # A channel that has a mode to itself leaves no residual to measure.
        own = np.where((leverage > 0.5) | (own < 1e-12 * first), first, own)
        variance = white_noise.pooled(own, freedom, series.noise_shape, noise.correlation)
        fine = fine_noise(rest.independent_rows(np.sqrt(variance), spare))
        noise = WhiteNoise(variance, fine.correlation if fine else np.zeros(0))
    doubt = np.sqrt(2 / freedom.sum())
    if fine and few:
        noise, doubt = WhiteNoise(variance * fine.variance, fine.correlation), fine.doubt
    return white_noise.no_lower_than_radiometer(series, noise, doubt)


class _Rest:
    """What some courses leave of the residual, and 0 where that is masked."""

    def __init__(self, residual: Floats, courses: Floats, valid: Bools) -> None:
        self._residual, self._courses, self._valid = residual, courses, valid
        self._shapes = courses.T @ residual

    def squares(self) -> Floats:
        """Summed in each channel."""

        def of_block(block: slice) -> Floats:
            rest = self._part(slice(None), block)
            return np.einsum("tc,tc->c", rest, rest)

        return by_blocks(self._residual.shape, of_block)

    def fine_squares(self) -> Floats:
        """The same of the fine structure, which has most of the white noise."""
        return (less_smooth(self._part(slice(None), slice(None))) ** 2).sum(axis=0)

    def independent_rows(self, sigma: Floats, rank: int) -> Floats:
        """Enough to measure, whitened. Rows that span only `rank` dimensions are first turned
        into that many with the same sum of squares."""
        if rank > len(self._residual) * 3 / 4:
            return self._part(enough_rows(self._residual.shape), slice(None)) / sigma
        rows = self._part(slice(None), slice(None)) / sigma
        axes = np.linalg.eigh(rows @ rows.T)[1][:, -rank:].T
        return axes[enough_rows((len(axes), len(sigma)))] @ rows

    def _part(self, dumps: slice, channels: slice) -> Floats:
        rest = self._residual[dumps, channels] - self._courses[dumps] @ self._shapes[:, channels]
        rest *= self._valid[dumps, channels]
        return rest


def noise_of_difference(
    series: Series, difference: Floats, windows: Sequence[Window]
) -> WhiteNoise:
    """With one dump a position, only ON - OFF itself and the radiometer equation are left."""
    free = ~inside(series.frequency, windows)
    free = free if free.mean() > LEAST_FREE else np.ones_like(free)
    rough = less_smooth(np.vstack([difference, bridged(despiked(difference), free)]))
    rough /= np.sqrt(series.noise_shape * series.source_noise)
    fine = quietest(fine_noise(row[None], free) for row in rough)
    whitened = rough[0, free]
    if fine is None:
        steps = 1.1 * np.median(np.diff(whitened) ** 2)  # the median is 0.91 of the variance
        variance = max(float(steps), white_noise.LEAST_VARIANCE)
        fine = FineNoise(variance, np.zeros(0), np.sqrt(6 / len(whitened)))
    noise = WhiteNoise(series.noise_shape * fine.variance, fine.correlation)
    return white_noise.no_lower_than_radiometer(series, noise, fine.doubt)
