"""Learn the white noise and the drift modes of ON - OFF from the dumps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.noise.excess import cycle_ratio, fine_excess
from fpsw.method.noise.level import noise_of_difference, noise_of_dumps
from fpsw.method.noise.modes import Modes, find_modes
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.numerics.blocks import by_blocks
from fpsw.method.numerics.lowrank import inverse_root
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.series import Series

FEW_CYCLES = 4
MAX_SUBTRACTED = 4.0  # of a mode's expected variance; more is baseline or a line
CLEAR_SOURCE = 2.0  # the power of a source that is surely there, over that of the noise
MIN_MODE_NOISE = 0.01  # of the white variance


@dataclass(frozen=True)
class DriftFit:
    difference: Difference
    null: Floats  # like `difference.values`, with every other cycle negated
    rank: int
    power: Floats  # the leading eigenvalues, over the Marchenko-Pastur limit
    excess: float  # the factor by which the cycles scatter more than white noise and modes allow
    dump_variance: Floats  # the part of `difference.white` that the dumps' own noise gives

    @property
    def variance(self) -> float:
        """K^2: of a mean channel, but for the drift that the dumps themselves show."""
        model = self.difference
        return float(np.mean(model.white + (model.mode_noise**2).sum(axis=1)))


@dataclass(frozen=True)
class _Drift:
    noise: WhiteNoise
    modes: Modes
    mean: Floats  # ON - OFF of Y
    whitened: Floats  # (channel, mode): a square root of the drift's covariance, in units of noise
    in_shapes: Floats  # (shape, mode): the same, as amplitudes of the shapes
    cycle_excess: float  # the variance of the cycles, over what the dumps predict


class NoiseModel:
    """The noise of `y` (dump, channel), which is the series' Y with its gaps filled.

    Noise and modes are learnt after each pair's level and the mean ON - OFF are subtracted from the
    dumps, so that no steady source can bias them. `rank` fixes the number of modes.
    """

    def __init__(self, series: Series, y: Floats, rank: int | None = None) -> None:
        self._series, self._y, self._rank = series, y, rank
        self._cycles = series.cycle_differences(y)
        self._mean = np.average(self._cycles, axis=0, weights=series.cycle_weight)
        self._drift = self._fit_drift([]) if series.freedom else None

    def outside(self, windows: Sequence[Window], steady: Floats | float = 0.0) -> DriftFit:
        """ON - OFF in K with its covariance, checked against its scatter outside the `windows`.

        `steady` is a baseline in K that is known not to be noise.
        """
        series, free = self._series, ~inside(self._series.frequency, windows)
        drift = self._drift or self._fit_drift(windows)
        modes, correlation = drift.modes, drift.noise.correlation
        error = drift.noise.broad_sigma / np.sqrt(series.information)

        # The shapes are noisy themselves, so subtracting them adds noise.
        unsteady = drift.mean + steady / series.t_scale
        subtracted = _subtracted_amplitudes(series, unsteady, error, drift.whitened, free)
        most = MAX_SUBTRACTED * (drift.in_shapes**2).sum(axis=1)
        subtracted_power = np.minimum(((drift.in_shapes @ subtracted) ** 2).sum(axis=1), most)
        # Part of that is already in the scatter of the cycles.
        added = max(subtracted_power @ modes.fine_noise_share - max(drift.cycle_excess - 1, 0), 0)
        inflation = series.source_noise * _loss_to_gaps(series) * drift.cycle_excess + added
        unit = series.t_scale * error
        dump_variance = unit**2 / noise_gain(correlation)
        difference = Difference(
            series.frequency,
            series.width,
            -series.t_scale * drift.mean,
            dump_variance * inflation,
            unit[:, None] * drift.whitened,
            correlation,
            mode_noise=unit[:, None] * _mode_noise(series, modes, subtracted_power),
            cycles=series.cycles,
        )
        excess = fine_excess(replace(difference, values=difference.values - steady), free)
        return DriftFit(
            replace(difference, white=difference.white * excess),
            -series.t_scale * (series.null_signs @ self._cycles),
            modes.rank,
            modes.power,
            max(drift.cycle_excess, 1) * excess,
            dump_variance * min(drift.cycle_excess, 1),
        )

    def _fit_drift(self, windows: Sequence[Window]) -> _Drift:
        """The lines' `windows` matter only where there is one dump on each position."""
        series, y, mean, rows = self._series, self._y, self._mean, self._series.teaching
        sky = series if rows.all() else series.only_sky(rows)
        residual = _source_free(sky, y if rows.all() else y[rows])
        if series.freedom:
            noise = noise_of_dumps(sky, residual, self._rank)
        else:
            noise = noise_of_difference(series, mean * np.sqrt(series.information), windows)
        sigma = noise.broad_sigma
        modes = find_modes(residual, sigma, sky, self._rank)

        by_cycle: Floats = (self._cycles - mean) * np.sqrt(series.cycle_weight)[:, None] / sigma
        directions = np.linalg.qr(modes.shapes)[0]
        if not rows.all():
            source = mean * np.sqrt(series.information) / sigma
            by_cycle = _without_source(by_cycle, source, directions)
        amplitudes = residual @ (directions / sigma[:, None]) / max(sky.freedom, 1) ** 0.5
        root = _amplitude_root(series, by_cycle @ directions, amplitudes)
        # A linear drift is cancelled only along the modes, so that it adds no white noise. The
        # rest must share no noise with the modes: over many channels that would look like drift.
        trend = (series.level_shares - series.independent_shares) @ y / sigma
        mean = mean + (series.independent_shares - series.shares) @ y
        mean = mean + sigma * (directions @ (directions.T @ trend))
        in_shapes = np.linalg.lstsq(directions.T @ modes.shapes, root)[0]
        # What a source adds to the noise may show in the cycles, or only in their mean.
        cycle_excess = cycle_ratio(by_cycle, directions, noise.correlation)
        cycle_excess /= float(np.median([1, cycle_excess, np.median(series.source_noise)]))
        return _Drift(noise, modes, mean, directions @ root, in_shapes, cycle_excess)


