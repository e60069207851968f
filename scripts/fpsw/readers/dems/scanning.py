"""Dumps that were not chopped, averaged as far as the antenna's speed allows."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.method.prepare.schedule import run_numbers, run_starts
from fpsw.readers.dems.dumps import LEAST_SHARE, Dumps
from fpsw.readers.dems.record import Record
from fpsw.readers.dems.samples import Means

MAX_TRAVEL = 1 / 6  # beams; the source's peak then loses 0.6 %, which its response allows for
MAX_SECONDS = 1.0
FEWEST_DUMPS = 2000  # that averaging leaves
FEWEST_IN_STAY = 4
HELD, HELD_SHARE = 0.5, 0.9  # beams, and the share of dumps within them
SKYDIP = 5 * 3600.0  # arcsec
FURTHEST_SLEW = 2.0  # times the pattern's reach; further out, the airmass is another


@dataclass(frozen=True)
class Scanned(Dumps):
    offset: Floats
    travel: Floats

    def averaged(self, means: Means) -> tuple[Floats, Floats]:
        usual = np.quantile(means.count, 0.75, axis=1)
        return np.where(means.count >= LEAST_SHARE * usual[:, None], means.kelvin, np.nan), usual


def scanned(record: Record, state: Ints, offset: Floats, beam: float) -> Scanned:
    """`offset` is NaN and `beam` infinite if the states alone say where the source is."""
    distance, observing = np.hypot(*offset.T), np.isin(state, (State.ON, State.OFF))
    known = np.isfinite(distance)
    reach = np.max(distance[observing & known], initial=0)
    used = observing | ((state == State.NONE) & (distance <= FURTHEST_SLEW * reach))
    run = run_numbers(run_numbers(state) + run_numbers(used) + run_numbers(known) + record.stretch)
    steps = np.append(np.where(np.diff(run) == 0, np.hypot(*np.diff(offset, axis=0).T), np.nan), 0)

    moving = steps[(state == State.ON) & (steps > 0)]
    stays = np.diff(run_starts(state[observing]), append=observing.sum())
    size = min(
        MAX_TRAVEL * beam / np.quantile(moving, 0.9) if len(moving) else np.inf,
        MAX_SECONDS / record.step,
        used.sum() / FEWEST_DUMPS,
        np.median(stays) / FEWEST_IN_STAY,
    )
    # Each run is cut into parts of like length.
    length, within = np.bincount(run)[run], np.arange(len(run)) - run_starts(run)[run]
    part = within * np.ceil(length / max(int(size), 1)).astype(int) // length
    own = run_numbers((run + run_numbers(part))[used])
    group = np.full(len(run), -1)
    group[used] = own
    first, count = np.flatnonzero(used)[run_starts(own)], np.bincount(own)
    steps = np.nan_to_num(np.where(np.isnan(steps), np.roll(steps, 1), steps))
    return Scanned(
        group=group,
        time=record.time[first],
        state=state[first],
        scan=run_numbers(state)[first],
        offset=np.column_stack([np.bincount(own, axis[used]) / count for axis in offset.T]),
        travel=np.bincount(own, steps[used]).astype(float),
    )


def require_scan(record: Record, offset: Floats, beam: float) -> None:
    """Of the dumps that observe, where none is labelled OFF."""
    offset = offset[np.isfinite(offset).all(axis=1)]
    if not len(offset):
        raise record.fault(
            "has no OFF state, and `lon` and `lat` are blank, so nothing tells the source from "
            "the sky. Merge it again with the antenna's log."
        )
    centre = np.median(offset, axis=0)
    held = float(np.mean(np.hypot(*(offset - centre).T) < HELD * beam))
    if held > HELD_SHARE:
        where = (record.source or "the source") if np.hypot(*centre) < beam else "one spot"
        raise record.fault(
            f"the dish stays on {where}, as in a focus scan: {held:.0%} of the observing dumps are "
            "within half a beam of it, and there is no OFF state. That gives no spectrum. Use a "
            "map, or a scan that nods."
        )
    if np.ptp(offset, axis=0).max() > SKYDIP:
        raise record.fault(
            "the dish sweeps over many degrees, as in a skydip. That gives no spectrum. Use a map, "
            "or a scan that nods."
        )
