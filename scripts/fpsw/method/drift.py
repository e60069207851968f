"""ON - OFF with a model of its covariance: white noise plus a few drift modes."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.method import white_noise
from fpsw.method.modes import Modes, find_modes
from fpsw.method.series import Series

WHITENING_PASSES = 2
FEW_CYCLES = 4
BASELINE_PRIOR = 1e3  # in units of the noise: wide enough to leave offset and slope free


@dataclass(frozen=True)
class Difference:
    """Mean ON - OFF of X, times -t_scale: kelvin to first order. Frequency rises.

    The covariance of `values` is diag(white) + modes @ modes.T.
    """

    frequency: Floats
    width: Floats
    t_scale: Floats
    values: Floats
    white: Floats
    modes: Floats

    def with_baseline(self) -> Floats:
        """The modes, and a free offset and slope, which take up any continuum."""
        ramp = (self.frequency - self.frequency.mean()) / np.ptp(self.frequency)
        free = np.column_stack([np.ones_like(ramp), ramp]) * np.sqrt(np.median(self.white))
        return np.column_stack([self.modes, BASELINE_PRIOR * free])

    def shifted(self, factor: float) -> "Difference":
        return replace(self, frequency=self.frequency * factor, width=self.width * factor)

    def scaled(self, gain: float) -> "Difference":
        return replace(
            self,
            t_scale=self.t_scale * gain,
            values=self.values * gain,
            white=self.white * gain**2,
            modes=self.modes * gain,
        )


@dataclass(frozen=True)
class DriftFit:
    difference: Difference
    null: Floats  # like `difference.values`, with the sign of every other cycle turned
    rank: int
    power: Floats  # leading eigenvalues over the noise edge
    excess: float  # the factor by which the cycles scatter more than white noise and modes allow
    neighbour_correlation: float
    continuum: float  # K
    continuum_error: float


def fit_drift(series: Series, x: Floats, rank: int | None = None) -> DriftFit:
    """Model the noise of `x`, which is the series' X with its gaps filled.

    Everything is learnt after the ON mean is taken from ON dumps and the OFF mean from OFF
    dumps. No steady source is left then, so none can bend the model.
    """
    residual = x.copy()
    for position in (series.on, ~series.on):
        residual[position] -= np.average(x[position], axis=0, weights=series.weight[position])
    residual *= np.sqrt(series.weight)[:, None]
    variance, modes, correlation = _whiten(series, residual, rank)
    sigma = np.sqrt(variance)

    weight = series.cycle_weight
    cycles = series.cycle_differences(x)
    mean = np.average(cycles, axis=0, weights=weight)
    swings = (cycles - mean) * np.sqrt(weight)[:, None] / sigma
    directions = np.linalg.qr(modes.shapes)[0]
    factor = _amplitude_factor(
        series, swings @ directions, residual @ (directions / sigma[:, None])
    )
    excess = _excess(swings, directions)

    unit = series.t_scale * sigma / np.sqrt(weight.sum())
    white = unit**2 * _loss_to_gaps(series) * excess * (1 + _shape_noise(series, modes))
    difference = Difference(
        series.frequency,
        series.width,
        series.t_scale,
        -series.t_scale * mean,
        white,
        unit[:, None] * (directions @ factor),
    )
    levels = np.median(-series.t_scale * cycles, axis=1)
    scatter = levels.std(ddof=1) if len(levels) > 1 else np.nan
    return DriftFit(
        difference,
        -series.t_scale * _null(cycles, weight),
        modes.rank,
        modes.power,
        excess,
        correlation,
        float(np.median(difference.values)),
        float(scatter / np.sqrt(len(levels))),
    )


def _whiten(series: Series, residual: Floats, rank: int | None) -> tuple[Floats, Modes, float]:
    """Settle the white noise and the modes, each of which is needed to measure the other."""
    first = variance = white_noise.from_neighbours(series)
    samples = series.valid.sum(axis=0)
    for _ in range(WHITENING_PASSES):
        modes = find_modes(residual / np.sqrt(variance), series.weight, series.block, rank)
        rest = residual - modes.courses @ (modes.courses.T @ residual)
        rest *= series.valid
        leverage = (np.linalg.qr(modes.shapes)[0] ** 2).sum(axis=1)
        freedom = np.maximum(samples - 2 - modes.courses.shape[1], 1) * (1 - leverage.clip(0, 0.5))
        own = np.einsum("tc,tc->c", rest, rest) / freedom
        # A channel that has a mode to itself leaves no residual to measure.
        own = np.where((leverage > 0.5) | (own < 1e-12 * first), first, own)
        variance = white_noise.pooled(own, freedom, series.noise_shape)
    rest /= np.sqrt(variance)
    correlation = np.einsum("tc,tc->", rest[:, 1:], rest[:, :-1]) / freedom[1:].sum()
    # Removing smooth modes anticorrelates neighbours by their share of the channels.
    correlation += modes.courses.shape[1] / len(variance)
    modes = find_modes(residual / np.sqrt(variance), series.weight, series.block, rank)
    return variance, modes, float(correlation)


def _amplitude_factor(series: Series, swings: Floats, amplitudes: Floats) -> Floats:
    """A square root of the covariance of the modes' amplitudes in ON - OFF, noise being 1.

    The cycles give the variance along each principal axis of the drift. Where they are few, it
    leans on a cautious guess: that half of a mode's whole variance enters each cycle.
    """
    whole, axes = np.linalg.eigh(amplitudes.T @ amplitudes / len(amplitudes))
    guess = 0.5 * (whole - 1) * series.cycle_weight.mean() / series.weight.mean()
    freedom = series.cycles - 1
    measured = ((swings @ axes) ** 2).sum(axis=0) / max(freedom, 1) - 1
    doubt = (FEW_CYCLES / (freedom + FEW_CYCLES)) ** 2
    variance = doubt * guess.clip(0) + (1 - doubt) * measured.clip(0)
    return (axes * np.sqrt(variance))[:, variance > 0]


def _shape_noise(series: Series, modes: Modes) -> float:
    """The variance added by subtracting shapes that are themselves noisy, noise being 1."""
    if series.cycles < 2:
        return modes.courses.shape[1] / len(modes.courses)
    weight = series.cycle_weight
    cycles = series.cycle_differences(modes.courses / np.sqrt(series.weight)[:, None])
    swings = cycles - np.average(cycles, axis=0, weights=weight)
    return float((weight[:, None] * swings**2).sum() / (series.cycles - 1))


def _excess(swings: Floats, directions: Floats) -> float:
    """Slow noise that is not low-rank shows as cycles that scatter too much. 1 if they don't."""
    freedom = (len(swings) - 1) * (len(directions) - directions.shape[1])
    if freedom == 0:
        return 1.0
    ratio = float(((swings - swings @ directions @ directions.T) ** 2).sum() / freedom)
    return ratio if ratio > 1 + 3 * np.sqrt(2 / freedom) else 1.0


def _loss_to_gaps(series: Series) -> Floats:
    """The factor by which masked samples raise the variance of each channel."""
    positions = np.stack([series.on, ~series.on]) * series.weight
    return (1 / (positions @ series.valid)).sum(axis=0) / (1 / positions.sum(axis=1)).sum()


def _null(cycles: Floats, weight: Floats) -> Floats:
    """Even cycles less odd ones, scaled to the noise of their mean. A steady source cancels."""
    if len(cycles) < 2:
        return np.full(cycles.shape[1], np.nan)
    even, odd = (np.average(cycles[i::2], axis=0, weights=weight[i::2]) for i in (0, 1))
    return (even - odd) * np.sqrt(weight[::2].sum() * weight[1::2].sum()) / weight.sum()
