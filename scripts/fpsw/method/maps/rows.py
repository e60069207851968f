"""The conventional map: each row less its ends."""

from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks

from fpsw.arrays import Bools, Floats

END_SHARE = 0.1  # of a row, at each end
PAUSE = 3.0  # times the usual step, in time or on the sky
TURN = 0.1  # beams by which a turn must stand out


def less_row_ends(
    values: Floats, time: Floats, offset: Floats, mapped: Bools, beam: float
) -> Floats:
    """One value a dump, less a straight line in time through the means of its row's two ends."""
    result, dumps = np.zeros(len(values)), np.flatnonzero(mapped)
    for start, stop in pairwise(_row_edges(time[dumps], offset[dumps], beam)):
        row = dumps[start:stop]
        size = max(1, round(END_SHARE * len(row)))
        (early, first), (late, last) = (
            (time[end].mean(), values[end].mean()) for end in (row[:size], row[-size:])
        )
        slope = (last - first) / (late - early) if late > early else 0.0
        result[row] = values[row] - first - slope * (time[row] - early)
    return result


def _row_edges(time: Floats, offset: Floats, beam: float) -> list[int]:
    """A row ends at a pause, or where the antenna is furthest from the map's middle and turns."""
    steps = np.column_stack([np.diff(time), np.hypot(*np.diff(offset, axis=0).T)])
    pauses = 1 + np.flatnonzero((steps > PAUSE * np.median(steps, axis=0)).any(axis=1))
    distance = np.hypot(*(offset - (offset.min(axis=0) + offset.max(axis=0)) / 2).T)
    edges = [0, *pauses.tolist(), len(time)]
    turns = (
        start + find_peaks(distance[start:stop], prominence=TURN * beam)[0]
        for start, stop in pairwise(edges)
    )
    return sorted({*edges, *np.concatenate(list(turns)).tolist()})