def sky_noise(sky: Series, y: Floats) -> WhiteNoise:
    """The white noise of dumps without a source. `y` is their matrix, with its gaps filled."""
    return noise_of_dumps(sky, _source_free(sky, y), None)


def drift_modes(sky: Series, y: Floats) -> tuple[Floats, Floats]:
    """The drift's principal components: amplitudes (dump, mode), and shapes (channel, mode)."""
    residual = _source_free(sky, y)
    sigma = noise_of_dumps(sky, residual, None).broad_sigma
    shapes = np.linalg.qr(find_modes(residual, sigma, sky).shapes)[0]
    amplitudes = residual @ (shapes / sigma[:, None])
    axes = np.linalg.eigh(amplitudes.T @ amplitudes)[1]
    return amplitudes @ axes / np.sqrt(sky.weight)[:, None], shapes @ axes


def _source_free(series: Series, y: Floats) -> Floats:
    """The dumps at unit weight, less each pair's level and the mean ON - OFF."""

    def of_block(block: slice) -> Floats:
        residual = y[:, block] - y[:, block].mean(axis=0)
        residual *= np.sqrt(series.weight)[:, None]
        residual -= series.steady_basis @ (series.steady_basis.T @ residual)
        return residual

    return by_blocks(y.shape, of_block)


def _without_source(cycle_residuals: Floats, mean: Floats, directions: Floats) -> Floats:
    """Project the source's spectrum out, as each crossing of a scan sees another share of it."""
    source = mean - directions @ (directions.T @ mean)
    if source @ source < CLEAR_SOURCE * len(source):
        return cycle_residuals
    return cycle_residuals - np.outer(cycle_residuals @ source / (source @ source), mean)


def _amplitude_root(series: Series, cycle_residuals: Floats, amplitudes: Floats) -> Floats:
    """A square root of the covariance of the modes' amplitudes in ON - OFF, in units of noise.

    The cycles give the variance along each principal axis of the drift. Where they are few, it
    leans on a cautious prior: that half of a mode's whole variance enters each cycle, and more in a
    scan so short that it sees little of that variance.
    """
    total_variance, axes = np.linalg.eigh(amplitudes.T @ amplitudes)
    share = 0.5 + 4 / series.cycles**2
    guess = share * (total_variance - 1) * series.cycle_weight.mean() / series.weight.mean()
    freedom = series.cycles - 1
    measured = ((cycle_residuals @ axes) ** 2).sum(axis=0) / max(freedom, 1) - 1
    prior_weight = _prior_weight(series)
    variance = prior_weight * guess.clip(0) + (1 - prior_weight) * measured.clip(0)
    # Along the modes the cycles are taken one by one, which gives more noise if they differ.
    scale = max(series.information / series.cycle_weight.sum(), 1.0)
    return (axes * np.sqrt(scale * (variance + 1) - 1))[:, variance > 0]


def _subtracted_amplitudes(
    series: Series, values: Floats, noise: Floats, modes: Floats, free: Bools
) -> Floats:
    """A square root of the second moment of whitened modes' amplitudes, given the free channels."""
    ramp = np.vander(series.frequency - series.frequency.mean(), 2) * (free / noise)[:, None]
    ramp, modes = np.linalg.qr(ramp)[0], modes * free[:, None]
    modes = modes - ramp @ (ramp.T @ modes)
    root = inverse_root(modes.T @ modes)[0]
    return np.column_stack([root @ (root.T @ (modes.T @ (values / noise))), root])


def _prior_weight(series: Series) -> float:
    """The weight of the prior against the scatter of the cycles: 1 for one cycle, 0 for many."""
    return (FEW_CYCLES / (series.cycles - 1 + FEW_CYCLES)) ** 2


def _mode_noise(series: Series, modes: Modes, subtracted_power: Floats) -> Floats:
    """(channel, mode): the smooth part of the noise in the drift's shapes, in units of noise.

    In a short scan a weak mode is also a blend of several, which ON - OFF holds in other
    proportions. That adds noise on the scales where the mode has its power.
    """
    power = uniform_filter1d((modes.smooth_basis.T @ modes.shapes) ** 2, 5, axis=0)
    blend = 2 * len(power) * _prior_weight(series) * power / power.sum(axis=0)
    variance = (1 + blend) @ (subtracted_power * (1 - modes.fine_noise_share))
    return (modes.smooth_basis * np.sqrt(variance))[:, variance > MIN_MODE_NOISE]


def _loss_to_gaps(series: Series) -> Floats:
    """The factor by which masked samples raise the variance of each channel."""
    positions = np.stack([series.response**2, ~series.on]) * series.weight
    loss = np.ones(len(series.frequency))
    with_gaps = (1 / (positions @ series.valid[:, series.gappy])).sum(axis=0)
    loss[series.gappy] = with_gaps / (1 / positions.sum(axis=1)).sum()
    return loss
