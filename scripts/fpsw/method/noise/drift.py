"""Learn the white noise and the drift modes of ON - OFF from the dumps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise import white_noise
from fpsw.method.noise.correlation import (
    FINEST_FROM,
    FineNoise,
    enough_rows,
    fine_noise,
    less_smooth,
    noise_gain,
    quietest,
)
from fpsw.method.noise.modes import Modes, find_modes
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.masked import count
from fpsw.method.numerics.windows import bridged, inside
from fpsw.method.precision import Precision
from fpsw.method.prepare.series import Series

WHITENING_PASSES = 2
FEW_CYCLES = 4
FEW_DUMPS = 8
WILD_CHANNEL = 25.0  # times the median variance
MOST_TAKEN = 4.0  # of a mode's expected variance; more is baseline or a line
LEAST_FREE = 0.3  # of the band, to measure its noise in
CLEAR_SOURCE = 2.0  # times the power of the noise
LEAST_BLUR = 0.01  # of the white variance


@dataclass(frozen=True)
class DriftFit:
    difference: Difference
    null: Floats  # like `difference.values`, with the sign of every other cycle turned
    rank: int
    power: Floats  # leading eigenvalues over the noise edge
    excess: float  # the factor by which the cycles scatter more than white noise and modes allow
    of_dumps: Floats  # the part of `difference.white` that the dumps' own noise gives


def fit_drift(
    series: Series, y: Floats, rank: int | None = None, windows: Sequence[Window] = ()
) -> DriftFit:
    """Model the noise of `y`, which is the series' Y with its gaps filled.

    Noise and modes are learnt after each pair's level and the mean ON - OFF are taken from the
    dumps. No steady source is left then, so none can bend the model. Only where there is one
    dump a position do the lines' `windows` matter.
    """
    weight = series.cycle_weight
    cycles = series.cycle_differences(y)
    mean = np.average(cycles, axis=0, weights=weight)
    rows = series.teaching
    sky = series if rows.all() else series.only_sky(rows)
    residual = _source_free(sky, y if rows.all() else y[rows])
    if series.freedom:
        noise = _noise_of_dumps(sky, residual, rank)
    else:
        noise = _noise_of_difference(series, mean * np.sqrt(weight.sum()), windows)
    sigma = noise.broad_sigma
    modes = find_modes(residual, sigma, sky, rank)

    swings: Floats = (cycles - mean) * np.sqrt(weight)[:, None] / sigma
    directions = np.linalg.qr(modes.shapes)[0]
    if not rows.all():
        swings = _less_source(swings, mean * np.sqrt(series.information) / sigma, directions)
    amplitudes = residual @ (directions / sigma[:, None])
    factor = _amplitude_factor(series, swings @ directions, amplitudes / max(sky.freedom, 1) ** 0.5)
    # A steady drift is cancelled where there is any, in the modes, and so adds no white noise.
    # Nor may the rest share noise with the modes: over many channels that passes for drift.
    trend = (series.level_shares - series.independent_shares) @ y / sigma
    mean = mean + (series.independent_shares - series.shares) @ y
    mean = mean + sigma * (directions @ (directions.T @ trend))

    # The shapes are noisy themselves, and subtracting them passes that on.
    of_shapes = np.linalg.lstsq(directions.T @ modes.shapes, factor)[0]
    expected = (of_shapes**2).sum(axis=1)
    error = sigma / np.sqrt(series.information)
    taken = _amplitudes_taken(series, mean, error, directions @ factor)
    passed_on = np.minimum(((of_shapes @ taken) ** 2).sum(axis=1), MOST_TAKEN * expected)
    gain = noise_gain(noise.correlation)
    inflation = series.source_noise * _loss_to_gaps(series) + passed_on @ modes.fine_noise
    excess = _cycle_excess(swings / np.sqrt(np.median(series.source_noise)), directions, gain)
    unit = series.t_scale * error
    difference = Difference(
        series.frequency,
        series.width,
        -series.t_scale * mean,
        unit**2 / gain * inflation * excess,
        unit[:, None] * (directions @ factor),
        noise.correlation,
        blur=unit[:, None] * _blur(series, modes, np.maximum(passed_on, expected)),
    )
    null = -series.t_scale * (series.null_signs @ cycles)
    return DriftFit(difference, null, modes.rank, modes.power, excess, unit**2 / gain)


def drift_courses(sky: Series, y: Floats) -> tuple[Floats, Floats]:
    """The drift's principal shapes: (dump, mode) how much each dump has, and (channel, mode)."""
    residual = _source_free(sky, y)
    sigma = _noise_of_dumps(sky, residual, None).broad_sigma
    shapes = np.linalg.qr(find_modes(residual, sigma, sky).shapes)[0]
    sizes = residual @ (shapes / sigma[:, None])
    axes = np.linalg.eigh(sizes.T @ sizes)[1]
    return sizes @ axes / np.sqrt(sky.weight)[:, None], shapes @ axes


def _source_free(series: Series, y: Floats) -> Floats:
    def of_block(block: slice) -> Floats:
        residual = y[:, block] - y[:, block].mean(axis=0)
        residual *= np.sqrt(series.weight)[:, None]
        residual -= series.steady_courses @ (series.steady_courses.T @ residual)
        return residual

    return by_blocks(y.shape, of_block)


