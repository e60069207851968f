"""Fine structure that differs between the two positions, which only ON - OFF itself can show."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import finest_noise, less_smooth, quietest
from fpsw.method.numerics.windows import bridged, inside
from fpsw.method.precision import Precision

EXCESS_SIGMA = 3.5
BRIGHT_CONTINUUM = 1000.0  # times a channel's noise


def fine_excess(spectrum: Difference, windows: Sequence[Window]) -> float:
    """The factor by which `white` falls short outside the windows. 1 if it does not."""
    free = ~inside(spectrum.frequency, windows)
    if not free.any():
        return 1.0
    error = np.sqrt(spectrum.white)
    across = bridged(spectrum.values, free)
    # A window's line rings outside it, and so does the bridge on a steep baseline. Fitting the
    # modes adds their noise where a line has the shape of one.
    rough = less_smooth(np.vstack([spectrum.values, across, spectrum.modes.T])) / error
    rows = [*rough[:2], *Precision((rough[2:] * free).T).apply(rough[:2].T).T]
    fine = quietest(finest_noise(row, spectrum.correlation, free) for row in rows)
    # A continuum multiplies the load's noise, which is not always known: an excess is no surprise.
    sigmas = 0 if abs(np.median(across / error)) > BRIGHT_CONTINUUM else EXCESS_SIGMA
    if fine is None or np.log(fine.variance) <= sigmas * fine.doubt:
        return 1.0
    return fine.variance * (1 + fine.doubt)  # one spectrum gives it roughly: err on the safe side
