"""One band's cube, from the boards that share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from scipy import ndimage

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.board import COARSE_CHANNELS, Board
from fpsw.method.maps.comparing import compare_parts
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.drift import learn_drift
from fpsw.method.maps.emission import WIDEST_SHARE, Emission, Found, above_ringing, find_emission
from fpsw.method.maps.gridded import Source, gridded, joint_grids
from fpsw.method.maps.parts import Parts, trusted
from fpsw.method.maps.references import on_their_edges, source_in_reference
from fpsw.method.maps.ripple import ripple_priors
from fpsw.method.model.difference import Difference
from fpsw.method.model.extent import MAX_MASKED_SHARE
from fpsw.method.numerics.planes import Planes
from fpsw.method.numerics.threads import for_each
from fpsw.method.numerics.windows import inside, merged, overlaps_any, runs

ROUNDS = 12  # each takes in lines of half the height
SETTLED = 0.2  # the share by which windows and sources may still change
AROUND = 0.5  # beams beyond the mask, within which no dump counts as sky
FILLING_SNR = 2.0  # in every voxel. A lower hump may be the baseline's
WING = 0.02  # of a hump, where its window first ends
MUCH_SOURCE = 0.5  # of the dumps that could be sky
TROUGHS = 1 / 3  # of the band. A wave's take a half, and true absorption seldom so much
LEAST_FREE = 0.25  # of the channels, that lines which are only expected must leave


@dataclass(frozen=True)
class Search:
    known: Sequence[Window]  # of lines that are declared, or that the spectrum has shown
    expected: Sequence[Window]  # where a line should be. It is kept whole even if it is not seen
    order: int  # of each dump's polynomial
    false_alarm: float
    max_fwhm: float  # km/s
    learns_baseline: bool  # False if the user has chosen a polynomial


@dataclass(frozen=True)
class BandCube:
    cube: Cube
    found: Found
    conventional: Planes  # (channel, north, east), in the channels of the cube's windows
    skies: list[Bools]  # the dumps of each board that gave its level
    line_share: float  # of the band: the most that the windows took, unless the lines are plain
    boards: Sequence[Board]  # as they were gridded
    parts: Parts  # how they agree with each other
    ripples: list[float]  # K rms, that were taken from each board
    source_in_reference: float  # K, if that made the map's edges take the references' place


def band_cube(boards: Sequence[Board], axes: Axes, kept: Bools, search: Search) -> BandCube:
    """Of the channels `kept`. The drift is learnt, and lines are sought, in the whole band.

    A line that the cube shows gets a window, and the cube is made again. That is done in coarse
    channels until nothing changes, so that the dumps are mostly read just once more. Then the
    map's parts are compared, and only if one must be mended does the search begin again.
    """
    parts, in_reference = Parts.unknown(len(boards)), 0.0
    draft = _Draft(trusted(boards, parts.gains), axes, search)
    if draft.lines and (in_reference := source_in_reference(draft.sources, draft.windows)):
        draft = _Draft(on_their_edges(draft.boards), axes, search)
    draft = draft.without_ripple()
    if draft.lines and draft.has_one_level:
        parts = compare_parts(draft.sources, draft.boards, draft.windows, axes.beam)
        mended = trusted(parts.mended(draft.boards), parts.gains)
        if not parts.is_sound or any(
            a.trust != b.trust for a, b in zip(mended, draft.boards, strict=True)
        ):
            draft = _Draft(mended, axes, draft.search, draft.lines * draft.has_ripple)

    fine = replace(axes, frequency=axes.frequency[kept])

    def made(lines: Sequence[Emission]) -> BandCube:
        windows, sources = draft.learnt(lines, fine=True, all_teach=True)
        cube, conventional = gridded(sources, fine, windows, compared=True)
        found, skies = find_emission(cube, search.false_alarm), [own.sky for own in sources]
        mended = draft.boards, parts, [own.drift.ripple for own in sources], in_reference
        return BandCube(cube, found, conventional, skies, draft.doubtful_share(windows), *mended)

    result = made(draft.lines)
    if narrow := [own for own in result.found.parts if not _is_within(own, result.cube.windows)]:
        del result
        result = made([*draft.lines, *narrow])
    return result


class _Draft:
    """The `lines` of some boards, as the search in coarse channels settles them. `windows` and
    `sources` are those of its last round."""

    def __init__(
        self, boards: Sequence[Board], axes: Axes, search: Search, lines: Sequence[Emission] = ()
    ) -> None:
        """It begins with the `lines` of an earlier draft, if there are any."""
        self.boards, self.axes, self.search, self.line_share = boards, axes, search, 0.0
        self.grids, self.has_ripple = joint_grids(boards, axes), boards[0].ripples is not None
        # At first only the sky dumps teach the drift: a bright line would pass for some.
        _, self.lines = self._searched(list(lines), all_teach=bool(lines))
        self._first_steps = self._steps
        for _ in range(ROUNDS):
            found, sure = self._searched(self.lines, all_teach=True)
            taken = inside(axes.frequency, _windows(sure, search, axes.frequency))
            self.line_share = max(self.line_share, float(taken.mean()))
            if self._is_settled(self.lines, found):
                self.lines = found
                break
            self.lines = sure

    def learnt(
        self, lines: Sequence[Emission], fine: bool, all_teach: bool
    ) -> tuple[list[Window], list[Source]]:
        """The windows of these lines, and each board with its drift outside them."""
        axes = self.axes
        windows = _windows(lines, self.search, axes.frequency)

        def source(number: int) -> Source:
            board, grid = self.boards[number], self.grids[number]
            board, sky = board if fine else board.coarsely(), _sky(board, lines, axes)
            protected = inside(board.channels.frequency, _widened(windows, board, not fine))
            free = board.channels.grouped(protected).sum(axis=1) == 0
            drift = learn_drift(board, free, sky, sky | all_teach, self.search.order, grid)
            return Source(board, grid, sky, drift)

        return windows, for_each(source, range(len(self.boards)))

    def without_ripple(self) -> "_Draft":
        """Itself, unless a baseline is steady between the map and its reference.

        It may have passed for lines. Those of a slow one reach an end of the band, and the crests
        and troughs of a quick one fill it. A true line among them is found again after a baseline
        has been learnt through its window.
        """
        draft, known = self, self.search.known
        troughs = inside(self.axes.frequency, [own.window for own in self.lines if own.snr < 0])
        if troughs.mean() > TROUGHS:
            draft = self._beside(self._first_steps, known)
        elif at_ends := [own.window for own in self.lines if own.reaches_end]:
            inner = [own for own in self.windows if not overlaps_any(own, at_ends)]
            draft = self._beside(self._steps, [*known, *inner])
        return draft._beside(draft._steps, draft.windows, draft.lines)

    @property
    def _steps(self) -> list[Difference]:
        """There are none without references, or where lines fill the band."""
        return [own.drift.step for own in self.sources if own.drift.step]

    def _beside(
        self, steps: Sequence[Difference], windows: Sequence[Window], lines: Sequence[Emission] = ()
    ) -> "_Draft":
        """With the baselines that are learnt outside these windows."""
        search = self.search
        if len(steps) < len(self.boards) or not search.learns_baseline:
            return self
        priors, filling = ripple_priors(steps, windows, search.false_alarm, search.max_fwhm)
        if not (priors or filling or self.has_ripple):
            return self
        boards = [replace(b, ripples=own) for b, own in zip_longest(self.boards, priors)]
        return _Draft(boards, self.axes, replace(search, known=[*search.known, *filling]), lines)

    @property
    def has_one_level(self) -> bool:
        """Boards that take their sky from a map that is full of emission each take another."""
        if len(self.boards) == 1 or all(board.dumps.referenced for board in self.boards):
            return True
        region = _region(self.lines, self.axes)
        near = [
            self.axes.pixels.near(region, b.dumps.offset, self.axes.pixels.size)
            for b in self.boards
        ]
        shares = [own[b.dumps.sky].mean() for own, b in zip(near, self.boards, strict=True)]
        return bool(np.mean(shares) < MUCH_SOURCE)

    def doubtful_share(self, windows: Sequence[Window]) -> float:
        """False lines come and go, or are many. A broad one keeps its window and leaves room."""
        share = float(inside(self.axes.frequency, windows).mean())
        is_plain = len(windows) <= 2 and self.line_share / 2 < share < MAX_MASKED_SHARE
        return 0.0 if is_plain else max(self.line_share, share)

    def _searched(
        self, lines: list[Emission], all_teach: bool
    ) -> tuple[list[Emission], list[Emission]]:
        axes, size = self.axes, max(1, len(self.axes.frequency) // COARSE_CHANNELS)
        first, last = axes.frequency[[0, -1]] + axes.step * (size - 1) / 2 * np.array([1, -1])
        coarse = np.arange(first, last + axes.step * size / 2, axes.step * size)
        self.windows, self.sources = self.learnt(lines, fine=False, all_teach=all_teach)
        axes = replace(axes, frequency=coarse, step=axes.step * size)
        cube = gridded(self.sources, axes, self.windows)[0]
        found = find_emission(cube, self.search.false_alarm)
        return found.parts, above_ringing(cube, found) + (
            [] if all_teach or self.has_ripple else _filling(cube)
        )

    def _is_settled(self, before: Sequence[Emission], after: Sequence[Emission]) -> bool:
        frequency, both = self.axes.frequency, (before, after)
        windows = (inside(frequency, _windows(own, self.search, frequency)) for own in both)
        referenced = all(board.dumps.referenced for board in self.boards)
        return _alike(*windows) and (
            referenced or _alike(*(_region(own, self.axes) for own in both))
        )


def _filling(cube: Cube) -> list[Emission]:
    """A bright line that fills much of the map and of the band, which the search takes for a rough
    baseline. It is one hump above the straight line through the ends of the mean spectrum."""
    spectrum, frequency = cube.mean_spectrum(), cube.axes.frequency
    if (known := np.isfinite(spectrum)).sum() * WIDEST_SHARE < 2:
        return []
    size, frequency = int(known.sum() * WIDEST_SHARE), frequency[known]
    smooth = ndimage.median_filter(spectrum[known], size, mode="reflect")
    hump = smooth - np.interp(frequency, frequency[[0, -1]], smooth[[0, -1]])
    top = int(np.abs(hump).argmax())
    snr, hump = float(hump[top] / np.nanmedian(cube.noise)), hump / (hump[top] or 1)
    if abs(snr) < FILLING_SNR or hump.min() < -SETTLED:
        return []
    start, stop = next(run for run in runs(hump > WING) if run[0] <= top < run[1])
    window = frequency[max(start - size // 2, 0)], frequency[min(stop + size // 2, len(hump) - 1)]
    return [Emission(window, snr, np.isfinite(cube.noise), [])]


def _is_within(part: Emission, windows: Sequence[Window]) -> bool:
    return bool(inside(np.linspace(*part.window, 21), windows).mean() > 1 - SETTLED)


def _windows(parts: Sequence[Emission], search: Search, frequency: Floats) -> list[Window]:
    """Of every line that is seen, however broad; and of the others while enough stays free."""
    seen = [*search.known, *(own.window for own in parts)]
    windows = list(seen)
    for window in (own for own in search.expected if not overlaps_any(own, seen)):
        if inside(frequency, [*windows, window]).mean() < 1 - LEAST_FREE:
            windows.append(window)
    return merged(windows)


def _widened(windows: Sequence[Window], board: Board, is_coarse: bool) -> list[Window]:
    """So that a coarse channel is in a window if any part of it is."""
    half = float(np.median(board.channels.width)) / 2 * is_coarse
    return [(low - half, high + half) for low, high in windows]


def _region(parts: Sequence[Emission], axes: Axes) -> Bools:
    regions = (own.region for own in parts if not _is_echo(own, parts))
    return np.any([np.zeros(axes.pixels.shape, bool), *regions], axis=0)


def _is_echo(part: Emission, parts: Sequence[Emission]) -> bool:
    """A source among the sky dumps is taken from the whole map, which then has the other sign."""
    sources = (own.window for own in parts if own.snr * part.snr < -(part.snr**2))
    return overlaps_any(part.window, sources) and bool(part.region.mean() > MUCH_SOURCE)


def _sky(board: Board, parts: Sequence[Emission], axes: Axes) -> Bools:
    dumps = board.dumps
    if dumps.referenced:
        return dumps.sky
    return dumps.away_from(axes.pixels.near(_region(parts, axes), dumps.offset, AROUND * axes.beam))


def _alike(before: Bools, after: Bools) -> bool:
    return bool(np.count_nonzero(before != after) <= SETTLED * np.count_nonzero(before))
