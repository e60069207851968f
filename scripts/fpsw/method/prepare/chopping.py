"""Chops and nods, as dumps ON and OFF in which the two beams count alike.

The beams see unlike spillover, far more of it than of a source. It cancels between the nods only
if they have equal weight. So each new dump is half from one nod and half from the next, however
long they are: ON is beam A of the one and beam B of the other, and OFF is the other two.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.method.prepare.dump_averaging import LEAST_SHARE, Averaging, stretches
from fpsw.method.prepare.schedule import run_numbers, run_starts

CYCLES = 40  # at least, if there are chops enough
# Dumps of each position in a cycle, from chops in turn. Their scatter gives each filter's noise.
FEWEST_TWINS, MOST_TWINS = 2, 6
SHORTEST_TRIMMED = 3  # dumps in one beam


@dataclass(frozen=True)
class Chopped(Averaging):
    """A group is one beam's dumps in one chop. A set is the chops that make one ON and one OFF."""

    pair: Ints
    beams: Ints  # (2, chop): the groups that lack the source, and that have it
    nods: tuple[sparse.csr_array, sparse.csr_array]  # (set, chop), of either nod
    order: Ints  # of the new dumps, among all OFF and then all ON

    def averaged(self, kelvin: Floats, count: Floats) -> tuple[Floats, Floats]:
        # The sky cancels only between the two beams of one chop, so neither counts alone.
        whole = (count > 0)[self.beams].all(axis=0)
        halves, variance, enough = [], np.zeros(1), True
        for nod in self.nods:
            chops = nod @ whole
            enough &= chops >= LEAST_SHARE * np.quantile(chops, 0.75, axis=1, keepdims=True)
            chops[chops == 0] = np.nan
            halves.append(
                [nod @ np.where(whole, kelvin[groups], 0) / chops for groups in self.beams]
            )
            for groups in self.beams:
                variance = variance + nod @ (whole / count[groups].clip(1)) / chops**2 / 8
        balanced = np.where(enough, np.mean(halves, axis=0), np.nan)
        worth = np.quantile(np.nan_to_num(1 / variance), 0.75, axis=1)
        return np.concatenate(balanced)[self.order], np.tile(worth, 2)[self.order]


def is_chopping(beam: np.ndarray) -> bool:
    """`beam` labels the dumps that observe."""
    return min((beam == "A").mean(), (beam == "B").mean()) > 0.1 if len(beam) else False


def chopped(time: Floats, state: Ints, beam: np.ndarray) -> Chopped | None:
    """From each raw dump's Unix s, state and beam. None if one of the nods has no whole chop.

    The source is in beam "A" while `state` is ON, and in beam "B" while it is OFF.
    """
    nodding, stretch = np.isin(state, (State.ON, State.OFF)), stretches(time)
    phase, starts = _phases(stretch, np.where(nodding, state, State.NONE), beam)
    a, b = starts[:-1], starts[1:]
    is_chop = (beam[a] == "A") & (beam[b] == "B") & nodding[a] & nodding[b] & (state[a] == state[b])
    has_dumps = np.isin(np.arange(len(starts)), phase)
    is_chop &= has_dumps[:-1] & has_dumps[1:] & (stretch[a] == stretch[b])
    first = np.flatnonzero(is_chop)
    on, begins = state[starts[first]] == State.ON, time[starts[first]]
    if on.all() or not on.any() or not (meetings := _meetings(on)):
        return None
    cycles, times, nods = [], [], []
    scan = run_numbers(state)[starts[first]]
    for before, after in meetings:
        of_move = _cycles(before, after, -(-CYCLES // len(meetings)))
        cycles += of_move
        nods += [scan[[before[-1], after[0]]]] * sum(map(len, of_move))
        # These dumps are all but simultaneous. They are given times in turn, within their nods.
        end = time[starts[first[after[-1]] + 1]]
        times.append(
            np.linspace(begins[before[0]], end, 2 * sum(map(len, of_move)), endpoint=False)
        )
    stamps, sets = np.concatenate(times), [chops for cycle in cycles for chops in cycle]
    pair = np.repeat(np.arange(len(cycles)), list(map(len, cycles)))
    order = np.argsort(np.tile(pair, 2), kind="stable")
    return Chopped(
        group=np.where(np.isin(phase, [first, first + 1]), phase, -1),
        time=stamps,
        state=np.repeat([State.OFF, State.ON], len(sets)).astype(np.int8)[order],
        scan=np.transpose(nods).ravel()[
            order
        ],  # each is from two nods: OFF names one, ON the other
        pair=np.tile(pair, 2)[order],
        beams=np.array([first + on, first + ~on]),
        nods=(
            _chosen([chops[0] for chops in sets], len(on)),
            _chosen([chops[1] for chops in sets], len(on)),
        ),
        order=order,
    )


def _phases(stretch: Ints, state: Ints, beam: np.ndarray) -> tuple[Ints, Ints]:
    """Each dump's stay in one beam, and where those start. The chopper's edge is in the beam
    during the first and the last dump of each, which get -1."""
    phase = run_numbers(run_numbers(beam) + run_numbers(state) + stretch)
    starts = run_starts(phase)
    ends = np.append(starts[1:], len(phase))
    if np.median((ends - starts)[state[starts] != State.NONE]) >= SHORTEST_TRIMMED:
        phase[starts] = phase[ends - 1] = -1
    return phase, starts


def _meetings(on: Bools) -> list[tuple[Ints, Ints]]:
    """The chops on either side of each move, out to the middles of the nods. The moves go to and
    fro, so that a steady change of the imbalance cancels too."""
    starts = run_starts(on)
    middles = (starts + np.append(starts[1:], len(on))) // 2
    middles[[0, -1]] = 0, len(on)
    return [
        (np.arange(low, move), np.arange(move, high))
        for (low, high), move in zip(pairwise(middles), starts[1:], strict=True)
        if low < move < high
    ]


def _cycles(before: Ints, after: Ints, wanted: int) -> list[list[tuple[Ints, Ints]]]:
    """Each is a few sets of chops."""
    fewest = min(len(before), len(after))
    twins = min(max(fewest // wanted, FEWEST_TWINS), MOST_TWINS, fewest)
    parts = (np.array_split(nod, min(wanted, fewest // twins)) for nod in (before, after))
    return [
        [(one[twin::twins], other[twin::twins]) for twin in range(twins)]
        for one, other in zip(*parts, strict=True)
    ]


def _chosen(chops: list[Ints], count: int) -> sparse.csr_array:
    ends = np.cumsum([0, *map(len, chops)])
    return sparse.csr_array((np.ones(ends[-1]), np.concatenate(chops), ends), (len(chops), count))
