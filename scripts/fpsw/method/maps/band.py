"""One band's cube, from the boards that share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.board import COARSE_CHANNELS, Board
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.drift import learn_drift
from fpsw.method.maps.emission import Emission, Found, above_ringing, find_emission
from fpsw.method.maps.gridded import Source, gridded, joint_grids
from fpsw.method.numerics.planes import Planes
from fpsw.method.numerics.windows import inside, merged, overlaps_any

ROUNDS = 12  # each takes in lines of half the height
SETTLED = 0.2  # the share by which windows and sources may still change
AROUND = 0.5  # beams beyond the mask, within which no dump counts as sky
LEAST_FREE = 0.25  # of the channels, to fit the drift in


@dataclass(frozen=True)
class Search:
    known: Sequence[Window]  # of lines that are declared, or that the spectrum has shown
    expected: Sequence[Window]  # where a line should be. It is kept whole even if it is not seen
    order: int  # of each dump's polynomial
    false_alarm: float


@dataclass(frozen=True)
class BandCube:
    cube: Cube
    found: Found
    conventional: Planes  # (channel, north, east), in the channels of the cube's windows
    skies: list[Bools]  # the dumps of each board that gave its level
    line_share: float  # of the band: the most that the windows took in any round


def band_cube(boards: Sequence[Board], axes: Axes, kept: Bools, search: Search) -> BandCube:
    """Of the channels `kept`. The drift is learnt, and lines are sought, in the whole band.

    A line that the cube shows gets a window, and the cube is made again. That is done in coarse
    channels until nothing changes, so that the dumps are mostly read just once more.
    """
    referenced = all(board.dumps.referenced for board in boards)
    grids = joint_grids(boards, axes)
    size = max(1, len(axes.frequency) // COARSE_CHANNELS)
    first, last = axes.frequency[[0, -1]] + axes.step * (size - 1) / 2 * np.array([1, -1])
    coarse = np.arange(first, last + axes.step * size / 2, axes.step * size)
    coarse_axes = replace(axes, frequency=coarse, step=axes.step * size)

    taken = []

    def made(parts: Sequence[Emission], fine: bool, all_teach: bool) -> BandCube:
        windows = _windows(parts, search, axes.frequency)
        taken.append(float(inside(axes.frequency, windows).mean()))
        sources = []
        for board, grid in zip(boards, grids, strict=True):
            board, sky = board if fine else board.coarsely(), _sky(board, parts, axes)
            protected = inside(board.channels.frequency, _widened(windows, board, not fine))
            free = board.channels.grouped(protected).sum(axis=1) == 0
            drift = learn_drift(board, free, sky, sky | all_teach, search.order, grid)
            sources.append(Source(board, grid, sky, drift))
        own = replace(axes, frequency=axes.frequency[kept]) if fine else coarse_axes
        cube, conventional = gridded(sources, own, windows, compared=fine)
        found = find_emission(cube, search.false_alarm)
        return BandCube(cube, found, conventional, [own.sky for own in sources], max(taken))

    def searched(parts: list[Emission], all_teach: bool) -> tuple[list[Emission], list[Emission]]:
        draft = made(parts, fine=False, all_teach=all_teach)
        return draft.found.parts, above_ringing(draft.cube, draft.found)

    def is_settled(before: Sequence[Emission], after: Sequence[Emission]) -> bool:
        windows = (
            inside(axes.frequency, _windows(own, search, axes.frequency)) for own in (before, after)
        )
        regions = (_region(own, axes) for own in (before, after))
        return _alike(*windows) and (referenced or _alike(*regions))

    # At first only the sky dumps teach the drift: a bright line would pass for some.
    _, parts = searched([], all_teach=False)
    for _ in range(ROUNDS):
        found, sure = searched(parts, all_teach=True)
        if is_settled(parts, found):
            parts = found
            break
        parts = sure
    result = made(parts, fine=True, all_teach=True)
    if narrow := [own for own in result.found.parts if not _is_within(own, result.cube.windows)]:
        del result
        result = made([*parts, *narrow], fine=True, all_teach=True)
    return result


def _is_within(part: Emission, windows: Sequence[Window]) -> bool:
    return bool(inside(np.linspace(*part.window, 21), windows).mean() > 1 - SETTLED)


def _windows(parts: Sequence[Emission], search: Search, frequency: Floats) -> list[Window]:
    """The strongest first, while enough channels stay free."""
    seen, windows = [*search.known, *(own.window for own in parts)], list[Window]()
    unseen = (a for a in search.expected if not overlaps_any(a, seen))
    for window in (*seen, *unseen):
        if inside(frequency, [*windows, window]).mean() < 1 - LEAST_FREE:
            windows.append(window)
    return merged(windows)


def _widened(windows: Sequence[Window], board: Board, is_coarse: bool) -> list[Window]:
    """So that a coarse channel is in a window if any part of it is."""
    half = float(np.median(board.channels.width)) / 2 * is_coarse
    return [(low - half, high + half) for low, high in windows]


def _region(parts: Sequence[Emission], axes: Axes) -> Bools:
    return np.any([np.zeros(axes.pixels.shape, bool), *(own.region for own in parts)], axis=0)


def _sky(board: Board, parts: Sequence[Emission], axes: Axes) -> Bools:
    dumps = board.dumps
    if dumps.referenced:
        return dumps.sky
    return dumps.away_from(axes.pixels.near(_region(parts, axes), dumps.offset, AROUND * axes.beam))


def _alike(before: Bools, after: Bools) -> bool:
    return bool(np.count_nonzero(before != after) <= SETTLED * np.count_nonzero(before))
