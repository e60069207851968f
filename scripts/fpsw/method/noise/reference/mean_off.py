"""The mean OFF of ON - OFF and of the null spectrum, each as (2, channel)."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.numerics.masked import mean_of_valid
from fpsw.method.prepare.schedule import Weighted


def mean_off_of_power(power: Floats, schedule: Weighted) -> Floats:
    """From raw power (dump, channel), as ln(power). In Y, the load's noise would be bandpass."""
    off = power[~schedule.on]
    mean = mean_of_valid(off, np.ones(len(off)))
    # A dump with a higher T_sys has more kelvins to the same share of its power.
    return _means(
        off / mean - 1, np.log(mean), schedule, np.sqrt(schedule.exposure / schedule.weight)
    )


def mean_off_of_y(y: Floats, schedule: Weighted) -> Floats:
    """From Y (dump, channel), for data that came calibrated."""
    off = -y[~schedule.on].astype(float)
    mean = mean_of_valid(off, np.ones(len(off)))
    return _means(off - mean, mean, schedule, np.ones(len(y)))


def _means(residuals: Floats, mean: Floats, schedule: Weighted, scale: Floats) -> Floats:
    shares = np.stack([schedule.independent_shares, schedule.null_shares])
    shares = -(shares * scale)[:, ~schedule.on]
    means = shares @ np.nan_to_num(residuals, copy=False)
    means[0] += shares[0].sum() * mean
    return means
