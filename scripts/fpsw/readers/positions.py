"""Hold each dump's state against where on the sky the telescope really pointed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.method.prepare.aim import CLEAR

AIMED = 0.25  # of a beam, at which a point source has lost a sixth
MAX_LISTED = 5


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
) -> tuple[Bools, list[str]]:
    """The ON dumps that missed the source and the OFF dumps that saw it; and any findings.

    `distance` is each dump's from the usual ON position, and `beam` the FWHM, in degrees. Without
    `has_throw` the positions leave out the switch, and only the ON is judged.
    """
    on, off = state == State.ON, state == State.OFF
    missed, stuck = on & (distance > AIMED * beam), off & (distance < CLEAR * beam) & has_throw
    findings = []

    def arcsec(which: Bools) -> str:
        return f'{3600 * np.median(distance[which]):.0f}"'

    if missed.any() and missed.sum() >= on.sum() / 2:
        findings.append(
            f"The ON position moves by {arcsec(missed)}. Unless the source moves too, its flux is "
            "too low: check the pointing."
        )
        missed[:] = False
    if stuck.any() and stuck.sum() == off.sum():
        lost = np.mean(16 ** -((distance[off] / beam) ** 2))
        findings.append(
            f"The OFF is on the source: only {arcsec(off)} from the ON, so a point source loses "
            f"{lost:.0%} of its flux. Use other scans."
        )
        stuck[:] = False
    for which, name, fault in (
        (missed, "ON", "off the source"),
        (stuck, "OFF", "still on the source"),
    ):
        if len(scans := np.unique(scan[which])):
            listed = ", ".join(map(str, scans[:MAX_LISTED])) + ", ..." * (len(scans) > MAX_LISTED)
            findings.append(
                f"{which.sum()} {name} dump(s) of scan {listed} were {fault}, {arcsec(which)} from "
                "the usual ON position, and are left out."
            )
    return missed | stuck, findings
