"""Which dumps of a calibration saw their load alone, and not the chopper on its way."""

import numpy as np

from fpsw.arrays import Bools, Floats

MIN_CONTRAST = 0.1  # ln of a hot load's power over the sky's
PLATEAU = 0.02  # of the power; a dump further from the rest saw the chopper move


def on_plateau(level: Floats, is_hot: bool) -> Bools:
    """The dumps that agree on a load's power. `level` is each one's ln power; NaN leaves it out.

    The plateau is the median, if most dumps are on it. If not, a chopper was on its way, which
    lowers a hot load and raises the sky or a cold load. So the median is then taken of the dumps
    near the quartile on the other side.
    """
    if not (known := np.isfinite(level)).any():
        return known
    level = np.where(known, level if is_hot else -level, np.nan)

    def near(centre: float | np.floating) -> Bools:
        return np.abs(level - centre) <= PLATEAU

    if (plateau := near(np.median(level[known]))).sum() > known.sum() / 2:
        return plateau
    quartile = np.percentile(level[known], 75, method="nearest")
    settled = np.sort(level[level > quartile - MIN_CONTRAST])
    plateau = near(np.median(settled))
    # The median of an even number may lie between two levels.
    return plateau if plateau.any() else near(settled[len(settled) // 2])
