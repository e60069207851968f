"""Flag interference that comes and goes, by SumThreshold (Offringa et al. 2010, MNRAS 405, 155)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d
from scipy.special import ndtri

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.prepare.bandpass import MIN_DUMPS_TO_JUDGE
from fpsw.method.prepare.medians import NOISE_FLOOR

LENGTHS = (1, 2, 4, 8, 16, 32)  # of the sums, in samples
RUN = 2048  # channels that are judged together
WIDEST_BLOCK, FEWEST_BLOCKS = 128, 4  # of the background, which takes up anything wider than half
FEWEST_CHANNELS = 32
LINE_SIGMA = 5.0  # that noise alone does not reach
# What a channel scatters by beyond the others, and beyond chance, may be drift, as of a line of the
# atmosphere. That adds up in a sum, so it counts this many times: the root of the longest sum.
COHERENT = 5.0
SCALE_SAMPLES = 1024  # give a scatter to 3 %
WINGS = 0.4  # a Gaussian burst of 15 sigma is then flagged out to under 1 sigma
CLEAN = 0.8  # of the sums, that are taken to be free of interference


def bursts(
    power: Floats,
    positions: Sequence[Ints],
    exposure: Floats,
    sigma: float,
    clipped: Bools | None = None,
) -> Bools:
    """The samples of `power` (dump, channel) that interference has raised.

    `positions` are the OFF dumps and the ON dumps. Each is held against its own median spectrum, so
    nothing steady is flagged. Nor is any channel in which the two differ, as a line may vary.
    `clipped` samples were masked as spikes. They may be the cores of bursts, whose wings are left.
    """
    flagged, channels = np.zeros(power.shape, bool), power.shape[1]
    if channels < FEWEST_CHANNELS or min(map(len, positions)) < MIN_DUMPS_TO_JUDGE:
        return flagged
    edges = np.linspace(0, channels, 1 + -(-channels // RUN)).astype(int)
    for run in map(slice, edges[:-1], edges[1:]):
        with np.errstate(invalid="ignore", divide="ignore"):
            logs = [np.log(power[rows, run]).astype(np.float32, copy=False) for rows in positions]
        off, on = steady = [sorted_median(log.T)[0] for log in logs]
        line = _line_channels(on - off)
        for rows, log, usual in zip(positions, logs, steady, strict=True):
            excess = _less_background(log - usual)
            excess *= np.sqrt(exposure[rows, None] / np.median(exposure[rows]))
            noise = sorted_median(np.abs(excess).T)[0]
            usual_noise = np.fmax(sorted_median(noise[None])[0], NOISE_FLOOR)
            excess[:, line] = np.nan
            damping = 1 + COHERENT * np.fmax(noise / usual_noise - 1 - 2 / np.sqrt(len(rows)), 0)
            found = sum_threshold(excess, sigma, damping)
            cores = found if clipped is None else found | clipped[rows, run]
            flagged[rows, run] = with_wings(cores) & np.isfinite(excess)
    return flagged


def sum_threshold(values: Floats, sigma: float, damping: Floats | float = 1.0) -> Bools:
    """Flag the runs along either axis whose sum is over `sigma` times the scatter of such sums.

    Short runs go first, and a sample that is flagged counts as lying at the next threshold. The
    scatter is measured for each length, as drift and the spectrometer correlate the samples. In
    the sums, each column is divided by its `damping`.
    """
    known, flagged = np.isfinite(values), np.zeros(values.shape, bool)
    damped = np.where(known, values / damping, 0)
    for raw, terms, marks in ((values, damped, flagged), (values.T, damped.T, flagged.T)):
        sums = terms
        for length in (n for n in LENGTHS if n == 1 or 4 * n <= len(terms)):
            sums = sums[: len(sums) - length // 2] + sums[length // 2 :] if length > 1 else sums
            if sums.max() > (limit := sigma * _scatter(raw, length)):
                running = np.cumsum(np.where(marks, limit / length, terms), axis=0, dtype=float)
                running[length:] -= running[:-length].copy()
                running[: length - 1] = 0
                ends = running > limit * (1 + 1e-6)
                marks |= maximum_filter1d(ends, length, 0, mode="constant", origin=-(length // 2))
    return flagged & known


def with_wings(flagged: Bools) -> Bools:
    """Flag each stretch of a row that is flagged but for a share `WINGS`.

    That is the scale-invariant rank operator (Offringa et al. 2012, A&A 539, A95).
    """
    result, rows = flagged.copy(), np.flatnonzero(flagged.any(axis=1))
    running = np.pad(np.cumsum(flagged[rows] - (1 - WINGS), axis=1), [(0, 0), (1, 0)])
    highest = np.maximum.accumulate(running[:, :0:-1], axis=1)[:, ::-1]
    result[rows] = highest >= np.minimum.accumulate(running[:, :-1], axis=1)
    return result


def _scatter(values: Floats, length: int) -> float:
    """Of sums of so many rows. Their median would be too low, where that of few dumps is gone."""
    row, column = _sampled_places(len(values) - length + 1, values.shape[1])
    sums = np.abs(values[row + np.arange(length)[:, None], column].sum(axis=0))
    if not len(sums := sums[np.isfinite(sums)]):
        return np.inf
    return max(float(np.quantile(sums, CLEAN) / ndtri((1 + CLEAN) / 2)), NOISE_FLOOR)


@lru_cache(maxsize=64)
def _sampled_places(rows: int, columns: int) -> Ints:
    """Always the same, so that a result can be repeated."""
    return np.random.default_rng(0).integers(0, (rows, columns), (SCALE_SAMPLES, 2)).T


def _line_channels(difference: Floats) -> Bools:
    """Where ON - OFF stands out either way, with a margin for the wings."""
    sharp = _less_background(difference[None])
    line = (sum_threshold(sharp, LINE_SIGMA) | sum_threshold(-sharp, LINE_SIGMA))[0]
    return np.asarray(binary_dilation(line, iterations=3))


def _less_background(values: Floats) -> Floats:
    """Each row less the straight lines that join its medians in blocks of channels."""
    channels = values.shape[1]
    count = max(FEWEST_BLOCKS, channels // WIDEST_BLOCK)
    size = channels // count
    medians = sorted_median(values[:, : count * size].reshape(len(values), count, size))[0]
    place = (np.arange(channels) - (size - 1) / 2) / size
    left = np.floor(place).astype(int).clip(0, count - 2)
    beyond = (place - left).astype(values.dtype)
    return values - medians[:, left] - np.diff(medians)[:, left] * beyond
