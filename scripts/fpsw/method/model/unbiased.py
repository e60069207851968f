"""Remove drift and baseline from ON - OFF without shrinking the signal, with the covariance."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import inside, to_ghz, to_km_s

MAX_GUARD_SHARE = 1 / 8  # of the band, on each side
# The factor by which a guard may raise a channel's error: beside a steady baseline, and without.
GUARD_COST, GUARD_COST_IN_DRIFT = 2.0, 10.0
MAX_CELLS = 256
MAX_EXACT_CHANNELS = 1024
SAMPLED_PREDICTORS = 12
_Guard = tuple[int, int]  # the cells from the first up to the second


class Unbiased:
    """Each channel less the drift and baseline that *other* channels predict for it.

    Predictors lie outside every window. For a channel that is itself outside, they also lie more
    than `guard` km/s away, wherever the baseline can be followed from so far. A line is thus never
    used to predict its own baseline, whether known or not.

    The map A is linear, and is applied through running sums, with no N x N matrix. The sums run
    over cells of adjacent channels, which share their guard.
    """

    def __init__(self, difference: Difference, windows: Iterable[Window], guard: float) -> None:
        self.difference = difference
        self.frequency = frequency = difference.frequency
        self.width, self._middle = difference.width, float(frequency.mean())
        self.protected = inside(frequency, windows)
        self._modes = modes = difference.all_modes()
        self._evidence = modes * (~self.protected / difference.broad_white)[:, None]

        size = -(-len(frequency) // MAX_CELLS)
        self._edges = np.append(np.arange(0, len(frequency), size), len(frequency))
        self._cell = np.arange(len(frequency)) // size
        self._information = self._running_products(self._evidence, modes)
        self._evidence_noise = self._information
        if len(difference.correlation):
            self._evidence_noise = self._running_products(
                self._evidence, difference.noise @ self._evidence
            )

        # The cells from `start` up to `stop` are no predictors.
        reach = min(to_ghz(guard, self._middle), MAX_GUARD_SHARE * float(np.ptp(frequency)))
        self._start, self._stop = self._cell.copy(), self._cell.copy()
        self._gain = np.zeros(modes.shape)
        self._gain[self.protected] = self._gains(self.protected, 0, 0)
        self.full_guard = to_km_s(reach, self._middle)
        self.guard: Floats = np.full(len(frequency), self.full_guard)  # km/s, as each has it
        cost = GUARD_COST if difference.steady_modes().size else GUARD_COST_IN_DRIFT
        for cell in np.unique(self._cell[~self.protected]):
            self._guard_cell(int(cell), reach, cost**2)

        self._finish()

    def _finish(self) -> None:
        self.values: Floats = self.apply(self.difference.values)
        self._slope = np.ones(len(self.frequency))
        if (scale := self.difference.log_scale) is not None:
            self._slope = np.exp(-self.values / scale)
            self.values = -scale * np.expm1(-self.values / scale)
        channels = np.arange(len(self.frequency))
        self.error: Floats = np.sqrt(self.near_covariance(channels, channels))

    def plain(self) -> "Unbiased":
        """The same map, of ON - OFF with the OFF as it was observed."""
        if not self.difference.reference:
            return self
        other = copy.copy(self)
        other.difference = self.difference.plain()
        other._finish()
        return other

    def apply(self, spectra: Floats) -> Floats:
        """A @ spectra, for one spectrum or for columns."""
        columns = spectra.reshape(len(spectra), -1)
        sums = self._running_products(self._evidence, columns)
        result = columns.copy()
        for rows, (start, stop) in _groups(self._start, self._stop):
            result[rows] -= self._gain[rows] @ _outside(sums, start, stop)
        return result.reshape(spectra.shape)

    def steady_baseline(self) -> Floats:
        """The best estimate of all but drift, lines and noise, from all unprotected channels."""
        precision = np.eye(self._modes.shape[1]) + self._information[-1]
        amplitudes = np.linalg.solve(precision, self._evidence.T @ self.difference.values)
        drift = self.difference.modes.shape[1] + self.difference.blur.shape[1]
        return self._modes[:, drift:] @ amplitudes[drift:]

    def covariance_of(self, weights: Floats) -> Floats:
        """The covariance of `weights @ values`, for a few rows of weights."""
        rows = weights * self._slope
        left = rows @ self._gain  # of the modes: A M is the gain itself
        for row in rows:
            # A transposed: each channel feeds all others but those whose guard covers it.
            steps = self._guard_ends(row) @ self._gain
            fed = row @ self._gain - np.cumsum(steps, axis=0)
            row -= np.einsum("cm,cm->c", self._evidence, fed[self._cell])
        return rows @ self.difference.noise_times(rows.T) + left @ left.T

    def covariance(self) -> Floats:
        """The whole N x N matrix, A C A^T."""
        channels = np.arange(len(self.frequency))
        used = ~self._guards(channels[:, None], channels)
        rows = (np.eye(len(channels)) - self._gain @ self._evidence.T * used) * self._slope[:, None]
        left = self._gain * self._slope[:, None]
        return rows @ self.difference.noise_times(rows.T) + left @ left.T

    def near_covariance(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of the covariance, for pairs of channels.

        In a large spectrum, a reference is taken to lower all of the predictors' noise by one
        factor. That noise is a small part of a channel's: about modes over channels.
        """
        if not (reference := self.difference.reference):
            return self._plain_covariance(i, j)
        if len(self.frequency) <= MAX_EXACT_CHANNELS:
            return self._whole_covariance[i, j]
        own = self.difference.noise_between(i, j)
        own = own + np.einsum("pm,pm->p", self._gain[i], self._gain[j])
        of_predictors = self._plain_covariance(i, j) - own
        return own - reference.removed_between(i, j) + self._predictors_left * of_predictors

    @cached_property
    def _whole_covariance(self) -> Floats:
        return self.covariance()

    @cached_property
    def _predictors_left(self) -> float:
        """The share of their noise that the reference leaves, for a few channels' predictors."""
        rows = np.linspace(0, len(self._cell) - 1, SAMPLED_PREDICTORS + 2).astype(int)[1:-1]
        used = ~self._guards(rows, np.arange(len(self._cell))[:, None])
        weights = self._evidence @ self._gain[rows].T * used
        plain = np.vdot(weights, self.difference.noise @ weights)
        return (
            float(np.vdot(weights, self.difference.noise_times(weights)) / plain) if plain else 1.0
        )

    def _plain_covariance(self, i: Ints, j: Ints) -> Floats:
        result = self.difference.noise_between(i, j)
        guards = self._start[i], self._stop[i], self._start[j], self._stop[j]
        for pairs, (start, stop, other_start, other_stop) in _groups(*guards):
            result[pairs] += self._of_predictors(
                i[pairs], j[pairs], (start, stop), (other_start, other_stop)
            )
        lags = len(self.difference.correlation)
        for a, b in ((i, j), (j, i)):
            # The noise that b has in common with the predictors of a.
            for near in b + np.arange(-lags, lags + 1)[:, None]:
                real = np.flatnonzero((near >= 0) & (near < len(self._cell)))
                used = real[~self._guards(a[real], near[real]) & ~self.protected[near[real]]]
                fed = np.einsum("pm,pm->p", self._gain[a[used]], self._evidence[near[used]])
                result[used] -= self.difference.noise_between(b[used], near[used]) * fed
        return result * self._slope[i] * self._slope[j]

    def _of_predictors(self, i: Ints, j: Ints, guard: _Guard, other: _Guard) -> Floats:
        """The covariance from the prior, and from the predictors that i and j share."""
        left, right, sums = self._gain[i], self._gain[j], self._evidence_noise
        correlated = len(self.difference.correlation) > 0
        if guard == other and not correlated:  # the gain's own equation then gives it
            return np.einsum("pm,pm->p", self._modes[i], right)
        (start, stop), (later_start, later_stop) = sorted([guard, other])
        shared = _outside(sums, start, max(stop, later_stop))
        if later_start > stop:
            shared += sums[later_start] - sums[stop]
        result = np.einsum("pm,pm->p", left @ shared + left, right)
        return result + self._across_ends(left, right, guard, other) if correlated else result

    def _across_ends(self, left: Floats, right: Floats, guard: _Guard, other: _Guard) -> Floats:
        """What the running sums miss of two sets of predictors, where correlation crosses the ends
        of the second guard."""
        lags = len(self.difference.correlation)
        near = np.unique(self._edges[list(other), None] + np.arange(-lags, lags))
        near = near[(near >= 0) & (near < len(self._cell))]
        cell, evidence = self._cell[near], self._evidence[near].T
        first, second = (1.0 * ((cell < start) | (cell >= stop)) for start, stop in (guard, other))
        noise = self.difference.noise_between(near[:, None], near)
        crossing = first[:, None] * noise * (second - second[:, None])
        return np.einsum("pc,pc->p", left @ evidence @ crossing, right @ evidence)

    def _guard_ends(self, weight: Floats) -> sparse.csc_array:
        """(edge, channel): a channel's weight where its guard starts, less it where it stops."""
        signed, edges = np.outer(weight, [1, -1]), np.column_stack([self._start, self._stop])
        pointers = 2 * np.arange(len(weight) + 1)
        shape = len(self._edges), len(weight)
        return sparse.csc_array((signed.ravel(), edges.ravel(), pointers), shape)

    def _guard_cell(self, cell: int, reach: float, most: float) -> None:
        """Halve the guard until the baseline can be followed across it."""
        rows = np.arange(self._edges[cell], self._edges[cell + 1])
        low, high = self.frequency[rows[[0, -1]]]
        rows = rows[~self.protected[rows]]
        weighted, least = self._modes[rows] / (self.difference.white[rows, None] * len(rows)), None
        while True:
            start = self._cell[np.searchsorted(self.frequency, low - reach, "left")]
            stop = self._cell[np.searchsorted(self.frequency, high + reach, "right") - 1] + 1
            gain = self._gains(rows, start, stop)
            cost = 1 + np.vdot(gain, weighted)
            if cost <= most or stop - start == 1:
                break
            if least is None:
                closest = self._gains(rows, cell, cell + 1)
                least = 1 + np.vdot(closest, weighted)
            if cost <= most * least:
                break
            reach /= 2
        self._start[rows], self._stop[rows], self._gain[rows] = start, stop, gain
        self.guard[rows] = to_km_s(reach, self._middle)

    def _gains(self, rows: Ints | Bools, start: int, stop: int) -> Floats:
        precision, modes = _outside(self._information, start, stop), self._modes[rows]
        precision.flat[:: len(precision) + 1] += 1
        if not len(modes):
            return modes
        _, gains, failed = lapack.dposv(precision.T, modes.T, lower=1)
        # With very strong modes, rounding can take the prior's 1 away.
        return (np.linalg.solve(precision, modes.T) if failed else gains).T

    def _guards(self, channel: Ints, other: Ints) -> Bools:
        cell = self._cell[other]
        return (cell >= self._start[channel]) & (cell < self._stop[channel])

    def _running_products(self, left: Floats, right: Floats) -> Floats:
        """left^T right over the channels before each cell, and over all."""
        sums = np.empty((len(self._edges), left.shape[1], right.shape[1]))
        sums[0] = 0
        for cell, (start, stop) in enumerate(pairwise(self._edges.tolist())):
            np.dot(left[start:stop].T, right[start:stop], sums[cell + 1])
            sums[cell + 1] += sums[cell]
        return sums


def _outside(sums: Floats, start: int, stop: int) -> Floats:
    outside = sums[-1] - sums[stop]
    outside += sums[start]
    return outside


def _groups(*keys: Ints) -> Iterator[tuple[Ints, list[int]]]:
    """The indices at which the keys have the same values, and those values."""
    order = np.lexsort(keys)
    table = np.column_stack(keys)[order]
    starts = np.flatnonzero(np.diff(table, axis=0, prepend=-1).any(axis=1))
    return zip(np.split(order, starts[1:]), table[starts].tolist(), strict=True)
