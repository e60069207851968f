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
LEAST_CORRELATION = 0.01
LEAST_POWER = 0.1  # of the mean, or the zeros of a smoothing kernel would take all the weight
SMOOTHING = 33  # channels
FINE_FROM = 1 / 8  # of the cosine terms; those below are left to drift, baseline and lines
FINEST_FROM = 0.35
CLIP_SIGMA, SPIKE_SIGMA = 4.5, 8.0
CROWDED = 3.0  # times the typical power
QUARTILE = 0.3186  # the lowest of |noise|, in sigma
MAX_SAMPLES = 2**17
MIN_CHANNELS = 40
# Savitzky-Golay, as a projection: scipy.signal would add a second to every job's start.
_TERMS = np.vander(np.linspace(-1, 1, SMOOTHING), 5)
_QUARTIC = _TERMS @ np.linalg.pinv(_TERMS)


@dataclass(frozen=True)
class FineNoise:
    variance: float  # of one channel
    correlation: Floats  # at 1, 2, ... channels apart
    doubt: float  # fractional error of variance * noise_gain(correlation)


def enough_rows(shape: tuple[int, ...]) -> slice:
    """Those of a large matrix that `fine_noise` needs."""
    return slice(None, None, 1 + shape[0] * shape[1] // MAX_SAMPLES)


def fine_noise(
    rows: Floats, free: Bools | None = None, start: float = FINE_FROM
) -> FineNoise | None:
    """The noise of spectra (row, channel) from their fine structure. None for too few channels.

    The power of cosine term k is variance * (1 + 2 sum_l correlation_l cos(pi k l / channels)).
    """
    free = np.ones(rows.shape[1], bool) if free is None else free
    if (measured := _fine_power(rows, start, free)) is None:
        return None
    place, power, count = measured
    most = min(MAX_LAG, rows.shape[1] // 16)
    fits = [_fit_smoothing(power, place, lags, count) for lags in range(most + 1)]
    best = min(
        (fit for fit in fits if (fit.correlation >= LEAST_CORRELATION).all()),
        key=lambda fit: count * _misfit(power, place, fit) + LAG_SIGMA**2 * len(fit.correlation),
    )
    return replace(best, doubt=best.doubt / np.sqrt(free.mean()))


def finest_noise(rows: Floats, correlation: Floats, free: Bools) -> FineNoise | None:
    """With the correlation known, from structure that is finer than any baseline's."""
    if (measured := _fine_power(np.atleast_2d(rows), FINEST_FROM, free)) is None:
        return None
    place, power, count = measured
    expected = noise_power(place, correlation)
    doubt = np.sqrt(2 * (expected**2).sum() / free.mean() / count) / expected.sum()
    return FineNoise(float(power.sum() / expected.sum()), correlation, float(doubt))


def quietest(trials: Iterable[FineNoise | None]) -> FineNoise | None:
    """Of several ways to take a signal out, whatever one leaves only adds to the noise."""
    return min(filter(None, trials), key=lambda fine: fine.variance, default=None)


def less_smooth(rows: Floats) -> Floats:
    """Spectra (row, channel) less a running quartic."""
    if rows.shape[1] < SMOOTHING:
        return rows - rows.mean(axis=1, keepdims=True)
    half = SMOOTHING // 2
    smooth = convolve1d(rows, _QUARTIC[half])
    smooth[:, :half] = rows[:, :SMOOTHING] @ _QUARTIC[:, :half]
    smooth[:, -half:] = rows[:, -SMOOTHING:] @ _QUARTIC[:, -half:]
    return rows - smooth


def despiked(values: Floats) -> Floats:
    """With lone channels that stand far out replaced. Each would ring in `less_smooth`."""
    typical = median_filter(values, 5, mode="mirror")
    steps = np.abs(np.diff(values))
    if not steps.any():
        return values
    sigma = np.quantile(steps[steps > 0], 0.25) / QUARTILE / np.sqrt(2)
    return np.where(np.abs(values - typical) > SPIKE_SIGMA * sigma, typical, values)


def noise_gain(correlation: Floats) -> float:
    """The variance of a sum over many channels, against that of independent ones."""
    return 1 + 2 * float(np.sum(correlation))


def band_matrix(frequency: Floats, width: Floats, correlation: Floats) -> sparse.csr_array:
    """The correlation of every two channels. Some may be missing between them."""
    size = len(frequency)
    matrix = sparse.eye_array(size, format="csr")
    by_lag = np.concatenate([[0], correlation, [0]])
    for step in range(1, min(len(correlation), size - 1) + 1):
        lag = np.rint((frequency[step:] - frequency[:-step]) / width[step:]).astype(int)
        side = by_lag[lag.clip(step, len(by_lag) - 1)]
        matrix += sparse.diags_array([side, side], offsets=[step, -step], shape=(size, size))
    return sparse.csr_array(matrix)


def noise_power(place: Floats, correlation: Floats) -> Floats:
    """Of the cosine terms at these places, from 0 to 1, where a channel's variance is 1."""
    return np.asarray(chebval(np.cos(np.pi * place), np.append(1, 2 * correlation)))


def term_power(size: int, correlation: Floats) -> Floats:
    """The same for every cosine term of so many channels, and never below 0."""
    return noise_power(np.arange(size) / size, correlation).clip(0)


def _fine_power(rows: Floats, start: float, free: Bools) -> tuple[Floats, Floats, int] | None:
    """Cosine terms from `start` on: their places from 0 to 1, mean power, and how many rows."""
    channels = rows.shape[1]
    if channels < MIN_CHANNELS:
        return None
    rows = less_smooth(rows)
    wild = _wild(rows, free)
    if wild.mean() > 0.7 or not (rows * ~wild).any():
        return None
    terms = np.arange(int(start * channels) + 4, channels)
    power = (fft.dct(rows * ~wild, norm="ortho")[:, terms] ** 2).mean(axis=0) / (1 - wild.mean())
    return terms / channels, power / _passed(terms / channels) ** 2, len(rows)


def _passed(place: Floats) -> Floats:
    """The share of each cosine term that `less_smooth` leaves."""
    half = SMOOTHING // 2
    return 1 + _QUARTIC[half, half] - 2 * chebval(np.cos(np.pi * place), _QUARTIC[half, half:])


def _wild(rows: Floats, free: Bools) -> Bools:
    """Samples that hold a line or a spike, and stretches that are crowded with them."""
    size, square = np.abs(rows), rows**2
    # From the quietest quarter up, as a bright line rings over much of a short band.
    ordered = np.sort(size[:, free])  # quicker than np.quantile
    below, part = divmod(ordered.shape[1] - 1, 4)
    low, high = ordered[:, [below]], ordered[:, [below + (part > 0)]]
    level = (low + (high - low) * part / 4) / QUARTILE
    for _ in range(2):
        wild = _widened(size > CLIP_SIGMA * level, 2) | ~free
        calm = square * ~wild
        count = np.maximum(np.count_nonzero(~wild, axis=1, keepdims=True), 1)
        level = np.sqrt(calm.sum(axis=1, keepdims=True) / count)
    local = uniform_filter1d(calm.mean(axis=0), SMOOTHING)
    return wild | (local > CROWDED * np.mean(level**2))


def _widened(marks: Bools, channels: int) -> Bools:
    wide = marks.copy()
    for step in range(1, channels + 1):
        wide[:, step:] |= marks[:, :-step]
        wide[:, :-step] |= marks[:, step:]
    return wide


def _smoothings(lags: int) -> Floats:
    """(kind, lag from 0): the correlations of white noise under boxcars and binomial kernels."""
    lag, kinds = np.arange(lags + 1), []
    for reach in range(lags + 1):
        kinds.append((1 - lag / (reach + 1)).clip(0))
        if reach > 1:
            kinds.append(binom(2 * reach, reach + lag) / binom(2 * reach, reach))
    return np.array(kinds)


def _fit_smoothing(power: Floats, place: Floats, lags: int, rows: int) -> FineNoise:
    """A sum of smoothed white noises, with no negative share of any.

    So the result is a covariance whatever the data, and no channels are anticorrelated. Nor are a
    spectrometer's: their powers correlate as the square of the overlap of their passbands.
    """
    kinds = _smoothings(lags)
    design = 2 * chebvander(np.cos(np.pi * place), lags) @ kinds.T - 1
    unit, expected = power.mean(), np.ones(len(power))
    for _ in range(3):
        weighted = design / expected[:, None]
        shares = nnls(weighted, power / unit / expected)[0]
        expected = np.maximum(design @ shares, LEAST_POWER)
    gains = (2 * kinds.sum(axis=1) - 1)[shares > 0]
    spread = np.linalg.norm(gains @ np.linalg.pinv(weighted[:, shares > 0])) * np.sqrt(2 / rows)
    doubt = spread / (gains @ shares[shares > 0])
    return FineNoise(float(unit * shares.sum()), shares @ kinds[:, 1:] / shares.sum(), float(doubt))


def _misfit(power: Floats, place: Floats, noise: FineNoise) -> float:
    """-2 ln(likelihood) of one row's cosine terms."""
    expected = noise.variance * noise_power(place, noise.correlation)
    # As if a little white noise were added to both, for the zeros of a smoothing kernel.
    expected, power = (own + LEAST_POWER * power.mean() for own in (expected, power))
    return float(np.sum(np.log(expected) + power / expected))
