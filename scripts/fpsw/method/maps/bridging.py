"""Interpolate the flagged channels that lie in a cube's lines, so that no moment lacks them."""

from dataclasses import replace
from typing import cast

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.emission import Found, find_emission
from fpsw.method.numerics.planes import WritablePlanes, by_plane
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
    axes, covered = cube.axes, np.isfinite(cube.noise)
    protected = inside(axes.frequency, cube.windows)
    in_line = by_plane(found.signs, lambda block: block.any(axis=(1, 2)))
    lacking = by_plane(cube.values, lambda block: (np.isnan(block) & covered).any(axis=(1, 2)))
    index = np.rint((axes.frequency - axes.frequency[0]) / axes.step)
    lines, filled = runs(in_line | lacking), np.zeros(len(index), bool)
    for start, stop in runs(lacking).tolist():
        size, reach = stop - start, max(2, (stop - start + 1) // 2)
        extent = np.ptp(lines[np.searchsorted(lines[:, 1], stop)])
        is_short = size <= SHORT_GAP and (extent > size or protected[start:stop].any())
        near = np.flatnonzero(~lacking & (np.abs(index - index[start:stop].mean()) < size + reach))
        below, above = near[near < start][-reach:], near[near >= stop][:reach]
        is_even = index[stop - 1] - index[start] < size <= LONGEST_GAP
        if (is_short or size <= MOST_OF_A_LINE * extent) and is_even and len(below) and len(above):
            _bridge(cube, np.arange(start, stop), np.r_[below, above], index)
            filled[start:stop] = True
    return filled, find_emission(cube, false_alarm) if filled.any() else found


def _bridge(cube: Cube, gap: Ints, beside: Ints, index: Floats) -> None:
    def fitted(order: int) -> Floats:
        """(gap, beside)"""
        within, around = (np.vander(index[own] - index[gap[0]], order + 1) for own in (gap, beside))
        return within @ np.linalg.pinv(around)

    shares, flanks = fitted(min(2, len(beside) - 1)), cube.values[beside]
    values, straight = (np.tensordot(own, flanks, 1) for own in (shares, fitted(1)))
    # A sum has each channel beside the gap once for itself, and again for its share of the gap.
    more = ((1 + shares.sum(axis=0)) ** 2 - 1) / len(gap)
    noise = np.sqrt(more.sum() * (cube.error[beside] ** 2).mean(axis=0))
    lost = np.isnan(cube.values[gap])
    error = np.hypot(noise, np.sqrt(len(gap)) * (values - straight) / 2)
    for planes, filling in ((cube.values, values), (cube.error, error)):
        cast(WritablePlanes, planes)[gap] = np.where(lost, filling, planes[gap])
    blank = lost.all(axis=(1, 2))
    cube.broad[gap[blank]] = cube.broad[beside].mean()
    cube.common[gap[blank]] = cube.common[beside].mean()
    cube.modes[gap[blank]] = shares[blank] @ cube.modes[beside] / np.sqrt(more.sum())
