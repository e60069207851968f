"""What the OFF dumps tell: the bandpass, the system temperature and the spurs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.diode import diode_t_sys
from fpsw.readers.gbt.dumps import Dump, inner

PARTS = 64  # of the band; a carrier that passes for usual in one adds under 1 % to T_sys
SPURS = 33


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
    return Reference(spectrum, diode_t_sys(off, on - off, finite_median(np.array(used))))


def level(spectrum: Floats, against: Floats) -> float:
    return finite_median(inner(spectrum / against))


def spurs(row: np.void, bandpass: Floats) -> Ints:
    """Of the channels in which VEGAS may have a spur, those that stand out."""
    from fpsw.method.prepare.spurs import confirmed_spurs  # late: planning does not need scipy

    places = (np.arange(SPURS) - row["VSPRVAL"]) * row["VSPDELT"] + row["VSPRPIX"] - 1
    places = places[np.isfinite(places)].round().astype(int)
    # The header can be one channel off: GBTIDL saves VSPRPIX too low, and a band's centre is early.
    found = confirmed_spurs(bandpass, np.unique([places - 1, places, places + 1]))
    # The filler mends the next channel from this one, and so passes half of the spur on.
    return np.sort(np.concatenate([found, found[np.isin(found + 1, places)] + 1]))