def _noise_of_dumps(series: Series, residual: Floats, rank: int | None) -> WhiteNoise:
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
        own = rest.squares() / freedom
        # A channel that has a mode to itself leaves no residual to measure.
        own = np.where((leverage > 0.5) | (own < 1e-12 * first), first, own)
        variance = white_noise.pooled(own, freedom, series.noise_shape, noise.correlation)
        spare = series.freedom - modes.courses.shape[1]
        fine = fine_noise(rest.independent_rows(np.sqrt(variance), spare))
        noise = WhiteNoise(variance, fine.correlation if fine else np.zeros(0))
    doubt = np.sqrt(2 / freedom.sum())
    if fine and spare < FEW_DUMPS:
        # So few dumps cannot give up every mode, and what is left of the drift is no white noise.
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


def _noise_of_difference(
    series: Series, difference: Floats, windows: Sequence[Window]
) -> WhiteNoise:
    """With one dump a position, only ON - OFF itself and the radiometer equation are left."""
    free = ~inside(series.frequency, windows)
    free = free if free.mean() > LEAST_FREE else np.ones_like(free)
    rough = less_smooth(np.vstack([difference, bridged(difference, free)]))
    rough /= np.sqrt(series.noise_shape * series.source_noise)
    fine = quietest(fine_noise(row[None], free) for row in rough)
    whitened = rough[0, free]
    if fine is None:
        steps = 1.1 * np.median(np.diff(whitened) ** 2)  # the median is 0.91 of the variance
        variance = max(float(steps), white_noise.LEAST_VARIANCE)
        fine = FineNoise(variance, np.zeros(0), np.sqrt(6 / len(whitened)))
    noise = WhiteNoise(series.noise_shape * fine.variance, fine.correlation)
    return white_noise.no_lower_than_radiometer(series, noise, fine.doubt)


def _less_source(swings: Floats, mean: Floats, directions: Floats) -> Floats:
    """Unless it is a point at the very centre, each crossing sees another share of a source."""
    own = mean - directions @ (directions.T @ mean)
    if own @ own < CLEAR_SOURCE * len(own):
        return swings
    return swings - np.outer(swings @ own / (own @ own), mean)


def _amplitude_factor(series: Series, swings: Floats, amplitudes: Floats) -> Floats:
    """A square root of the covariance of the modes' amplitudes in ON - OFF, noise being 1.

    The cycles give the variance along each principal axis of the drift. Where they are few, it
    leans on a cautious guess: that half of a mode's whole variance enters each cycle, and more
    in a scan so short that it sees little of that variance.
    """
    whole, axes = np.linalg.eigh(amplitudes.T @ amplitudes)
    share = 0.5 + 4 / series.cycles**2
    guess = share * (whole - 1) * series.cycle_weight.mean() / series.weight.mean()
    freedom = series.cycles - 1
    measured = ((swings @ axes) ** 2).sum(axis=0) / max(freedom, 1) - 1
    doubt = _doubt(series)
    variance = doubt * guess.clip(0) + (1 - doubt) * measured.clip(0)
    # Along the modes the cycles are taken one by one, which gives more noise if they differ.
    scale = max(series.information / series.cycle_weight.sum(), 1.0)
    return (axes * np.sqrt(scale * (variance + 1) - 1))[:, variance > 0]


def _amplitudes_taken(series: Series, values: Floats, noise: Floats, modes: Floats) -> Floats:
    """A square root of the second moment of whitened modes' amplitudes, given these values."""
    line = np.vander(series.frequency - series.frequency.mean(), 2) / noise[:, None]
    free = np.linalg.qr(line)[0]
    fit = Precision(modes - free @ (free.T @ modes))
    return np.column_stack([fit.factor @ (fit.z.T @ (values / noise)), fit.factor])


def _doubt(series: Series) -> float:
    """How far the cycles are too few to go by, from 1 to 0."""
    return (FEW_CYCLES / (series.cycles - 1 + FEW_CYCLES)) ** 2


def _blur(series: Series, modes: Modes, passed_on: Floats) -> Floats:
    """Modes for the smooth part of the shapes' own noise, noise being 1.

    In a short scan a weak mode is also a blend of several, which ON - OFF holds in other
    proportions. That adds noise on the scales where the mode has its power.
    """
    power = uniform_filter1d((modes.smoothest.T @ modes.shapes) ** 2, 5, axis=0)
    blend = 2 * len(power) * _doubt(series) * power / power.sum(axis=0)
    variance = (1 + blend) @ (passed_on * (1 - modes.fine_noise))
    return (modes.smoothest * np.sqrt(variance))[:, variance > LEAST_BLUR]


def _cycle_excess(swings: Floats, directions: Floats, gain: float) -> float:
    """Slow noise that is not low-rank shows as cycles that scatter too much. 1 if they don't."""
    freedom = (len(swings) - 1) * (len(directions) / gain - directions.shape[1])
    if freedom <= 0:
        return 1.0
    power = ((swings - swings @ directions @ directions.T) ** 2).sum(axis=0)
    # A few channels, as of a varying maser, say nothing of the rest.
    ratio = float(np.minimum(power, WILD_CHANNEL * np.median(power)).sum() / freedom)
    return ratio if ratio > 1 + 3 * np.sqrt(2 / freedom) else 1.0


def _loss_to_gaps(series: Series) -> Floats:
    """The factor by which masked samples raise the variance of each channel."""
    positions = np.stack([series.response**2, ~series.on]) * series.weight
    loss = np.ones(len(series.frequency))
    with_gaps = (1 / (positions @ series.valid[:, series.gappy])).sum(axis=0)
    loss[series.gappy] = with_gaps / (1 / positions.sum(axis=1)).sum()
    return loss
