"""Hold each dump's state against where on the sky the telescope really pointed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.findings import pointing
from fpsw.findings.record import Finding
from fpsw.method.maps.coverage import resting_place
from fpsw.method.prepare.aim import CLEAR

AT_REST = 2.0  # arcsec
LEAST_AIMED = 0.2  # of the ON dumps; with fewer on the source, the ON was put beside it on purpose


@dataclass(frozen=True)
class Mispointing:
    missed: Bools  # ON dumps that were off the source
    stuck: Bools  # OFF dumps that saw it
    distance: Floats  # arcsec from the ON position
    findings: list[Finding]  # of a position that is wrong as a whole, whose dumps are kept

    @property
    def dumps(self) -> Bools:
        return self.missed | self.stuck

    def left_out(self, scan: Ints) -> list[Finding]:
        """For a telescope at which it is no routine. `scan` has each dump's number."""
        kinds = pointing.ON_DUMPS_MISPOINTED, pointing.OFF_DUMPS_MISPOINTED
        return [
            kind(
                dumps=rows.sum(), scans=np.unique(scan[rows]), arcsec=np.median(self.distance[rows])
            )
            for rows, kind in zip((self.missed, self.stuck), kinds, strict=True)
            if rows.any()
        ]


def mispointed_dumps(
    state: Ints,
    subscan: Ints,
    offset: Floats,
    tolerance: float,
    *,
    beam: float | None = None,
    jitter: Floats | float = 0.0,
    follows_source: bool = False,
) -> Mispointing:
    """The ON dumps beyond `tolerance` from the ON position, and the OFF dumps that are too near it.

    `offset` (dump, 2) is each dump's mean place, NaN if unknown, and `jitter` the rms of its path
    about that. All angles are arcsec. An OFF must be `CLEAR` of the `beam`, or else have made half
    of the throw.

    If `offset` `follows_source`, it is counted from the source. Otherwise it is counted from the
    usual ON position, and an ON that is mostly elsewhere may be following a source that moves.
    """
    known, findings = np.isfinite(offset).all(axis=1), []
    on, off = state == State.ON, state == State.OFF
    aimed = np.hypot(*offset[on & known].T) < tolerance
    if follows_source and len(aimed) and aimed.mean() <= LEAST_AIMED:
        centre = np.median(offset[on & known], axis=0)
        offset = offset - centre
        if (miss := np.hypot(*centre)) > tolerance:
            findings.append(pointing.ON_BESIDE_SOURCE(arcsec=miss))
    distance = np.hypot(np.hypot(*offset.T), jitter)

    missed = on & (distance > tolerance)
    if not follows_source and missed.any() and missed.sum() >= on.sum() / 2:
        findings.append(pointing.ON_WANDERS(arcsec=np.median(distance[missed])))
        missed[:] = False

    if beam is None:
        throw = usual_throw(
            [offset[off & known & (subscan == n)] for n in np.unique(subscan[off & known])]
        )
        # With no throw beyond the errors of tracking, the OFF's offsets are from the reference.
        stuck = off & (distance < throw / 2) & (throw > 2 * tolerance)
    elif (stuck := off & (distance < CLEAR * beam)).any() and stuck.sum() == off.sum():
        lost = np.mean(16 ** -((distance[off] / beam) ** 2))
        findings.append(pointing.OFF_ON_SOURCE(arcsec=np.median(distance[off]), share=lost))
        stuck[:] = False
    return Mispointing(missed, stuck, distance, findings)


def unsettled_dumps(subscans: Sequence[Ints], path: Floats, limit: float, rest: float) -> Bools:
    """The dumps that strayed over `limit` from where their subscan came to rest, within `rest`.

    It is for subscans that may include the move. `path` (moment, dump, 2) has each dump's offset
    at one or more moments, NaN if unknown. All angles are arcsec.
    """
    unsettled = np.zeros(path.shape[1], bool)
    for rows in subscans:
        if len(known := rows[np.isfinite(path[0, rows]).all(axis=1)]):
            place = resting_place(path[0, known], rest)
            unsettled[rows] = np.linalg.norm(path[:, rows] - place, axis=2).max(axis=0) > limit
    return unsettled


def slewing_dumps(subscans: Sequence[Ints], mispointed: Bools) -> Bools:
    """Those of the `mispointed` dumps that open or close a subscan."""
    slewing = np.zeros(len(mispointed), bool)
    for rows in subscans:
        if len(good := rows[~mispointed[rows]]):
            slewing[rows] = (rows < good[0]) | (rows > good[-1])
    return slewing


def usual_throw(subscans: Sequence[Floats]) -> float:
    """The usual distance at which the OFF rests, from the offsets (dump, 2) of each subscan."""
    distances = [np.hypot(*resting_place(offset, AT_REST)) for offset in subscans]
    return float(np.median(distances)) if distances else 0.0
