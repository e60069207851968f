"""Take the drift and the level from the dumps of a band's boards, and grid them into one cube."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.combine.stacking import overlap
from fpsw.method.maps.board import Board
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.drift import Drift, leading_modes
from fpsw.method.maps.gridding import weights
from fpsw.method.maps.level import Level, sky_level
from fpsw.method.maps.rows import less_references, less_row_ends
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.windows import inside

LEAST_SEEN = 0.3  # of a pixel's weight, that a channel must have
MOST_MODES = 24
PIXEL_BATCH = 1024  # whose spectra stay in the processor's cache


@dataclass(frozen=True)
class Source:
    """A board, and what is known of its sky."""

    board: Board
    grid: sparse.csr_array  # (pixel, dump)
    sky: Bools
    drift: Drift


@dataclass(frozen=True)
class _Noise:
    """What a board adds to a cube. Variances are products of a pixel's and a channel's factor."""

    share: Floats  # (pixel), of its weight
    cover: Floats  # (channel)
    by_pixel: Floats  # (2, pixel): for the dumps, and for the level
    by_channel: Floats  # (2, channel)
    broad: Floats  # (2, channel), as a broad sum sees it
    modes: Floats  # (channel, mode), beside the first
    slow: Floats  # (channel): the most that the shapes' errors add to a sum, beside the first
    warming: Floats  # (channel): 1 / T_sys


def joint_grids(boards: Sequence[Board], axes: Axes) -> list[sparse.csr_array]:
    """(pixel, dump) of each board. One of an array need not sample the sky by itself."""
    weight = [
        own.dumps.weight / np.median(own.channels.broad * own.channels.width) for own in boards
    ]
    offset = np.concatenate([own.dumps.offset for own in boards])
    whole = weights(axes.pixels, offset, np.concatenate(weight), axes.beam).tocsc()
    ends = np.cumsum([0, *map(len, weight)])
    return [whole[:, start:stop].tocsr() for start, stop in pairwise(ends)]


def gridded(
    sources: Sequence[Source], axes: Axes, windows: list[Window], compared: bool = False
) -> tuple[Cube, Floats]:
    """The cube. If it is `compared`, also the conventional one in the channels of the windows.

    Only one board's dumps are held at a time.
    """
    count, protected = len(axes.pixels.centres), inside(axes.frequency, windows)
    total = np.zeros((count, len(protected)), np.float32)
    conventional = np.zeros((count, protected.sum() * compared), np.float32)
    noises, losses = [], []
    for source in sources:
        board, grid = source.board, source.grid.astype(np.float32)
        shares = overlap(board.channels.frequency, board.channels.width, axes.frequency, axes.step)
        rest, lost, usual = _cleaned(source, windows, shares[protected & compared])
        level = sky_level(board, source.sky, rest, lost, windows)
        rest -= level.kelvin[0] if len(level.kelvin) == 1 else level.kelvin[board.dumps.pair]
        rest[lost.coords] = 0
        rest = _onto(rest, shares)
        for start in range(0, count, PIXEL_BATCH):
            if (part := grid[start : start + PIXEL_BATCH]).nnz:
                total[start : start + PIXEL_BATCH] += part @ rest
        conventional += grid @ usual
        noises.append(_noise(source, shares, level, windows))
        losses.append((grid @ lost @ shares.T).tocoo())

    seen = _outer([own.cover for own in noises], [own.share for own in noises])
    for loss in losses:
        seen[loss.coords[::-1]] -= loss.data
    seen[seen < LEAST_SEEN] = np.nan
    values = np.ascontiguousarray(total.T)
    del total
    values /= seen
    error = _outer(
        [row for own in noises for row in own.by_channel],
        [row for own in noises for row in own.by_pixel],
    )
    np.sqrt(error.clip(0, out=error), out=error)
    error /= seen
    warming = np.array([own.warming for own in noises], np.float32).mean(axis=0)
    error[protected] *= 1 + values[protected].clip(0) * warming[protected, None]
    shape = -1, *axes.pixels.shape
    cube = Cube(axes, values.reshape(shape), error.reshape(shape), *_correlations(noises), windows)
    return cube, (conventional.T / seen[protected & compared]).reshape(-1, *shape[1:])


def _cleaned(
    source: Source, windows: list[Window], compared: sparse.csr_array
) -> tuple[Floats, sparse.coo_array, Floats]:
    """The dumps less their drift, and 0 where they are masked; those samples; and the dumps by
    the conventional method, in the channels that `compared` maps to."""
    board, drift, rest = source.board, source.drift, source.board.read()
    gappy = np.flatnonzero(np.isnan(rest.sum(axis=0)))
    dump, column = np.nonzero(np.isnan(rest[:, gappy]))
    lost = sparse.coo_array((np.ones(len(dump), np.float32), (dump, gappy[column])), rest.shape)
    rest -= drift.amounts.astype(np.float32) @ drift.shapes.T.astype(np.float32)
    rest[lost.coords] = 0
    if not compared.shape[0]:
        return rest, lost, np.zeros((len(rest), 0), np.float32)

    # lmtoy takes a constant from each dump. A map without references loses the polynomial.
    usual = _onto(rest, compared) + drift.amounts @ (compared @ drift.shapes).T
    terms = slice(drift.terms)
    if board.dumps.referenced:
        free = ~board.channels.grouped(inside(board.channels.frequency, windows)).any(axis=1)
        usual -= np.outer(board.coarse[:, free].mean(axis=1), compared.sum(axis=1))
        return rest, lost, less_references(usual, board.dumps)
    usual -= drift.amounts[:, terms] @ (compared @ drift.shapes[:, terms]).T
    return rest, lost, less_row_ends(usual, board.dumps)


def _onto(values: Floats, shares: sparse.csr_array) -> Floats:
    """(dump, channel) on other channels. Most often those are its own, or some of them."""
    rows, columns = shares.tocoo().coords
    if len(set(rows.tolist())) < len(rows) or not np.allclose(shares.data, 1, atol=1e-4):
        return np.ascontiguousarray(values @ shares.T, np.float32)
    result = np.zeros((len(values), shares.shape[0]), np.float32)
    for run in np.split(np.arange(len(rows)), 1 + np.flatnonzero(np.diff(rows) > 1)):
        result[(slice(None), *cells(rows[run]))] = values[(slice(None), *cells(columns[run]))]
    return result


def _noise(source: Source, shares: sparse.csr_array, level: Level, windows: list[Window]) -> _Noise:
    board, grid, drift = source.board, source.grid, source.drift
    dumps, channels = board.dumps, board.channels
    in_pair = 1.0 * (dumps.pair[:, None] == np.arange(dumps.pair.max() + 1))
    of_pairs, of_sky = grid @ in_pair, grid @ (in_pair * source.sky[:, None])
    of_level = of_pairs * (of_pairs - 2 * of_sky) @ (1 / ((dumps.weight * source.sky) @ in_pair))

    protected = inside(channels.frequency, windows)
    modes = np.column_stack([drift.fit_error, drift.shape_error]) * protected[:, None]
    # A fit takes some of its own channels' noise, and passes it on to the others.
    taken = np.minimum((drift.fit_error**2).sum(axis=1) * ~protected, 0.75 * channels.white)
    white = shares**2 @ np.column_stack([channels.white - taken, channels.white * level.kept])
    white[:, 0] += ((shares @ modes) ** 2).sum(axis=1)
    broad = np.column_stack([channels.broad, channels.broad * level.broadly_kept])
    of_shapes = np.abs(shares @ (drift.shape_error * protected[:, None]))
    return _Noise(
        share=of_pairs.sum(axis=1),
        cover=shares.sum(axis=1),
        by_pixel=np.array([grid**2 @ (1 / dumps.weight), of_level]),
        by_channel=white.T,
        broad=(shares @ (broad * shares.sum(axis=0)[:, None])).T,
        modes=shares @ modes,
        slow=of_shapes @ of_shapes.sum(axis=0),
        warming=shares @ np.nan_to_num(1 / board.t_sys),
    )


def _correlations(noises: Sequence[_Noise]) -> tuple[Floats, Floats, Floats]:
    """`broad`, `modes` and `common` of a `Cube`, for its average pixel."""
    whole = np.sum([own.by_pixel[0] * np.median(own.by_channel[0]) for own in noises], axis=0)
    per_pixel = 1 / np.where(whole > 0, whole, np.inf)
    means = [(own.by_pixel @ per_pixel, own) for own in noises]
    variance = np.sum([mean @ own.by_channel for mean, own in means], axis=0)
    variance[variance <= 0] = np.inf
    broad = np.sum([mean @ own.broad for mean, own in means], axis=0) / variance
    # The drift is slow, so the error of its shapes is much the same in neighbouring pixels.
    shared = [max(mean[1], 0) * own.broad[0] + mean[0] * own.slow for mean, own in means]
    modes = [own.modes * np.sqrt(mean[0] / variance)[:, None] for mean, own in means]
    return np.where(broad > 0, broad, 1), leading_modes(modes, MOST_MODES), sum(shared) / variance


def _outer(by_channel: list[Floats], by_pixel: list[Floats]) -> Floats:
    """(channel, pixel): the sum of their products."""
    return np.array(by_channel, np.float32).T @ np.array(by_pixel, np.float32)
