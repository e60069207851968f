"""Hold each dump's position against where its feed really pointed."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.method.prepare.aim import CLEAR
from fpsw.readers.gbt.beams import AIMED, separation
from fpsw.readers.gbt.rows import Rows, pointed_at
from fpsw.readers.gbt.series import scan_words


def astray(rows: Rows, state: Ints, kind: str, beam: float) -> tuple[Bools, list[str]]:
    """The ON dumps that missed the source and the OFF dumps that saw it; and any warnings.

    `rows` has one row for each dump of a board, and `beam` is its FWHM in degrees.
    """
    on, off = state == State.ON, state == State.OFF
    beams = separation((rows["CRVAL2"], rows["CRVAL3"]), pointed_at(rows[on])) / beam
    missed, warnings = on & (beams > AIMED), []
    if missed.sum() >= on.sum() / 2 > 0:
        warnings.append(
            f"The ON position moves by {np.ptp(beams[on]) + np.min(beams[on]):.2g} beams or more. "
            "Unless the source moves too, its flux is too low: check the pointing."
        )
        missed[:] = False
    elif missed.any():
        warnings.append(_left_out(rows, missed, "ON", "were off the source", beams * beam))
    # The positions leave out the subreflector's throw. One that never changes is no measurement.
    if kind == "SubBeamNod" or (kind == "Nod" and not beams.any()):
        return missed, warnings
    stuck = off & (beams < CLEAR)
    if stuck.any() and stuck.sum() == off.sum():
        warnings.append(
            f'The OFF is on the source: only {3600 * beam * np.median(beams[off]):.3g}" from the '
            f"ON, so a point source loses {np.mean(16 ** -(beams[off] ** 2)):.0%} of its flux. "
            "Use other scans."
        )
        return missed, warnings
    if stuck.any():
        warnings.append(_left_out(rows, stuck, "OFF", "were still on the source", beams * beam))
    return missed | stuck, warnings


def _left_out(rows: Rows, which: Bools, position: str, fault: str, degrees: Floats) -> str:
    scans: Sequence[int] = np.unique(rows["SCAN"][which]).tolist()
    return (
        f"{which.sum()} {position} dump(s) of {scan_words(scans)} {fault}, "
        f'{3600 * np.median(degrees[which]):.2g}" from the usual ON position, and are left out.'
    )
