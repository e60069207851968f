"""Which dumps of a calibration saw their load alone, and not the chopper on its way."""

import numpy as np

from fpsw.arrays import Bools, Floats

MIN_CONTRAST = 0.1  # ln of a hot load's power over the sky's
PLATEAU = 0.02  # of the power; a dump further from the rest saw the chopper move


def on_plateau(level: Floats, is_hot: bool) -> Bools:
    """The dumps that agree on a load's power. `level` is each one's ln power; NaN leaves it out.

    A chopper that is late lowers a hot load, and raises the sky or a cold load. It may do so in
    most of the dumps, so the plateau is the median of those near the quartile on the other side.
    """
    if not (known := np.isfinite(level)).any():
        return known
    level = np.where(known, level if is_hot else -level, np.nan)
    quartile = np.percentile(level[known], 75, method="nearest")
    near = np.sort(level[level > quartile - MIN_CONTRAST])
    plateau = np.abs(level - np.median(near)) <= PLATEAU
    # The median of an even number may lie between two levels.
    return plateau if plateau.any() else np.abs(level - near[len(near) // 2]) <= PLATEAU
