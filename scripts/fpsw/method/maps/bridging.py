"""Interpolate the flagged channels that lie in a cube's lines, so that no moment lacks them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.emission import Found, find_emission
from fpsw.method.numerics.planes import WritablePlanes, as_slice, blocks, by_plane
from fpsw.method.numerics.windows import inside, runs

LONGEST_GAP = 16  # channels
# Of the channels that a line fills. A Gaussian fills some three FWHM, and a parabola across so
# much of its top misses about 1 % of its flux.
MOST_OF_A_LINE = 1 / 5
SHORT_GAP = 2  # channels, which are bridged in any window


def with_short_gaps(axes: Axes) -> Axes:
    """With the channels that no board has, where they are few enough to be bridged."""
    index = np.rint((axes.frequency - axes.frequency[0]) / axes.step).astype(int)
    steps = np.diff(index, append=index[-1] + 1)
    steps[steps > 1 + LONGEST_GAP] = 1
    index = np.concatenate([np.arange(i, i + n) for i, n in zip(index, steps, strict=True)])
    return replace(axes, frequency=axes.frequency[0] + axes.step * index)


def bridge_gaps(cube: Cube, found: Found, false_alarm: float) -> tuple[Bools, Found]:
    """Fill the cube in place. It gives the channels filled, and what is then found in it.

    Each spectrum gets a parabola through the channels on both sides of the gap. The error of such
    a voxel is what it adds to a sum across the gap, with half of what a straight line would miss.
    """
    axes, filled = cube.axes, np.zeros(len(cube.values), bool)
    protected = inside(axes.frequency, cube.windows)
    in_line = by_plane(found.signs, lambda block: block.any(axis=(1, 2)))
    index = np.rint((axes.frequency - axes.frequency[0]) / axes.step)
    kinds, patterns = _patterns(cube)
    served = defaultdict(list)  # by a gap's channels and those beside it: the patterns that have it
    for kind, lacking in enumerate(patterns):
        for gap, beside in _gaps(lacking, in_line, protected, index):
            served[tuple(gap), tuple(beside)].append(kind)
    for channels, own in served.items():
        gap, beside = map(np.array, channels)
        _bridge(cube, np.isin(kinds, own), gap, beside, index, np.all(patterns[:, gap], axis=0))
        filled[gap] = True
    return filled, find_emission(cube, false_alarm) if served else found


def _patterns(cube: Cube) -> tuple[Ints, Bools]:
    """Pixels that lack the same channels are of one kind. It gives each pixel's kind, which is -1
    off the map, and the channels (kind, channel) that each kind lacks."""
    covered, tags = np.isfinite(cube.noise), np.random.default_rng(0).random(len(cube.values))
    sums = np.zeros(covered.sum())
    for part in blocks(cube.values):
        lost = np.isnan(cube.values[as_slice(part)])
        for channel in np.flatnonzero((lost & covered).any(axis=(1, 2))):
            sums += tags[part[channel]] * lost[channel][covered]
    kinds = np.full(covered.shape, -1)
    _, first, kinds[covered] = np.unique(sums, return_index=True, return_inverse=True)
    rows, columns = np.argwhere(covered)[first].T
    return kinds, by_plane(cube.values, lambda block: np.isnan(block[:, rows, columns])).T


def _gaps(
    lacking: Bools, in_line: Bools, protected: Bools, index: Floats
) -> Iterator[tuple[Ints, Ints]]:
    """Those of one spectrum that can be bridged, each with the channels that do it."""
    lines = runs(in_line | lacking)
    for start, stop in runs(lacking).tolist():
        size, reach = stop - start, max(2, (stop - start + 1) // 2)
        extent = np.ptp(lines[np.searchsorted(lines[:, 1], stop)])
        is_short = size <= SHORT_GAP and (extent > size or protected[start:stop].any())
        is_even = index[stop - 1] - index[start] < size <= LONGEST_GAP
        near = np.flatnonzero(~lacking & (np.abs(index - index[start:stop].mean()) < size + reach))
        below, above = near[near < start][-reach:], near[near >= stop][:reach]
        if (is_short or size <= MOST_OF_A_LINE * extent) and is_even and len(below) and len(above):
            yield np.arange(start, stop), np.r_[below, above]


def _bridge(
    cube: Cube, pixels: Bools, gap: Ints, beside: Ints, index: Floats, everywhere: Bools
) -> None:
    """Those channels of the `gap` that are lacking `everywhere` have no covariance yet."""

    def fitted(order: int) -> Floats:
        """(gap, beside)"""
        within, around = (np.vander(index[own] - index[gap[0]], order + 1) for own in (gap, beside))
        return within @ np.linalg.pinv(around)

    shares, flanks = fitted(min(2, len(beside) - 1)), cube.values[beside][:, pixels]
    # A sum has each channel beside the gap once for itself, and again for its share of the gap.
    more = np.sum((1 + shares.sum(axis=0)) ** 2 - 1) / len(gap)
    noise = np.sqrt(more * np.mean(cube.error[beside][:, pixels] ** 2, axis=0))
    error = np.hypot(noise, np.sqrt(len(gap)) * (shares - fitted(1)) @ flanks / 2)
    for planes, filling in ((cube.values, shares @ flanks), (cube.error, error)):
        block = planes[gap]
        block[:, pixels] = filling
        cast(WritablePlanes, planes)[gap] = block
    cube.broad[gap[everywhere]] = cube.broad[beside].mean()
    cube.common[gap[everywhere]] = cube.common[beside].mean()
    for modes in (cube.modes, cube.slow):
        modes[gap[everywhere]] = shares[everywhere] @ modes[beside] / np.sqrt(more)
