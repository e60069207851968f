"""What the OFF dumps tell: the bandpass, the system temperature and the spurs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import finite_median, robust_sigma
from fpsw.readers.gbt.dumps import Dump, inner

MIN_DIODE = 1e-3  # of the power; below this it did not fire
OUTLIER_SIGMA, MIN_FOR_OUTLIERS = 6.0, 5
PARTS = 64  # of the band; a carrier that passes for usual in one adds under 1 % to T_sys
SPURS, SPUR_SIGMA, SPUR_SURROUNDINGS = 33, 5.0, 48


@dataclass(frozen=True)
class Reference:
    spectrum: Floats  # the mean; NaN where no dump has a value
    t_sys: float  # K; NaN without a working diode


def measure(dumps: Sequence[Dump], flagged: Bools | bool = False) -> Reference | None:
    """In one pass, without the `flagged` channels. None if no dump has data."""
    total, weight, by_part, used = np.zeros(1), np.zeros(1), [], []
    for dump in dumps:
        if not dump.exposure:
            continue
        phases = np.array([phase.spectrum() for phase in dump.phases], float)
        mean = phases.mean(axis=0)
        known = np.isfinite(mean) & np.logical_not(flagged)
        total = total + np.where(known, mean, 0) * dump.exposure
        weight = weight + known * dump.exposure
        if len(phases) == 2 and inner(known).any():
            both = inner(np.where(known, phases, 0).T) * (dump.exposure / inner(known).sum())
            starts = np.unique(np.arange(PARTS) * len(both) // PARTS)
            by_part.append(np.add.reduceat(both, starts))
            used.append(dump.row["TCAL"])
    if not inner(weight).any():
        return None
    spectrum = total / np.where(weight > 0, weight, np.nan)
    if not used:
        return Reference(spectrum, np.nan)
    off, on = np.moveaxis(np.array(by_part), 2, 0)
    return Reference(spectrum, _t_sys(off, on - off, finite_median(np.array(used))))


def level(spectrum: Floats, against: Floats) -> float:
    return finite_median(inner(spectrum / against))


def spurs(row: np.void, bandpass: Floats) -> Ints:
    """Of the channels in which VEGAS may have a spur, those that stand out."""
    places = (np.arange(SPURS) - row["VSPRVAL"]) * row["VSPDELT"] + row["VSPRPIX"] - 1
    places = places[np.isfinite(places)].round().astype(int)
    # The header can be one channel off: GBTIDL saves VSPRPIX too low, and a band's centre is early.
    near = np.unique([places - 1, places, places + 1])
    from scipy.ndimage import convolve1d  # both late: planning does not need scipy

    from fpsw.method.prepare.spurs import KINK

    bump = convolve1d(bandpass, KINK, mode="constant", cval=np.nan) / bandpass
    found = []
    for place in near[(near > 1) & (near < len(bump) - 2)].tolist():
        around = bump[max(0, place - SPUR_SURROUNDINGS) : place + SPUR_SURROUNDINGS]
        highest = bump[place] == np.fmax.reduce(np.abs(bump[place - 2 : place + 3]))
        if highest and bump[place] > SPUR_SIGMA * robust_sigma(around):
            # The filler mends the next channel from this one, and so passes half of the spur on.
            found += [place, place + 1] if place + 1 in places else [place]
    return np.array(found, int)


def _t_sys(power: Floats, step: Floats, diode: float) -> float:
    """From (dump, part of the band): the power without the diode, and what the diode adds.

    It is that of the mean of both phases, which holds half of the diode. Interference adds to the
    power alone, so the parts and dumps in which the diode's share is far from usual are left out.
    """
    for _ in range(2):
        usual = _is_usual(power.sum(axis=0), step.sum(axis=0))
        power, step = power[:, usual].T, step[:, usual].T
    share = step.sum() / power.sum()
    return float(diode / share + diode / 2) if share > MIN_DIODE and diode > 0 else np.nan


def _is_usual(power: Floats, step: Floats) -> Bools:
    if np.count_nonzero(power) < MIN_FOR_OUTLIERS:
        return power > 0
    share = step / np.where(power > 0, power, np.nan)
    distance = np.abs(share - finite_median(share))
    return distance <= max(OUTLIER_SIGMA * robust_sigma(distance), 0.1 * finite_median(share))
