"""Rows of a map in which a board's whole power jumps."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fpsw.method.maps.board import Board
from fpsw.method.maps.parts import LEAST_ROW_ERROR, BadRow, discounted, sigmas
from fpsw.method.numerics.statistics import robust_sigma, sorted_median
from fpsw.method.prepare.schedule import run_starts

SAMPLED_CHANNELS = 32
ROWS = 5  # whose median is the usual power, so that two in a row may jump
MOST_OF_IT = 0.8  # of a row must have jumped. A continuum source that the map spans fills less


def without_jumps(board: Board) -> tuple[Board, list[BadRow]]:
    """A jump of the gain scales a row's lines, and so does a cloud, the other way. The power cannot
    tell which it was, so the row counts for next to nothing."""
    dumps, step = board.dumps, max(1, board.coarse.shape[1] // SAMPLED_CHANNELS)
    kelvin, t_sys = sorted_median(board.coarse[:, ::step])[0], np.median(board.t_sys)
    rows = np.split(kelvin, starts := run_starts(dumps.row)[1:])
    levels = np.array([np.median(row) for row in rows])
    usual = ndimage.median_filter(levels, ROWS, mode="mirror")
    scatter = robust_sigma(np.diff(levels)) / np.sqrt(2) if len(rows) > ROWS else np.inf
    limit, bad = max(LEAST_ROW_ERROR * t_sys, sigmas(len(rows)) * scatter), []
    for number, (row, first) in enumerate(zip(rows, [0, *starts], strict=True)):
        jump = levels[number] - usual[number]
        is_whole = (
            abs(jump) > limit and np.mean(np.abs(row - levels[number]) < abs(jump) / 2) > MOST_OF_IT
        )
        if is_whole and not (dumps.referenced and dumps.sky[first]):
            ghz = float(np.median(board.channels.frequency))
            bad.append(BadRow(0, int(dumps.row[first]), ghz, float(jump), abs(jump) / scatter))
    return replace(board, dumps=discounted(dumps, bad)), bad
