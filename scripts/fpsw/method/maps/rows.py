"""The rows of a map, and the conventional ways to take the sky from them."""

from itertools import pairwise

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.maps.board import Dumps
from fpsw.method.prepare.schedule import run_numbers, run_starts, run_sums

END_SHARE = 0.1  # of a row, at each end
PAUSE = 3.0  # times the usual step, in time or on the sky
TURN = 0.1  # beams by which a turn must stand out


def row_numbers(time: Floats, offset: Floats, reference: Bools, beam: float) -> Ints:
    """From 0, in order of time. A stay at the reference is a row too.

    A row ends at a pause, or where the antenna is furthest from the map's middle and turns.
    """
    mapped, opens = np.flatnonzero(np.isfinite(offset[:, 0])), np.zeros(len(time), bool)
    place = offset[mapped]
    steps = np.column_stack([np.diff(time[mapped]), np.hypot(*np.diff(place, axis=0).T)])
    pauses = 1 + np.flatnonzero((steps > PAUSE * np.median(steps, axis=0)).any(axis=1))
    distance = np.hypot(*(place - (place.min(axis=0) + place.max(axis=0)) / 2).T)
    bends = np.pad(np.hypot(*np.diff(place, 2, axis=0).T), 1)
    for start, stop in pairwise([0, *pauses.tolist(), len(mapped)]):
        turns = start + np.array(_tops(distance[start:stop], TURN * beam), int)
        # The furthest dump is the last of its row if the way to it is straighter than the way on.
        turns += bends[turns - 1] < bends[turns + 1] / 2
        opens[mapped[np.append(start, turns)]] = True
    return run_numbers(np.cumsum(opens) + run_numbers(reference))


def _tops(values: Floats, least: float) -> list[int]:
    """The peaks that stand out by so much on both sides.

    scipy's `find_peaks` does this, but importing it takes a twentieth of a map's whole time.
    """
    tops, is_rising, extreme, place = [], False, np.inf, 0
    for index, value in enumerate(values.tolist()):
        if value > extreme if is_rising else value < extreme:
            extreme, place = value, index
        elif abs(value - extreme) >= least:
            tops += [place] * is_rising
            is_rising, extreme, place = not is_rising, value, index
    return tops


def less_references(values: Floats, dumps: Dumps) -> Floats:
    """(dump, channel), less the mean of the references before and after each dump, as in lmtoy."""
    sky = np.flatnonzero(dumps.sky)
    starts = run_starts(dumps.row[sky])
    sums = run_sums(dumps.weight[sky], starts)
    means = sums @ values[sky] / sums.sum(axis=1)[:, None]
    after = np.searchsorted(sky[starts], np.arange(len(values)), "right")
    return np.asarray(
        values - (means[(after - 1).clip(0)] + means[after.clip(max=len(means) - 1)]) / 2
    )


def less_row_ends(values: Floats, dumps: Dumps) -> Floats:
    """(dump, channel), less a straight line in time through the means of each row's two ends."""
    result, mapped = np.zeros(values.shape), np.flatnonzero(dumps.mapped)
    for row in np.split(mapped, run_starts(dumps.row[mapped])[1:]):
        size = max(1, round(END_SHARE * len(row)))
        (early, first), (late, last) = (
            (dumps.time[end].mean(), values[end].mean(axis=0)) for end in (row[:size], row[-size:])
        )
        slope = (last - first) / (late - early or np.inf)
        result[row] = values[row] - first - np.outer(dumps.time[row] - early, slope)
    return result
