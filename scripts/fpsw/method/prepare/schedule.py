"""The order of ON and OFF, and the share that each dump has in their difference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.masked import means_of_valid

STRETCHES = 4  # of time, in which a line is measured again; more would each be too noisy
LEAST_JUMP = 0.05  # of the power
JUMP_CONTRAST = 20.0  # over the usual change within a block, and from one OFF to the next


def run_numbers(labels: Ints | Bools) -> Ints:
    """0, 1, 2, ... rising wherever the label changes."""
    return np.concatenate([[0], np.cumsum(labels[1:] != labels[:-1])])


def run_starts(labels: Ints | Bools) -> Ints:
    return np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))


def run_sums(weight: Floats, starts: Ints) -> sparse.csr_array:
    """(run, dump): the map to each run's weighted sum."""
    return sparse.csr_array((weight, np.arange(len(weight)), np.append(starts, len(weight))))


@dataclass(frozen=True)
class Schedule:
    """The order of the positions. Dumps are in time order, and each pair has both positions."""

    on: Bools
    pair: Ints  # the gain may jump between pairs, so ON meets only its own pair's OFF
    exposure: Floats  # s

    @cached_property
    def block(self) -> Ints:
        """The number of each dump's subscan at one position."""
        return run_numbers(2 * self.pair + self.on)

    @cached_property
    def block_starts(self) -> Ints:
        return run_starts(self.block)

    @cached_property
    def pair_ends(self) -> tuple[Ints, Ints]:
        """For each block, the first and the last block of its pair."""
        pair = run_numbers(self.pair[self.block_starts])
        return np.searchsorted(pair, pair, "left"), np.searchsorted(pair, pair, "right") - 1

    @cached_property
    def neighbours(self) -> tuple[Ints, Ints]:
        """For each block, those on either side in its pair, or twice the one that there is."""
        first, last = self.pair_ends
        block = np.arange(len(first))
        before = np.where(block > first, block - 1, block + 1)
        return before, np.where(block < last, block + 1, block - 1)

    @cached_property
    def cycle(self) -> Ints:
        """Blocks in twos. A pair's last block without a partner joins the two before it."""
        first, last = self.pair_ends
        block = np.arange(len(first))
        opens = ((block - first) % 2 == 0) & (block < last)
        return (np.cumsum(opens) - 1)[self.block]

    @property
    def cycles(self) -> int:
        return int(self.cycle[-1]) + 1

    @property
    def pairs(self) -> int:
        return len(run_starts(self.pair))

    def block_means(self, values: Floats) -> Floats:
        """By exposure. NaN where a block has no sample."""
        return means_of_valid(values, self._block_sums)

    @cached_property
    def _block_sums(self) -> sparse.csr_array:
        return run_sums(self.exposure.astype(float), self.block_starts)

    def parted_at_jumps(self, level: Floats) -> "Schedule":
        """With a new pair wherever the power, `level` for each dump, jumps between two cycles.

        That is a new scan or attenuator setting. Taken for a drift, it would be spread over both.
        """
        means = self.block_means(level[:, None])[:, 0]
        spans = np.subtract(
            *(f.reduceat(level, self.block_starts) for f in (np.maximum, np.minimum))
        )
        off = np.flatnonzero(~self.on[self.block_starts])
        steps = np.abs(np.diff(means[off]))
        usual = np.median(steps) if len(steps) > 2 else 0.0
        jumps = (steps > LEAST_JUMP * means[off[1:]]) & (steps > JUMP_CONTRAST * usual)
        jumps &= (spans.any() | (len(steps) > 2)) & (steps > JUMP_CONTRAST * np.median(spans))
        opens = np.isin(self.cycle, self.cycle[self.block_starts[off[1:][jumps]]])
        opens &= np.diff(self.cycle, prepend=0) > 0
        return Schedule(self.on, run_numbers(self.pair + np.cumsum(opens)), self.exposure)


