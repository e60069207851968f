"""Average fast dumps into fewer: in a scan, as far as the antenna's speed allows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.method.prepare.schedule import run_numbers, run_starts

LEAST_SHARE = 0.5  # of the usual samples in an average, that a channel must have
GAP = 3.0  # usual steps in time
MAX_TRAVEL = 1 / 6  # beams; the source's peak then loses 0.6 %, which its response allows for
MAX_SECONDS = 1.0
FEWEST_DUMPS = 2000  # that averaging leaves
FEWEST_IN_SUBSCAN = 4
FURTHEST_SLEW = 2.0  # times the pattern's reach; further out, the airmass is another


@dataclass(frozen=True)
class Averaging(ABC):
    """How raw dumps become new ones. It is known before any sample is read."""

    group: Ints  # for each raw dump, the mean that it goes into; -1 for none
    time: Floats  # Unix s, at the start of each new dump
    state: Ints
    scan: Ints

    @abstractmethod
    def averaged(self, kelvin: Floats, count: Floats) -> tuple[Floats, Floats]:
        """From each (group, channel)'s mean and number of samples: the new (dump, channel), and
        how many raw dumps each new one is worth."""


@dataclass(frozen=True)
class Scanned(Averaging):
    offset: Floats  # (dump, 2), arcsec
    travel: Floats  # arcsec, within each

    def averaged(self, kelvin: Floats, count: Floats) -> tuple[Floats, Floats]:
        usual = np.quantile(count, 0.75, axis=1)
        return np.where(count >= LEAST_SHARE * usual[:, None], kelvin, np.nan), usual


def stretches(time: Floats) -> Ints:
    """For each dump, a number that rises at each gap in time."""
    return np.cumsum(np.diff(time, prepend=time[0]) > GAP * np.median(np.diff(time)))


def scanned(time: Floats, state: Ints, offset: Floats, beam: float) -> Scanned:
    """From each raw dump's Unix s, state and offset (dump, 2), and the beam's FWHM, in arcsec.

    `offset` is NaN and `beam` infinite if the states alone say where the source is.
    """
    distance, observing = np.hypot(*offset.T), np.isin(state, (State.ON, State.OFF))
    known = np.isfinite(distance)
    reach = np.max(distance[observing & known], initial=0)
    used = observing | ((state == State.NONE) & (distance <= FURTHEST_SLEW * reach))
    run = run_numbers(run_numbers(state) + run_numbers(used) + run_numbers(known) + stretches(time))
    steps = np.append(np.where(np.diff(run) == 0, np.hypot(*np.diff(offset, axis=0).T), np.nan), 0)

    moving = steps[(state == State.ON) & (steps > 0)]
    subscans = np.diff(run_starts(state[observing]), append=observing.sum())
    size = min(
        MAX_TRAVEL * beam / np.quantile(moving, 0.9) if len(moving) else np.inf,
        MAX_SECONDS / np.median(np.diff(time)),
        used.sum() / FEWEST_DUMPS,
        np.median(subscans) / FEWEST_IN_SUBSCAN,
    )
    # Each run is cut into parts of like length.
    length, within = np.bincount(run)[run], np.arange(len(run)) - run_starts(run)[run]
    part = within * np.ceil(length / max(int(size), 1)).astype(int) // length
    number = run_numbers((run + run_numbers(part))[used])
    group = np.full(len(run), -1)
    group[used] = number
    first, count = np.flatnonzero(used)[run_starts(number)], np.bincount(number)
    steps = np.nan_to_num(np.where(np.isnan(steps), np.roll(steps, 1), steps))
    return Scanned(
        group=group,
        time=time[first],
        state=state[first],
        scan=run_numbers(state)[first],
        offset=np.column_stack([np.bincount(number, axis[used]) / count for axis in offset.T]),
        travel=np.bincount(number, steps[used]).astype(float),
    )
