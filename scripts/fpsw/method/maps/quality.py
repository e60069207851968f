"""Measure a board's noise in a map, and weigh down its rows and dumps that have more."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.maps.board import Board, Channels, Dumps
from fpsw.method.maps.drift import about_their_means, drift_directions, orthonormal, polynomials
from fpsw.method.maps.other_sources import is_line, other_sources
from fpsw.method.noise.drift import sky_noise
from fpsw.method.numerics.statistics import robust_sigmas, sorted_median
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series

SAMPLED_CELLS, SAMPLED_RUN = 2**18, 16  # of the sky dumps, and dumps in a row
FEWEST_SKY = 16  # dumps; with fewer, the noise is measured in the map itself
CHANCE = 0.01  # that any sound row or dump of a board is weighed down
MEDIAN_SQUARE = 0.4549  # of a normal variable
MEDIAN_SPREAD = 2.33  # of the median of n squared normal variables, over its mean, times root n
MOST_RARE = 3.0  # times the variance that most dumps show in a channel; more is not its noise
LEAST_EXCESS = 1.5  # of the variance. Weighing for less would gain under 2 % in noise


def measured_board(board: Board, kelvin: Floats, order: int, beam: float) -> tuple[Board, Floats]:
    """With its noise, its weights and its coarse copy; and each row's variance over the usual.

    `kelvin` is what it reads. Of the white noise that it comes with, only the shape counts.
    """
    dumps, sample = board.dumps, _sample(board.dumps, kelvin.shape[1])
    board = _with_noise(board, kelvin, sample)
    variance, count = _unexplained(board, order), board.coarse.shape[1]
    length = np.bincount(dumps.row)
    of_rows = np.bincount(dumps.row, variance) / length
    usual = float(np.median(of_rows[dumps.row]))
    variance, of_rows = variance / usual, of_rows / usual
    is_bad = _is_high(variance, np.full(len(variance), count))
    is_bad |= _is_high(of_rows, count * length)[dumps.row]
    weight, before = dumps.weight / np.where(is_bad, variance.clip(1), 1.0), board.channels.broad
    board = replace(board, dumps=replace(dumps, weight=weight))
    if is_bad[sample].any():
        board = _with_noise(board, kelvin, sample)
    # What the drift leaves beyond the white noise is broad.
    excess = max(usual * float(np.median(before / board.channels.broad)), 1.0)
    board = replace(board, channels=replace(board.channels, excess=excess))
    return (board if dumps.referenced else _without_sources(board, beam)), of_rows


def _with_noise(board: Board, kelvin: Floats, rows: Ints) -> Board:
    series = _series(board.dumps, rows, kelvin, board.channels, board.t_sys)
    sky = replace(series, on=series.on & False, response=0 * series.response)
    sky = sky.only_sky(~sky.on)
    noise = sky_noise(sky, values := filled(sky))
    # Interference in a few rows is not a channel's noise, and nor is a source in the map.
    shapes = [
        board.channels.white,
        *([_usual_variance(values)] if board.dumps.sky[rows].all() else []),
    ]
    # The higher of the two, as the median of a few dumps is now and then far too low.
    usual = np.max([own * np.median(noise.variance / own) for own in shapes], axis=0)
    white = np.where(noise.variance > MOST_RARE * usual, usual, noise.variance)
    channels = replace(board.channels, white=white, correlation=noise.correlation)
    return replace(board, channels=channels, coarse=channels.coarsened(kelvin))


def _usual_variance(values: Floats) -> Floats:
    """Of each channel, but for a factor: by the median step from one dump to the next."""
    steps = np.diff(values, axis=0).astype("f4")
    steps -= steps.mean(axis=1, keepdims=True)
    return robust_sigmas(steps.T).astype(float).clip(1e-15) ** 2


def _unexplained(board: Board, order: int) -> Floats:
    """Each dump's variance about the drift, over what the board's white noise gives it.

    It is a median along the band, which no line moves.
    """
    dumps, channels = board.dumps, board.channels.coarse()
    sigma, everywhere = np.sqrt(channels.broad), np.ones(len(channels.frequency), bool)
    terms = polynomials(board, order)[1] / sigma[:, None]
    terms = terms @ orthonormal(terms)
    rest = about_their_means(board.coarse / sigma, 2 * dumps.pair + dumps.sky, dumps.weight)
    modes = drift_directions(rest, everywhere, terms)
    # The noise of a few bad dumps makes modes too. Those are rough, and most dumps lack them.
    power = (rest @ modes) ** 2
    is_rough = (np.diff(modes, axis=0) ** 2).sum(axis=0) > 1
    is_rare = np.median(power, axis=0) < MEDIAN_SQUARE * power.mean(axis=0) / 2
    is_rough &= ~np.array([is_line(mode) for mode in modes.T], bool)  # a bright, compact source
    shapes = np.column_stack([terms, modes[:, ~(is_rough & is_rare)]])
    rest -= rest @ shapes @ shapes.T
    left = channels.white / channels.broad - (shapes**2).sum(axis=1)
    kept = left > 0.2 * left.max()  # a channel that has a mode to itself leaves nothing to measure
    squares = rest.astype(np.float32).compress(kept, axis=1) ** 2 / left[kept].astype(np.float32)
    return np.asarray(sorted_median(squares)[0], float) / MEDIAN_SQUARE


def _is_high(variance: Floats, samples: Ints) -> Bools:
    limit = np.exp(-ndtri(CHANCE / len(variance)) * MEDIAN_SPREAD / np.sqrt(samples))
    return np.asarray(variance > np.maximum(limit, LEAST_EXCESS))


def _sample(dumps: Dumps, channels: int) -> Ints:
    """Runs of dumps, spread over the scan."""
    rows = np.flatnonzero(dumps.sky | (dumps.sky.sum() < FEWEST_SKY))
    step = int(np.ceil(len(rows) / max(SAMPLED_CELLS // channels, 8 * SAMPLED_RUN)))
    return rows[np.arange(len(rows)) // SAMPLED_RUN % step == 0]


def _series(dumps: Dumps, rows: Ints, kelvin: Floats, channels: Channels, t_sys: Floats) -> Series:
    on, weight, ones = ~dumps.sky[rows], dumps.weight[rows], np.ones(len(t_sys))
    return Series(
        *(on, dumps.pair[rows], weight, weight, 1.0 * on, kelvin[rows].astype(float)),
        *(channels.frequency, channels.width, ones, channels.white, ones, t_sys),
    )


def _without_sources(board: Board, beam: float) -> Board:
    """In a map without a reference, a source among the sky dumps would be learnt as drift."""
    dumps, own = board.dumps, board.coarsely()
    series = _series(dumps, np.arange(len(dumps.time)), own.coarse, own.channels, own.t_sys)
    if (others := other_sources(series, dumps.offset, dumps.time, beam)) is None:
        return board
    return replace(board, dumps=replace(dumps, sky=dumps.away_from(others.near)))
