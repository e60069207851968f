"""What the OFF dumps tell: the bandpass, the system temperature and the spurs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import SIGMA_PER_MAD, Floats, Ints
from fpsw.readers.gbt.dumps import Dump, inner
from fpsw.readers.gbt.rows import typical

MIN_DIODE = 1e-3  # of the power; below this it did not fire
OUTLIER_SIGMA, MIN_FOR_OUTLIERS = 6.0, 5
SPURS, SPUR_SIGMA, SPUR_SURROUNDINGS = 33, 5.0, 48


@dataclass(frozen=True)
class Reference:
    spectrum: Floats  # the mean; NaN where no dump has a value
    t_sys: float  # K; NaN without a working diode


def measure(dumps: Sequence[Dump]) -> Reference | None:
    """In one pass. None if no dump has data."""
    total, weight, steps = np.zeros(1), np.zeros(1), []
    for dump in dumps:
        if not dump.exposure:
            continue
        phases = [phase.spectrum().astype(float) for phase in dump.phases]
        mean = sum(phases[1:], phases[0]) / len(phases)
        known = np.isfinite(mean)
        total = total + np.where(known, mean, 0) * dump.exposure
        weight = weight + known * dump.exposure
        if len(phases) == 2 and inner(known).any():
            off, on = (np.nanmean(inner(np.where(known, phase, np.nan))) for phase in phases)
            steps.append((off, on - off, dump.row["TCAL"], dump.exposure))
    if not inner(weight).any():
        return None
    spectrum = total / np.where(weight > 0, weight, np.nan)
    return Reference(spectrum, _t_sys(*np.array(steps).T) if steps else np.nan)


def level(spectrum: Floats, against: Floats) -> float:
    return typical(inner(spectrum / against))


def spurs(row: np.void, bandpass: Floats) -> Ints:
    """Of the channels in which VEGAS may have a spur, those that stand out."""
    places = (np.arange(SPURS) - row["VSPRVAL"]) * row["VSPDELT"] + row["VSPRPIX"] - 1
    places = places[np.isfinite(places)].round().astype(int)
    # The header can be one channel off: GBTIDL saves VSPRPIX too low, and a band's centre is early.
    near = np.unique([places - 1, places, places + 1])
    from scipy.ndimage import convolve1d  # both late: planning does not need scipy

    from fpsw.method.prepare.bandpass import KINK

    bump = convolve1d(bandpass, KINK, mode="constant", cval=np.nan) / bandpass
    found = []
    for place in near[(near > 1) & (near < len(bump) - 2)].tolist():
        around = bump[max(0, place - SPUR_SURROUNDINGS) : place + SPUR_SURROUNDINGS]
        highest = bump[place] == np.fmax.reduce(np.abs(bump[place - 2 : place + 3]))
        if highest and bump[place] > SPUR_SIGMA * SIGMA_PER_MAD * typical(np.abs(around)):
            # The filler mends the next channel from this one, and so passes half of the spur on.
            found += [place, place + 1] if place + 1 in places else [place]
    return np.array(found, int)


def _t_sys(power: Floats, step: Floats, t_cal: Floats, exposure: Floats) -> float:
    """Of the mean of both phases, which holds half of the diode."""
    share = step / power
    distance = np.abs(share - np.median(share))
    if len(share) >= MIN_FOR_OUTLIERS:  # interference in one phase, or a diode that missed
        limit = max(OUTLIER_SIGMA * SIGMA_PER_MAD * np.median(distance), 0.1 * np.median(share))
        exposure = exposure * (distance <= limit)
    mean_share, diode = (exposure @ step) / (exposure @ power), typical(t_cal)
    if not (mean_share > MIN_DIODE and diode > 0):
        return np.nan
    return float(diode / mean_share + diode / 2)
