"""Measure a board's noise in a map, and weigh down its rows and dumps that have more."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fpsw.arrays import Floats, Ints
from fpsw.method.maps.board import Board, Channels, Dumps
from fpsw.method.maps.drift import unexplained
from fpsw.method.maps.other_sources import other_sources
from fpsw.method.noise.drift import sky_noise
from fpsw.method.noise.white_noise import WhiteNoise
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series

SAMPLED_CELLS, SAMPLED_RUN = 2**18, 16  # of the sky dumps, and dumps in a row
FEWEST_SKY = 16  # dumps; with fewer, the noise is measured in the map itself
CHANCE = 0.01  # that any sound row or dump of a board is weighed down
MEDIAN_SPREAD = 2.33  # of the median of n squared normal variables, over its mean, times root n
LEAST_EXCESS = 1.5  # of the variance. Weighing for less would gain under 2 % in noise


def measured_board(board: Board, kelvin: Floats, order: int, beam: float) -> tuple[Board, Floats]:
    """With its noise, its weights and its coarse copy; and each row's variance over the usual.

    `kelvin` is what it reads. Of the white noise that it comes with, only the shape counts.
    """
    dumps, sample = board.dumps, _sample(board.dumps, kelvin.shape[1])
    noise = _noise(_series(dumps, sample, kelvin, board.channels, board.t_sys))
    channels = replace(board.channels, white=noise.variance, correlation=noise.correlation)
    board = replace(board, channels=channels, coarse=channels.coarsened(kelvin))

    variance, count = unexplained(board, order), board.coarse.shape[1]
    length = np.bincount(dumps.row)
    of_rows = np.bincount(dumps.row, variance) / length
    usual = float(np.median(of_rows[dumps.row]))
    excess = _significant(variance / of_rows[dumps.row], np.full(len(variance), count))
    of_rows = np.bincount(dumps.row, variance / excess) / length / usual
    excess *= _significant(of_rows, count * length)[dumps.row]
    dumps = replace(dumps, weight=dumps.weight / excess)
    # A bad row in the sample has raised the noise. What the drift leaves beyond that is broad.
    white = channels.white / excess[sample].mean()
    channels = replace(channels, white=white, excess=max(usual * excess[sample].mean(), 1.0))
    board = replace(board, dumps=dumps, channels=channels)
    return (board if dumps.referenced else _without_sources(board, beam)), of_rows


def _significant(variance: Floats, samples: Ints) -> Floats:
    """The variances, or 1 where they are no higher than that."""
    spread = MEDIAN_SPREAD / np.sqrt(samples)
    limit = np.exp(-ndtri(CHANCE / len(variance)) * spread)
    return np.where(variance > np.maximum(limit, LEAST_EXCESS), variance, 1.0)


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


def _noise(series: Series) -> WhiteNoise:
    series = replace(series, on=np.zeros(len(series.on), bool), response=0 * series.response)
    sky = series.only_sky(~series.on)
    return sky_noise(sky, filled(sky))


def _without_sources(board: Board, beam: float) -> Board:
    """In a map without a reference, a source among the sky dumps would be learnt as drift."""
    dumps, own = board.dumps, board.coarsely()
    series = _series(dumps, np.arange(len(dumps.time)), own.coarse, own.channels, own.t_sys)
    if (others := other_sources(series, dumps.offset, dumps.time, beam)) is None:
        return board
    return replace(board, dumps=replace(dumps, sky=dumps.away_from(others.near)))
