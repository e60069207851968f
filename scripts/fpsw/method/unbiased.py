"""Remove drift from ON - OFF without shrinking the signal, and carry the covariance along."""

from collections.abc import Iterable

import numpy as np

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.drift import Difference
from fpsw.method.windows import inside, to_ghz

MAX_GUARD_SHARE = 1 / 8  # of the band, on each side


class Unbiased:
    """Each channel less the drift that *other* channels predict for it.

    Predictors lie outside every window. For a channel that is itself outside, they also lie more
    than `guard` km/s away. A line is thus never used to predict its own baseline, whether known
    or not. The map A is linear, and is applied through running sums, with no N x N matrix.
    """

    def __init__(self, difference: Difference, windows: Iterable[Window], guard: float) -> None:
        self.difference = difference
        self.frequency = frequency = difference.frequency
        self.width = difference.width
        self.protected = inside(frequency, windows)
        band = float(np.ptp(frequency))
        reach = min(to_ghz(guard, frequency.mean()), MAX_GUARD_SHARE * band)
        self._start = np.searchsorted(frequency, frequency - reach, "left")
        stop = np.searchsorted(frequency, frequency + reach, "right")
        self._stop = np.where(self.protected, self._start, stop)

        self._modes = modes = difference.with_baseline()
        self._evidence = modes * (~self.protected / difference.white)[:, None]
        self._information = _running(self._evidence[:, :, None] * modes[:, None, :])
        precision = np.eye(modes.shape[1]) + _outside(self._information, self._start, self._stop)
        self._gain = np.linalg.solve(precision, modes[..., None])[..., 0]

        linear = self.apply(difference.values)
        self.values: Floats = -difference.t_scale * np.expm1(-linear / difference.t_scale)
        self._slope = np.exp(-linear / difference.t_scale)  # of the step from X to kelvin
        channels = np.arange(len(frequency))
        self.error: Floats = np.sqrt(self.near_covariance(channels, channels))

    def apply(self, spectrum: Floats) -> Floats:
        """A @ spectrum."""
        sums = _running(self._evidence * spectrum[:, None])
        outside = _outside(sums, self._start, self._stop)
        return spectrum - np.einsum("cm,cm->c", self._gain, outside)

    def covariance_of(self, weights: Floats) -> Floats:
        """The covariance of `weights @ values`, for a few rows of weights."""
        rows = weights * self._slope
        for row in rows:
            # A transposed: each channel feeds all others but those whose guard covers it.
            pulls = self._gain * row[:, None]
            steps = np.zeros((len(row) + 1, pulls.shape[1]))
            np.add.at(steps, self._start, pulls)
            np.subtract.at(steps, self._stop, pulls)
            fed = pulls.sum(axis=0) - np.cumsum(steps[:-1], axis=0)
            row -= np.einsum("cm,cm->c", self._evidence, fed)
        return self._propagate(rows)

    def covariance(self) -> Floats:
        """The whole N x N matrix, A C A^T."""
        channels = np.arange(len(self.frequency))
        linear_map = np.eye(len(channels)) - self._gain @ self._evidence.T * ~self._guards(
            channels[:, None], channels
        )
        return self._propagate(linear_map * self._slope[:, None])

    def near_covariance(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of the covariance, for pairs of channels."""
        start = np.maximum(self._start[i], self._start[j])
        stop = np.maximum(np.minimum(self._stop[i], self._stop[j]), start)
        # The information in the predictors that the two have in common, and the prior's.
        shared = np.eye(self._modes.shape[1]) - _outside(self._information, start, stop)
        for channel in (i, j):
            shared += _outside(self._information, self._start[channel], self._stop[channel])
        result = np.einsum("pm,pmn,pn->p", self._gain[i], shared, self._gain[j])
        result += (i == j) * self.difference.white[i]
        for a, b in ((i, j), (j, i)):
            used = ~self._guards(a, b) * self.difference.white[b]
            result -= used * np.einsum("pm,pm->p", self._gain[a], self._evidence[b])
        return result * self._slope[i] * self._slope[j]

    def _guards(self, channel: Ints, other: Ints) -> np.ndarray:
        return (other >= self._start[channel]) & (other < self._stop[channel])

    def _propagate(self, rows: Floats) -> Floats:
        drift = rows @ self._modes
        return (rows * self.difference.white) @ rows.T + drift @ drift.T


def _running(terms: Floats) -> Floats:
    sums = np.zeros((len(terms) + 1, *terms.shape[1:]))
    np.cumsum(terms, axis=0, out=sums[1:])
    return sums


def _outside(sums: Floats, start: Ints, stop: Ints) -> Floats:
    return sums[start] + (sums[-1] - sums[stop])
