"""The spectrum to publish: ON - OFF less its drift and baseline, with the covariance."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.lowrank import solve_ridge
from fpsw.method.numerics.windows import inside, to_ghz, to_km_s

Guard = float | Literal["auto"]  # km/s
AUTO_GUARD = 400.0  # km/s; a line of 300 km/s has a hundredth of its peak so far from its centre
MAX_GUARD_SHARE = 1 / 8  # of the band, on each side
# The chi-square that predictions from beyond a guard may add over the band, where the user set no
# guard. It is the noise of a spectrum drawn with so many points: more would show as bumps.
MAX_PREDICTION_CHI2 = 64.0
# The factor by which a guard may raise a channel's error: beside a steady baseline, and without.
GUARD_COST, GUARD_COST_IN_DRIFT = 2.0, 10.0
MAX_CELLS = 256
MAX_EXACT_CHANNELS = 1024


class Unbiased:
    """Each channel i less the drift and baseline that a set J of channels predicts for it:

        (A d)_i = d_i - m_i^T (1 + sum_j m_j m_j^T / D_j)^-1 sum_j m_j d_j / D_j,   j in J,

    with m_i a row of the modes and D the white variance of broad sums. `values` is A d in K, and
    its covariance is A C A^T. J lies outside all `windows`. For a channel that is itself outside,
    J also lies more than `guard` km/s away, so that an unseen line cannot predict its own baseline.
    With "auto" there is such a guard only where it leaves no bumps. With None there is none,
    which is quicker, and gives the same values within the windows. If the difference has `ranges`,
    J is just those, for every channel.

    A is applied through running sums over at most so many `cells` of adjacent channels, which
    share their guard.
    """

    def __init__(
        self,
        difference: Difference,
        windows: Iterable[Window],
        guard: Guard | None,
        cells: int = MAX_CELLS,
    ) -> None:
        self.difference, self._most_cells = difference, cells
        self.frequency, self.width = difference.frequency, difference.width
        self.in_windows = inside(self.frequency, windows)
        self.fitted = ~self.in_windows if difference.ranges is None else difference.ranges
        guard = guard if difference.ranges is None else None
        self._modes = difference.fitted_modes()
        self._weight = (self.fitted / difference.broad_white)[:, None]
        self._middle = float(self.frequency.mean())
        band = to_km_s(float(np.ptp(self.frequency)), self._middle)
        wanted = AUTO_GUARD if guard == "auto" else guard or 0.0
        self.full_guard = min(wanted, MAX_GUARD_SHARE * band)
        is_guarded = guard is not None and not (guard == "auto" and difference.curved)
        self._predict(self.full_guard if is_guarded else None)
        if is_guarded and guard == "auto" and self._has_bumps():
            self._predict(None)

    @cached_property
    def values(self) -> Floats:
        return self.apply(self.difference.values)

    @cached_property
    def error(self) -> Floats:
        channels = np.arange(len(self.frequency))
        # The baseline can take up a channel whole, and rounding may then leave less than nothing.
        variance = self.near_covariance(channels, channels)
        return np.sqrt(np.maximum(variance, 1e-6 * self.difference.white))

    def with_plain_off(self) -> "Unbiased":
        """The same map, of ON - OFF with the OFF as it was observed."""
        if not self.difference.reference:
            return self
        other = copy.copy(self)
        other.difference = self.difference.with_plain_off()
        for name in ("values", "error", "_whole_covariance", "_noise_of_predictors"):
            vars(other).pop(name, None)
        return other

    def apply(self, spectra: Floats) -> Floats:
        """A @ spectra, for one spectrum or for columns."""
        columns = spectra.reshape(len(spectra), -1)
        sums = self._running_products(columns)
        result = columns.copy()
        for rows, (start, stop) in _groups(self._start, self._stop):
            result[rows] -= self._gain[rows] @ _outside(sums, start, stop)
        return result.reshape(spectra.shape)

    def steady_baseline(self) -> Floats:
        """The best estimate of all but drift, lines and noise, from outside the windows."""
        score = self._modes.T @ (self._weight[:, 0] * self.difference.values)
        amplitudes = solve_ridge(self._information[-1], score)
        drift = self.difference.modes.shape[1] + self.difference.mode_noise.shape[1]
        return self._modes[:, drift:] @ amplitudes[drift:]

    def covariance_of(self, weights: Floats) -> Floats:
        """The covariance of `weights @ values`, for a few rows of weights."""
        summed = np.flatnonzero(weights.any(axis=0))
        on_modes = weights[:, summed] @ self._gain[summed]  # of the modes: A M is the gain itself
        # A transposed: each channel predicts all others but those whose guard covers it.
        predicted = on_modes @ self._modes.T
        guarded = summed[self._start[summed] < self._stop[summed]]
        for row in np.flatnonzero(weights[:, guarded].any(axis=1)):
            steps = self._guard_ends(guarded, weights[row, guarded]) @ self._gain[guarded]
            predicted[row] -= np.vecdot(self._modes, np.cumsum(steps, axis=0)[self._cell])
        rows = weights - self._weight.T * predicted
        return rows @ self.difference.noise_times(rows.T) + on_modes @ on_modes.T

    def covariance(self) -> Floats:
        """The whole N x N matrix, A C A^T."""
        return self._whole_covariance

    @cached_property
    def _whole_covariance(self) -> Floats:
        channels = np.arange(len(self.frequency))
        used = ~self._guards(channels[:, None], channels)
        rows = np.eye(len(channels)) - self._gain @ (self._weight * self._modes).T * used
        return rows @ self.difference.noise_times(rows.T) + self._gain @ self._gain.T

    def near_covariance(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of the covariance, for pairs of channels.

        In a large spectrum, the correlation of the noise is not followed across a guard's ends.
        That is a small part of the predictors' noise, which is a small part of a channel's.
        """
        noise = self.difference
        if len(self.frequency) <= MAX_EXACT_CHANNELS and noise.is_correlated:
            return self._whole_covariance[i, j]
        result, (noise_terms, sums) = noise.noise_between(i, j), self._noise_of_predictors
        guards = self._start[i], self._stop[i], self._start[j], self._stop[j]
        for pairs, (start, stop, other_start, other_stop) in _groups(*guards):
            (start, stop), later = sorted([(start, stop), (other_start, other_stop)])
            shared = _outside(sums, start, max(stop, later[1]))
            shared += sums[later[0]] - sums[stop] if later[0] > stop else 0
            gain = self._gain[i[pairs]]
            result[pairs] += np.vecdot(gain @ shared + gain, self._gain[j[pairs]])
        for a, b in ((i, j), (j, i)):  # the noise that b has in common with the predictors of a
            used = np.flatnonzero(~self._guards(a, b))
            result[used] -= np.vecdot(self._gain[a[used]], noise_terms[b[used]])
        return result

    def _predict(self, guard: float | None) -> None:
        """Set the gains, and the cells from `start` up to `stop` that do not predict a channel."""
        channels = len(self.frequency)
        size = channels if guard is None else -(-channels // self._most_cells)
        self._edges = np.append(np.arange(0, channels, size), channels)
        self._cell = np.arange(channels) // size
        self._information = self._running_products(self._modes)
        self._start, self._stop = self._cell.copy(), self._cell.copy()
        self.guard: Floats = np.full(channels, guard or 0.0)  # km/s, as each channel has it
        self._gain = np.zeros(self._modes.shape)
        unguarded = self.in_windows | (guard is None)
        self._gain[unguarded] = self._gains(unguarded, 0, 0)
        cost = GUARD_COST if self.difference.has_baseline else GUARD_COST_IN_DRIFT
        for cell in np.unique(self._cell[~unguarded]):
            self._guard_cell(int(cell), to_ghz(guard or 0.0, self._middle), cost**2)

    def _has_bumps(self) -> bool:
        return bool(np.vecdot(self._gain, self._modes) @ self._weight[:, 0] > MAX_PREDICTION_CHI2)

    @cached_property
    def _noise_of_predictors(self) -> tuple[Floats, Floats]:
        """N E for the weights E of the predictors, and the running sums of E^T N E."""
        if not self.difference.is_correlated:
            return self._modes * self.fitted[:, None], self._information
        noise_terms = self.difference.noise_times(self._weight * self._modes)
        return noise_terms, self._running_products(noise_terms)

    def _guard_ends(self, channels: Ints, weight: Floats) -> sparse.csc_array:
        """(edge, channel): plus its weight where a guard starts, and minus where it stops."""
        signed = np.outer(weight, [1, -1])
        edges = np.column_stack([self._start[channels], self._stop[channels]])
        pointers = 2 * np.arange(len(weight) + 1)
        shape = len(self._edges), len(weight)
        return sparse.csc_array((signed.ravel(), edges.ravel(), pointers), shape)

    def _guard_cell(self, cell: int, reach: float, max_cost: float) -> None:
        """Halve the guard until the baseline can be followed across it."""
        rows = np.arange(self._edges[cell], self._edges[cell + 1])
        low, high = self.frequency[rows[[0, -1]]]
        rows = rows[~self.in_windows[rows]]
        weighted = self._modes[rows] / (self.difference.white[rows, None] * len(rows))
        least_cost = None
        while True:
            start = self._cell[np.searchsorted(self.frequency, low - reach, "left")]
            stop = self._cell[np.searchsorted(self.frequency, high + reach, "right") - 1] + 1
            gain = self._gains(rows, start, stop)
            cost = 1 + np.vdot(gain, weighted)
            if not cost > max_cost or stop - start == 1:
                break
            least_cost = least_cost or 1 + np.vdot(self._gains(rows, cell, cell + 1), weighted)
            if cost <= max_cost * least_cost:
                break
            reach /= 2
        self._start[rows], self._stop[rows], self._gain[rows] = start, stop, gain
        self.guard[rows] = to_km_s(reach, self._middle)

    def _gains(self, rows: Ints | Bools, start: int, stop: int) -> Floats:
        return solve_ridge(_outside(self._information, start, stop), self._modes[rows].T).T

    def _guards(self, channel: Ints, other: Ints) -> Bools:
        cell = self._cell[other]
        return (cell >= self._start[channel]) & (cell < self._stop[channel])

    def _running_products(self, right: Floats) -> Floats:
        """M^T D^-1 `right` outside the windows: before each cell, and over all channels."""
        sums = np.empty((len(self._edges), self._modes.shape[1], right.shape[1]))
        sums[0] = 0
        for cell, (start, stop) in enumerate(pairwise(self._edges.tolist())):
            weighted = self._weight[start:stop] * right[start:stop]
            np.dot(self._modes[start:stop].T, weighted, sums[cell + 1])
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
