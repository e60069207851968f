"""The correlation that a spectrometer, or smoothing, gives the noise of nearby channels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy import fft, sparse
from scipy.ndimage import convolve1d, median_filter, uniform_filter1d
from scipy.optimize import nnls
from scipy.special import binom

from fpsw.arrays import Bools, Floats

MAX_LAG = 8
LAG_SIGMA = 3.5  # that a further lag must reach to be kept
MIN_CORRELATION = 0.01
MIN_POWER = 0.1  # of the mean, or the zeros of a smoothing kernel would take all the weight
SMOOTHING = 33  # channels of the running quartic
FINE_FROM = 1 / 8  # of the Nyquist wavenumber; below it lie drift, baseline and lines
FINEST_FROM = 0.35
CLIP_SIGMA, SPIKE_SIGMA = 4.5, 8.0
CROWDED = 3.0  # times the typical power, in a stretch that is crowded with lines
QUARTILE = 0.3186  # the lower quartile of |Gaussian noise|, in sigma
MAX_SAMPLES = 2**17
MIN_CHANNELS = 40
# Savitzky-Golay, as a projection: scipy.signal would add a second to every job's start.
_TERMS = np.vander(np.linspace(-1, 1, SMOOTHING), 5)
_QUARTIC = _TERMS @ np.linalg.pinv(_TERMS)


@dataclass(frozen=True)
class FineNoise:
    """White noise, as measured from the structure of a spectrum on the scale of channels."""

    variance: float  # of one channel
    correlation: Floats  # at 1, 2, ... channels apart
    fractional_error: float  # of variance * noise_gain(correlation)


def row_sample(shape: tuple[int, ...]) -> slice:
    """Evenly spaced rows of a large matrix, enough for `fine_noise`."""
    return slice(None, None, 1 + shape[0] * shape[1] // MAX_SAMPLES)


def fine_noise(
    rows: Floats, free: Bools | None = None, lowest: float = FINE_FROM
) -> FineNoise | None:
    """The noise of spectra (row, channel) in their `free` channels. None if those are too few.

    It is fitted to the cosine transform, from the `lowest` wavenumber up. There, term k has the
    power variance * (1 + 2 sum_l correlation_l cos(pi k l / channels)).
    """
    free = np.ones(rows.shape[1], bool) if free is None else free
    if (measured := _fine_power(rows, lowest, free)) is None:
        return None
    k, power, count = measured
    max_lag = min(MAX_LAG, rows.shape[1] // 16)
    cosines = chebvander(np.cos(np.pi * k), max_lag).T
    fits = [_fit_smoothing(power, cosines[: lags + 1], count) for lags in range(max_lag + 1)]
    best = min(
        (fit for fit in fits if (fit.correlation >= MIN_CORRELATION).all()),
        key=lambda fit: (
            count * _deviance(power, cosines, fit) + LAG_SIGMA**2 * len(fit.correlation)
        ),
    )
    return replace(best, fractional_error=best.fractional_error / np.sqrt(free.mean()))


def finest_noise(rows: Floats, correlation: Floats, free: Bools) -> FineNoise | None:
    """As `fine_noise`, for a known correlation, and from finer scales than any baseline has."""
    if (measured := _fine_power(np.atleast_2d(rows), FINEST_FROM, free)) is None:
        return None
    wavenumber, power, count = measured
    expected = noise_power(wavenumber, correlation)
    fractional_error = np.sqrt(2 * (expected**2).sum() / free.mean() / count) / expected.sum()
    return FineNoise(float(power.sum() / expected.sum()), correlation, float(fractional_error))


def quietest(trials: Iterable[FineNoise | None]) -> FineNoise | None:
    """The lowest of several estimates, since any signal that is left in one only raises it."""
    return min(filter(None, trials), key=lambda fine: fine.variance, default=None)


def high_pass(rows: Floats) -> Floats:
    """Spectra (row, channel) less a running quartic."""
    if rows.shape[1] < SMOOTHING:
        return rows - rows.mean(axis=1, keepdims=True)
    half = SMOOTHING // 2
    smooth = convolve1d(rows, _QUARTIC[half])
    smooth[:, :half] = rows[:, :SMOOTHING] @ _QUARTIC[:, :half]
    smooth[:, -half:] = rows[:, -SMOOTHING:] @ _QUARTIC[:, -half:]
    return rows - smooth


def despiked(values: Floats) -> Floats:
    """With one-channel spikes replaced by a running median, as they would ring in `high_pass`."""
    typical = median_filter(values, 5, mode="mirror")
    steps = np.abs(np.diff(values))
    if not steps.any():
        return values
    sigma = np.quantile(steps[steps > 0], 0.25) / QUARTILE / np.sqrt(2)
    return np.where(np.abs(values - typical) > SPIKE_SIGMA * sigma, typical, values)


def noise_gain(correlation: Floats) -> float:
    """The variance of a sum over many channels, over that of independent channels."""
    return 1 + 2 * float(np.sum(correlation))


def correlation_matrix(frequency: Floats, width: Floats, correlation: Floats) -> sparse.csr_array:
    """(channel, channel), from the correlation at lags of 1, 2, ... The axis may have gaps."""
    size = len(frequency)
    matrix = sparse.eye_array(size, format="csr")
    by_lag = np.concatenate([[0], correlation, [0]])
    for step in range(1, min(len(correlation), size - 1) + 1):
        lag = np.rint((frequency[step:] - frequency[:-step]) / width[step:]).astype(int)
        side = by_lag[lag.clip(step, len(by_lag) - 1)]
        matrix += sparse.diags_array([side, side], offsets=[step, -step], shape=(size, size))
    return sparse.csr_array(matrix)


def noise_power(wavenumber: Floats, correlation: Floats) -> Floats:
    """The power spectrum of noise of unit variance. The Nyquist wavenumber is 1."""
    return np.asarray(chebval(np.cos(np.pi * wavenumber), np.append(1, 2 * correlation)))


def term_power(size: int, correlation: Floats) -> Floats:
    """`noise_power` of each cosine term of `size` channels, and never below 0."""
    return noise_power(np.arange(size) / size, correlation).clip(0)


def _fine_power(rows: Floats, lowest: float, free: Bools) -> tuple[Floats, Floats, int] | None:
    """The wavenumbers from `lowest` up, the mean power at each, and the number of rows."""
    channels = rows.shape[1]
    if channels < MIN_CHANNELS:
        return None
    rows = high_pass(rows)
    outliers = _outliers(rows, free)
    if outliers.mean() > 0.7 or not (rows * ~outliers).any():
        return None
    terms = np.arange(int(lowest * channels) + 4, channels)
    power = (fft.dct(rows * ~outliers, norm="ortho")[:, terms] ** 2).mean(axis=0)
    power /= 1 - outliers.mean()
    return terms / channels, power / _high_pass_response(terms / channels) ** 2, len(rows)


def _high_pass_response(wavenumber: Floats) -> Floats:
    """The share of the amplitude at each wavenumber that `high_pass` leaves."""
    half = SMOOTHING // 2
    return 1 + _QUARTIC[half, half] - 2 * chebval(np.cos(np.pi * wavenumber), _QUARTIC[half, half:])


def _outliers(rows: Floats, free: Bools) -> Bools:
    """Samples that hold a line or a spike, and stretches that are crowded with them."""
    size, square = np.abs(rows), rows**2
    # From the quietest quarter up, as a bright line rings over much of a short band.
    ordered = np.sort(size[:, free])  # quicker than np.quantile
    below, part = divmod(ordered.shape[1] - 1, 4)
    low, high = ordered[:, [below]], ordered[:, [below + (part > 0)]]
    level = (low + (high - low) * part / 4) / QUARTILE
    for _ in range(2):
        outliers = _dilated(size > CLIP_SIGMA * level, 2) | ~free
        clipped = square * ~outliers
        count = np.maximum(np.count_nonzero(~outliers, axis=1, keepdims=True), 1)
        level = np.sqrt(clipped.sum(axis=1, keepdims=True) / count)
    local = uniform_filter1d(clipped.mean(axis=0), SMOOTHING)
    return outliers | (local > CROWDED * np.mean(level**2))


def _dilated(mask: Bools, channels: int) -> Bools:
    wide = mask.copy()
    for step in range(1, channels + 1):
        wide[:, step:] |= mask[:, :-step]
        wide[:, :-step] |= mask[:, step:]
    return wide


def _kernel_correlations(lags: int) -> Floats:
    """(kernel, lag from 0): the correlation of white noise after boxcar or binomial smoothing."""
    lag, kernels = np.arange(lags + 1), []
    for reach in range(lags + 1):
        kernels.append((1 - lag / (reach + 1)).clip(0))
        if reach > 1:
            kernels.append(binom(2 * reach, reach + lag) / binom(2 * reach, reach))
    return np.array(kernels)


def _fit_smoothing(power: Floats, cosines: Floats, rows: int) -> FineNoise:
    """Fit the power spectrum as a non-negative sum of smoothed white noises.

    The result is then a covariance whatever the data, and no channels are anticorrelated. Nor are a
    spectrometer's: their powers correlate as the square of the overlap of their passbands.
    `cosines` are cos(pi wavenumber lag), for each lag from 0.
    """
    kernels = _kernel_correlations(len(cosines) - 1)
    in_cosines = (kernels * np.where(np.arange(len(cosines)), 2, 1)).T
    unit, expected = power.mean(), np.ones(len(power))
    for _ in range(3):
        # The root of the normal equations has the same solutions as all the wavenumbers.
        scaled = cosines / expected
        root = np.linalg.cholesky(scaled @ scaled.T)
        weighted = root.T @ in_cosines
        shares = nnls(weighted, np.linalg.solve(root, scaled @ (power / unit / expected)))[0]
        expected = np.maximum(in_cosines @ shares @ cosines, MIN_POWER)
    gains = (2 * kernels.sum(axis=1) - 1)[shares > 0]
    spread = np.linalg.norm(gains @ np.linalg.pinv(weighted[:, shares > 0])) * np.sqrt(2 / rows)
    error = spread / (gains @ shares[shares > 0])
    return FineNoise(
        float(unit * shares.sum()), shares @ kernels[:, 1:] / shares.sum(), float(error)
    )


def _deviance(power: Floats, cosines: Floats, noise: FineNoise) -> float:
    """-2 ln(likelihood) of one row's cosine terms."""
    expected = noise.variance * (1 + 2 * noise.correlation @ cosines[1:][: len(noise.correlation)])
    # As if a little white noise were added to both, for the zeros of a smoothing kernel.
    expected, power = (values + MIN_POWER * power.mean() for values in (expected, power))
    return float(np.sum(np.log(expected) + power / expected))
