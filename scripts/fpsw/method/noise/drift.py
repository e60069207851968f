"""Learn the white noise and the drift modes of ON - OFF from the dumps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import (
    noise_gain,
)
from fpsw.method.noise.excess import cycle_ratio, fine_excess
from fpsw.method.noise.level import noise_of_difference, noise_of_dumps
from fpsw.method.noise.modes import Modes, find_modes
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.lowrank import inverse_root
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.series import Series

FEW_CYCLES = 4
MOST_TAKEN = 4.0  # of a mode's expected variance; more is baseline or a line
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


@dataclass(frozen=True)
class _Drift:
    noise: WhiteNoise
    modes: Modes
    mean: Floats  # ON - OFF of Y
    whitened: Floats  # (channel, mode): a square root of its drift's covariance, noise being 1
    of_shapes: Floats  # (shape, mode): the same, as amplitudes of the shapes
    of_cycles: float  # the variance that the cycles show, over what the dumps let expect


class NoiseModel:
    """The noise of `y` (dump, channel), which is the series' Y with its gaps filled.

    Noise and modes are learnt after each pair's level and the mean ON - OFF are taken from the
    dumps. No steady source is left then, so none can bend the model. `rank` fixes the number of
    modes.
    """

    def __init__(self, series: Series, y: Floats, rank: int | None = None) -> None:
        self._series, self._y, self._rank = series, y, rank
        self._cycles = series.cycle_differences(y)
        self._mean = np.average(self._cycles, axis=0, weights=series.cycle_weight)
        self._drift = self._learnt([]) if series.freedom else None

    def outside(self, windows: Sequence[Window]) -> DriftFit:
        """ON - OFF in K with its covariance. Only outside these does it show its own noise."""
        series, free = self._series, ~inside(self._series.frequency, windows)
        drift = self._drift or self._learnt(windows)
        modes, correlation = drift.modes, drift.noise.correlation
        error = drift.noise.broad_sigma / np.sqrt(series.information)

        # The shapes are noisy themselves, and subtracting them passes that on.
        taken = _amplitudes_taken(series, drift.mean, error, drift.whitened, free)
        most = MOST_TAKEN * (drift.of_shapes**2).sum(axis=1)
        passed_on = np.minimum(((drift.of_shapes @ taken) ** 2).sum(axis=1), most)
        # The cycles' scatter holds such noise too.
        added = max(passed_on @ modes.fine_noise - max(drift.of_cycles - 1, 0), 0)
        inflation = series.source_noise * _loss_to_gaps(series) * drift.of_cycles + added
        unit = series.t_scale * error
        of_dumps = unit**2 / noise_gain(correlation)
        difference = Difference(
            series.frequency,
            series.width,
            -series.t_scale * drift.mean,
            of_dumps * inflation,
            unit[:, None] * drift.whitened,
            correlation,
            blur=unit[:, None] * _blur(series, modes, passed_on),
            cycles=series.cycles,
        )
        excess = fine_excess(difference, free)
        return DriftFit(
            replace(difference, white=difference.white * excess),
            -series.t_scale * (series.null_signs @ self._cycles),
            modes.rank,
            modes.power,
            max(drift.of_cycles, 1) * excess,
            of_dumps * min(drift.of_cycles, 1),
        )

    def _learnt(self, windows: Sequence[Window]) -> _Drift:
        """Only where there is one dump a position do the lines' `windows` matter."""
        series, y, mean, rows = self._series, self._y, self._mean, self._series.teaching
        sky = series if rows.all() else series.only_sky(rows)
        residual = _source_free(sky, y if rows.all() else y[rows])
        if series.freedom:
            noise = noise_of_dumps(sky, residual, self._rank)
        else:
            noise = noise_of_difference(series, mean * np.sqrt(series.information), windows)
        sigma = noise.broad_sigma
        modes = find_modes(residual, sigma, sky, self._rank)

        swings: Floats = (self._cycles - mean) * np.sqrt(series.cycle_weight)[:, None] / sigma
        directions = np.linalg.qr(modes.shapes)[0]
        if not rows.all():
            swings = _less_source(swings, mean * np.sqrt(series.information) / sigma, directions)
        amplitudes = residual @ (directions / sigma[:, None]) / max(sky.freedom, 1) ** 0.5
        factor = _amplitude_factor(series, swings @ directions, amplitudes)
        # A steady drift is cancelled where there is any, in the modes, and so adds no white noise.
        # Nor may the rest share noise with the modes: over many channels that passes for drift.
        trend = (series.level_shares - series.independent_shares) @ y / sigma
        mean = mean + (series.independent_shares - series.shares) @ y
        mean = mean + sigma * (directions @ (directions.T @ trend))
        of_shapes = np.linalg.lstsq(directions.T @ modes.shapes, factor)[0]
        # What a source adds to the noise may show in the cycles, or only in their mean.
        of_cycles = cycle_ratio(swings, directions, noise.correlation)
        of_cycles /= float(np.median([1, of_cycles, np.median(series.source_noise)]))
        return _Drift(noise, modes, mean, directions @ factor, of_shapes, of_cycles)


def sky_noise(sky: Series, y: Floats) -> WhiteNoise:
    """Of dumps without a source. `y` is their matrix, with its gaps filled."""
    return noise_of_dumps(sky, _source_free(sky, y), None)


def drift_courses(sky: Series, y: Floats) -> tuple[Floats, Floats]:
    """The drift's principal shapes: (dump, mode) how much each dump has, and (channel, mode)."""
    residual = _source_free(sky, y)
    sigma = noise_of_dumps(sky, residual, None).broad_sigma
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


def _amplitudes_taken(
    series: Series, values: Floats, noise: Floats, modes: Floats, free: Bools
) -> Floats:
    """A square root of the second moment of whitened modes' amplitudes, given the free channels."""
    line = np.vander(series.frequency - series.frequency.mean(), 2) * (free / noise)[:, None]
    line, modes = np.linalg.qr(line)[0], modes * free[:, None]
    modes = modes - line @ (line.T @ modes)
    root = inverse_root(modes.T @ modes)[0]
    return np.column_stack([root @ (root.T @ (modes.T @ (values / noise))), root])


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


def _loss_to_gaps(series: Series) -> Floats:
    """The factor by which masked samples raise the variance of each channel."""
    positions = np.stack([series.response**2, ~series.on]) * series.weight
    loss = np.ones(len(series.frequency))
    with_gaps = (1 / (positions @ series.valid[:, series.gappy])).sum(axis=0)
    loss[series.gappy] = with_gaps / (1 / positions.sum(axis=1)).sum()
    return loss
