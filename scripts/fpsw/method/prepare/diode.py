"""The system temperature from a noise diode, with interference left out."""

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.statistics import finite_median, robust_sigma

MIN_DIODE = 1e-3  # of the power; below this it did not fire
OUTLIER_SIGMA, MIN_FOR_OUTLIERS = 6.0, 5


def diode_t_sys(power: Floats, step: Floats, t_cal: float) -> float:
    """T_sys = t_cal (power / step + 1/2), in K. NaN if the diode did not fire.

    `power` is that without the diode, and `step` what the diode adds, by (dump, part of the band).
    The mean of both phases holds half of the diode. Interference adds to the power alone, so the
    parts and dumps in which the diode's share is far from usual are left out.
    """
    for _ in range(2):
        usual = _is_usual(power.sum(axis=0), step.sum(axis=0))
        power, step = power[:, usual].T, step[:, usual].T
    share = step.sum() / power.sum()
    return float(t_cal / share + t_cal / 2) if share > MIN_DIODE and t_cal > 0 else np.nan


def _is_usual(power: Floats, step: Floats) -> Bools:
    if np.count_nonzero(power) < MIN_FOR_OUTLIERS:
        return power > 0
    share = step / np.where(power > 0, power, np.nan)
    distance = np.abs(share - finite_median(share))
    return distance <= max(OUTLIER_SIGMA * robust_sigma(distance), 0.1 * finite_median(share))
