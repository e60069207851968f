"""Take the drift and the level from the dumps of a band's boards, and grid them into one cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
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
from fpsw.method.maps.shared_noise import SharedNoise, cell_sums
from fpsw.method.numerics.blocks import blocks, cells
from fpsw.method.numerics.planes import Planes, WritablePlanes, slices, zero_planes
from fpsw.method.numerics.threads import for_each
from fpsw.method.numerics.windows import inside

LEAST_SEEN = 0.3  # of a pixel's weight, that a channel must have
MOST_MODES = 24
BATCH_SAMPLES = 2**26
CACHED_CHANNELS = 64  # in which the dumps around a row of pixels stay in the processor's cache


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
    slow: Floats  # those of them that come from the shapes
    warming: Floats  # (channel): 1 / T_sys
    shared: SharedNoise  # of the cells' sums


def joint_grids(boards: Sequence[Board], axes: Axes) -> list[sparse.csr_array]:
    """(pixel, dump) of each board. One of an array need not sample the sky by itself."""
    weight = [
        own.trust * own.dumps.weight / np.median(own.channels.broad * own.channels.width)
        for own in boards
    ]
    offset = np.concatenate([own.dumps.offset for own in boards])
    whole = weights(axes.pixels, offset, np.concatenate(weight), axes.beam).tocsc()
    ends = np.cumsum([0, *map(len, weight)])
    return [whole[:, start:stop].tocsr() for start, stop in pairwise(ends)]


def gridded(
    sources: Sequence[Source],
    axes: Axes,
    windows: list[Window],
    compared: bool = False,
) -> tuple[Cube, Planes]:
    """The cube. If it is `compared`, also the conventional one in the channels of the windows.

    Only a few boards' dumps are held at a time, and only a block of the cube's channels.
    """
    protected = inside(axes.frequency, windows)
    values, error = (zero_planes((len(protected), *axes.pixels.shape)) for _ in range(2))
    conventional = zero_planes((protected.sum() * compared, *axes.pixels.shape))
    noises: list[_Noise] = []
    lost = sparse.csr_array((len(protected), sources[0].grid.shape[0]), dtype="f4")
    prepared = partial(_prepared, axes=axes, windows=windows, compared=protected & compared)
    for batch in _batches(sources, len(protected)):
        rests, usuals, of_boards, losses = zip(*for_each(prepared, batch), strict=True)
        grid = sparse.hstack([source.grid for source in batch], "csr", np.float32)
        _add(values, grid, rests)
        _add(conventional, grid, usuals)
        noises, lost = [*noises, *of_boards], sum(losses, lost)
        del rests, usuals

    cover, share = _factors([own.cover for own in noises], [own.share for own in noises])
    by_channel, by_pixel = _factors(
        [row for own in noises for row in own.by_channel],
        [row for own in noises for row in own.by_pixel],
    )
    warming = np.array([own.warming for own in noises], np.float32).mean(axis=0)
    shape, before = (-1, *axes.pixels.shape), np.cumsum([0, *(protected & compared)])

    def finish(part: slice) -> None:
        seen = cover[part] @ share
        loss = lost[part].tocoo()
        seen[loss.coords] -= loss.data
        seen[seen < LEAST_SEEN] = np.nan
        seen, within = seen.reshape(shape), protected[part]
        values[part] = kelvin = values[part] / seen
        sigma = np.sqrt((by_channel[part] @ by_pixel).clip(0)).reshape(shape) / seen
        sigma[within] *= 1 + kelvin[within].clip(0) * warming[part][within, None, None]
        error[part] = sigma
        usual = slice(before[part.start], before[part.stop])
        conventional[usual] = conventional[usual] / seen[within & compared]

    for_each(finish, slices(values))
    summed = SharedNoise.of_all([own.shared for own in noises])
    count = cell_sums(share.T, axes.pixels.shape).sum(axis=1, dtype="f4").clip(1)
    shared = replace(summed, covariance=summed.covariance / np.outer(count, count))
    broad, modes, common, slow = _correlations(noises)
    return Cube(axes, values, error, broad, modes, common, windows, shared, slow), conventional


def _batches(sources: Sequence[Source], channels: int) -> list[Sequence[Source]]:
    """Of boards whose dumps fit in memory together. Each batch takes one pass over the cube."""
    size = max(1, BATCH_SAMPLES // (channels * max(own.grid.shape[1] for own in sources)))
    return [sources[start : start + size] for start in range(0, len(sources), size)]


def _prepared(
    source: Source, axes: Axes, windows: list[Window], compared: Bools
) -> tuple[Floats, Floats, _Noise, sparse.csr_array]:
    """A board's dumps in the cube's channels, as ours and as the conventional method have them;
    its noise; and the weight (channel, pixel) of its masked samples."""
    board = source.board
    shares = overlap(board.channels.frequency, board.channels.width, axes.frequency, axes.step)
    rest, lost, usual = _cleaned(source, windows, shares[compared])
    level = sky_level(board, source.sky, rest, lost, windows)
    rest -= level.kelvin[0] if len(level.kelvin) == 1 else level.kelvin[board.dumps.pair]
    rest[lost.coords] = 0
    loss = (source.grid @ (lost @ shares.T)).T.tocsr()
    return _onto(rest, shares), usual, _noise(source, shares, level, windows, axes), loss


def _add(total: WritablePlanes, grid: sparse.csr_array, dumps: Sequence[Floats]) -> None:
    """`grid` (pixel, dump) times the `dumps` (dump, channel) of all its boards."""

    def add(part: slice) -> None:
        planes = total[part]
        flat = planes.reshape(len(planes), -1)
        for start in range(0, len(flat), CACHED_CHANNELS):
            own = slice(start, start + CACHED_CHANNELS)
            flat[own] += (grid @ np.concatenate([d[:, part][:, own] for d in dumps], dtype="f4")).T
        total[part] = planes

    for_each(add, slices(total))


def _cleaned(
    source: Source, windows: list[Window], compared: sparse.csr_array
) -> tuple[Floats, sparse.coo_array, Floats]:
    """The dumps less their drift, and 0 where they are masked; those samples; and the dumps by
    the conventional method, in the channels that `compared` maps to."""
    board, drift, rest = source.board, source.drift, source.board.read()
    gappy = np.flatnonzero(np.isnan(rest.sum(axis=0)))
    dump, column = np.nonzero(np.isnan(rest[:, gappy]))
    lost = sparse.coo_array((np.ones(len(dump), np.float32), (dump, gappy[column])), rest.shape)
    amounts, shapes = drift.amounts.astype(np.float32), drift.shapes.T.astype(np.float32)
    for part in blocks(rest.shape[::-1], fewest=1):
        rest[part] -= amounts[part] @ shapes
    rest[lost.coords] = 0
    if not compared.shape[0]:
        return rest, lost, np.zeros((len(rest), 0), np.float32)

    # lmtoy takes a constant from each dump. A map without references loses the polynomial.
    usual = _onto(rest, compared) + drift.amounts @ (compared @ drift.shapes).T
    terms = slice(drift.terms)
    if board.dumps.referenced:
        free = ~board.channels.grouped(inside(board.channels.frequency, windows)).any(axis=1)
        usual -= np.outer(
            board.coarse[:, free].sum(axis=1) / max(free.sum(), 1), compared.sum(axis=1)
        )
        return rest, lost, less_references(usual, board.dumps)
    usual -= drift.amounts[:, terms] @ (compared @ drift.shapes[:, terms]).T
    return rest, lost, less_row_ends(usual, board.dumps)


def _onto(values: Floats, shares: sparse.csr_array) -> Floats:
    """(dump, channel) on other channels. Most often those are its own, or some of them."""
    rows, columns = shares.tocoo().coords
    if len(set(rows.tolist())) < len(rows) or not np.allclose(shares.data, 1, atol=1e-4):
        result, shares = np.empty((len(values), shares.shape[0]), np.float32), shares.astype("f4")
        for part in blocks(values.shape[::-1]):
            result[part] = (shares @ values[part].T).T
        return result
    if len(rows) == shares.shape[0] > values.shape[1] / 2:  # a view would hold little else
        return values[:, *cells(columns)]
    result = np.zeros((len(values), shares.shape[0]), np.float32)
    for run in np.split(np.arange(len(rows)), 1 + np.flatnonzero(np.diff(rows) > 1)):
        result[(slice(None), *cells(rows[run]))] = values[(slice(None), *cells(columns[run]))]
    return result


def _noise(
    source: Source, shares: sparse.csr_array, level: Level, windows: list[Window], axes: Axes
) -> _Noise:
    board, grid, drift = source.board, source.grid, source.drift
    dumps, channels = board.dumps, board.channels
    in_pair = 1.0 * (dumps.pair[:, None] == np.arange(dumps.pair.max() + 1))
    of_pairs, of_sky = grid @ in_pair, grid @ (in_pair * source.sky[:, None])
    level_variance = 1 / ((dumps.weight * source.sky) @ in_pair)
    of_level = of_pairs * (of_pairs - 2 * of_sky) @ level_variance

    protected = inside(channels.frequency, windows)
    modes = np.column_stack([drift.fit_error, drift.shape_error]) * protected[:, None]
    # A fit takes some of its own channels' noise, and passes it on to the others.
    taken = np.minimum((drift.fit_error**2).sum(axis=1) * ~protected, 0.75 * channels.white)
    white = shares**2 @ np.column_stack([channels.white - taken, channels.white * level.kept])
    white[:, 0] += ((shares @ modes) ** 2).sum(axis=1)
    broad = np.column_stack([channels.broad, channels.broad * level.broadly_kept])
    cover, in_cube = shares.sum(axis=1), (shares @ (broad * shares.sum(axis=0)[:, None])).T
    beside, within = (cell_sums(own, axes.pixels.shape) for own in (of_pairs - of_sky, of_sky))
    between = beside * level_variance @ beside.T - within * level_variance @ within.T
    kept = (
        np.interp(axes.frequency, channels.frequency, own)
        for own in (level.kept, level.broadly_kept)
    )
    usual = np.median(in_cube[0, cover > 0]) if cover.any() else 0
    return _Noise(
        share=of_pairs.sum(axis=1),
        cover=cover,
        by_pixel=np.array([grid**2 @ (1 / dumps.weight), of_level]),
        by_channel=white.T,
        broad=in_cube,
        modes=shares @ modes,
        slow=shares @ (drift.shape_error * protected[:, None]),
        warming=shares @ np.nan_to_num(1 / board.t_sys),
        shared=SharedNoise(np.asarray(usual * between, np.float32), *kept),
    )


def _correlations(noises: Sequence[_Noise]) -> tuple[Floats, Floats, Floats, Floats]:
    """`broad`, `modes`, `common` and `slow` of a `Cube`, for its average pixel."""
    whole = np.sum([own.by_pixel[0] * np.median(own.by_channel[0]) for own in noises], axis=0)
    per_pixel = 1 / np.where(whole > 0, whole, np.inf)
    means = [(own.by_pixel @ per_pixel, own) for own in noises]
    variance = np.sum([mean @ own.by_channel for mean, own in means], axis=0)
    variance[variance <= 0] = np.inf
    broad = np.sum([mean @ own.broad for mean, own in means], axis=0) / variance
    common = sum(max(mean[1], 0) * own.broad[0] for mean, own in means) / variance
    scaled = [(np.sqrt(mean[0] / variance)[:, None], own) for mean, own in means]
    modes = leading_modes([scale * own.modes for scale, own in scaled], MOST_MODES)
    slow = leading_modes([scale * own.slow for scale, own in scaled], MOST_MODES)
    return np.where(broad > 0, broad, 1), modes, common, slow


def _factors(by_channel: list[Floats], by_pixel: list[Floats]) -> tuple[Floats, Floats]:
    """(channel, term) and (term, pixel), of a sum of their products."""
    return np.array(by_channel, np.float32).T, np.array(by_pixel, np.float32)