@dataclass(frozen=True)
class Weighted(Schedule):
    """A schedule, and the share that each dump has in ON - OFF."""

    weight: Floats  # in proportion to each dump's inverse variance
    response: Floats  # of each dump to the source; 0 in the OFF

    @cached_property
    def steady_basis(self) -> Floats:
        """Orthonormal (dump, term) for dumps times sqrt(weight): each pair's level, and ON."""
        pair = run_numbers(self.pair)
        source = [self.response] if self.on.any() else []
        design = np.column_stack([pair[:, None] == np.arange(self.pairs), *source])
        return np.linalg.qr(design * np.sqrt(self.weight)[:, None])[0]

    @property
    def steady_terms(self) -> int:
        return self.pairs + bool(self.on.any())

    @property
    def freedom(self) -> int:
        """How many dumps are left to tell noise and drift from a steady source."""
        return len(self.on) - self.steady_terms

    @cached_property
    def _contrast(self) -> Floats:
        """Each dump's response, less the mean of its cycle's."""
        total = np.bincount(self.cycle, self.weight * self.response)
        return self.response - (total / np.bincount(self.cycle, self.weight))[self.cycle]

    @cached_property
    def cycle_weight(self) -> Floats:
        """The inverse variance of each cycle's ON - OFF, where a dump's is `weight`."""
        return np.asarray(np.bincount(self.cycle, self.weight * self._contrast**2), float)

    @cached_property
    def _cycle_shares(self) -> Floats:
        return self.weight * self._contrast / self.cycle_weight[self.cycle]

    def cycle_differences(self, values: Floats) -> Floats:
        """ON - OFF of each column of `values` in each cycle: its slope against the response."""
        return self._cycle_sums @ values

    @cached_property
    def _cycle_sums(self) -> sparse.csr_array:
        return run_sums(self._cycle_shares, run_starts(self.cycle))

    @cached_property
    def shares(self) -> Floats:
        """Of each dump in the mean of the cycles' ON - OFF, which has the least white noise."""
        return self._cycle_shares * self.cycle_weight[self.cycle] / self.cycle_weight.sum()

    @cached_property
    def independent_shares(self) -> Floats:
        """Of each dump in the least-squares ON - OFF, whose noise owes nothing to the residuals'.

        They are `shares` unless the cycles of a pair differ in their ratio of ON to OFF.
        """
        root = np.sqrt(self.weight)
        return root * (self.steady_basis @ (self.steady_basis.T @ (self.shares / root)))

    @cached_property
    def information(self) -> float:
        """The inverse variance of that, where a dump's is `weight`."""
        return 1 / float(self.independent_shares**2 @ (1 / self.weight))

    @cached_property
    def level_shares(self) -> Floats:
        """The same, less the slope from a pair's first OFF to its last: a steady drift cancels."""
        shares, clock = self.shares.copy(), np.cumsum(self.exposure) - self.exposure / 2
        for pair in np.unique(self.pair):
            in_pair = self.pair == pair
            blocks = self.block[in_pair & ~self.on]
            if blocks[0] < blocks[-1]:
                first, last = (self.weight * (self.block == block) for block in blocks[[0, -1]])
                slope = last / last.sum() - first / first.sum()
                shares -= slope * (self.shares[in_pair] @ clock[in_pair]) / (slope @ clock)
        return shares

    @cached_property
    def null_signs(self) -> Floats:
        """For each cycle: its weight in the even ones less the odd, which has the noise of their
        mean and no steady source. NaN if there is only one."""
        even = np.arange(self.cycles) % 2 == 0
        if even.all():
            return np.full(1, np.nan)
        sums = self.cycle_weight[even].sum(), self.cycle_weight[~even].sum()
        signed = self.cycle_weight / np.where(even, sums[0], -sums[1])
        return signed * np.sqrt(sums[0] * sums[1] / self.cycle_weight.sum() / self.information)

    def stretches(self, values: Floats) -> tuple[Floats, Floats]:
        """ON - OFF of each column of `values` in successive stretches of time, and their shares.

        A lone cycle is parted too: the start of its ON is held against the start of its OFF.
        """
        if self.cycles > 1:
            stretch = np.arange(self.cycles) * min(STRETCHES, self.cycles) // self.cycles
            sums = run_sums(self.cycle_weight, run_starts(stretch))
            weight = sums.sum(axis=1)
            return sums @ self.cycle_differences(values) / weight[:, None], weight / weight.sum()
        on, off = np.flatnonzero(self.on), np.flatnonzero(~self.on)
        count, differences, weights = min(STRETCHES, len(on), len(off)), [], []
        for parts in zip(np.array_split(on, count), np.array_split(off, count), strict=True):
            rows = np.concatenate(parts)
            weight, response = self.weight[rows], self.response[rows]
            contrast = response - np.average(response, weights=weight)
            weights.append(weight @ contrast**2)
            differences.append(weight * contrast @ values[rows] / weights[-1])
        return np.array(differences), np.array(weights) / sum(weights)

    @property
    def null_shares(self) -> Floats:
        return self._cycle_shares * self.null_signs[self.cycle]


def effective_times(weight: Floats, response: Floats, off: Bools) -> tuple[float, float]:
    """ON and OFF times that give plain position switching the same noise."""
    on_time = float(weight @ response**2)
    return on_time, float(weight[off].sum() * (on_time / (weight @ response)) ** 2)
