"""Hold each dump's state against where on the sky the telescope really pointed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.findings import pointing
from fpsw.findings.record import Finding
from fpsw.method.prepare.aim import CLEAR

AIMED = 0.25  # of a beam, at which a point source has lost a sixth


def separation(one: Sequence[Any], other: Sequence[float]) -> Floats:
    """Degrees between nearby (longitude, latitude). The first may hold arrays."""
    east = ((one[0] - other[0] + 180) % 360 - 180) * math.cos(math.radians(other[1]))
    return np.asarray(np.hypot(east, one[1] - other[1]))


def usual_place(longitude: Floats, latitude: Floats) -> tuple[float, float]:
    """The median, in degrees. NaN if none is known."""
    if not (known := np.isfinite(longitude + latitude)).any():
        return np.nan, np.nan
    around = np.median(np.unwrap(longitude[known], period=360)) % 360
    return float(around), float(np.median(latitude[known]))


def astray(
    distance: Floats, state: Ints, scan: Ints, beam: float, has_throw: bool = True
) -> tuple[Bools, list[Finding]]:
    """The ON dumps that missed the source and the OFF dumps that saw it; and any findings.

    `distance` is each dump's from the usual ON position, and `beam` the FWHM, in degrees. Without
    `has_throw` the positions leave out the switch, and only the ON is judged.
    """
    on, off = state == State.ON, state == State.OFF
    missed, stuck = on & (distance > AIMED * beam), off & (distance < CLEAR * beam) & has_throw
    findings = []

    def arcsec(which: Bools) -> float:
        return 3600 * float(np.median(distance[which]))

    if missed.any() and missed.sum() >= on.sum() / 2:
        findings.append(pointing.ON_WANDERS(arcsec=arcsec(missed)))
        missed[:] = False
    if stuck.any() and stuck.sum() == off.sum():
        lost = np.mean(16 ** -((distance[off] / beam) ** 2))
        findings.append(pointing.OFF_ON_SOURCE(arcsec=arcsec(off), share=lost))
        stuck[:] = False
    kinds = pointing.ON_DUMPS_MISPOINTED, pointing.OFF_DUMPS_MISPOINTED
    for which, kind in zip((missed, stuck), kinds, strict=True):
        if len(scans := np.unique(scan[which])):
            findings.append(kind(dumps=which.sum(), scans=scans, arcsec=arcsec(which)))
    return missed | stuck, findings
