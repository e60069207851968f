"""The estimated noise of the OFF, and the covariance that removing it takes from ON - OFF."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from fpsw.arrays import Floats, Ints
from fpsw.method.noise.correlation import term_power
from fpsw.method.noise.reference.wiener import POLYNOMIAL_ORDERS, WienerFilter, polynomial_terms

MAX_MODES, BASELINE_TERMS = 64, 256
MIN_KEPT = 0.15  # of the OFF's noise in a term, for it to be worth a mode


def grid_places(frequency: Floats, width: Floats) -> Ints:
    """The index of each channel on an even grid, which may have gaps."""
    steps = np.rint(np.diff(frequency) / np.median(width)).clip(1)
    return np.append(0, np.cumsum(steps)).astype(int)


def on_grid(values: Floats, place: Ints, size: int) -> Floats:
    """Channels (first axis) put on that grid, with 0 in the gaps. Those beyond it are dropped."""
    grid = np.zeros((size, *values.shape[1:]), values.dtype)
    grid[place[place < size]] = values[place < size]
    return grid


def off_grid(grid: Floats, place: Ints) -> Floats:
    """The inverse of `on_grid`. Channels beyond the grid get 0."""
    values = grid.take(place, axis=0, mode="clip")
    values[place >= len(grid)] = 0
    return values


def filtered(grid: Floats, factors: Floats) -> Floats:
    """With each cosine term of the first axis scaled by its factor."""
    terms = fft.dct(grid.T, norm="ortho") * factors
    return np.asarray(fft.idct(terms, norm="ortho", overwrite_x=True)).T


def autocovariance(power: Floats) -> Floats:
    """At lags from 0 to twice the grid's size, for noise with this power in each cosine term."""
    return np.asarray(fft.irfft(power, 2 * len(power)))


@dataclass(frozen=True)
class Reference:
    """ON - OFF plus `correction` has less noise, by S F^T diag(`power`) F S.

    F is the cosine transform, and S the diagonal matrix of `sigma`.
    """

    correction: Floats  # K
    sigma: Floats  # K of the OFF's noise in ON - OFF; 0 in channels that keep the plain OFF
    passed: Floats  # the share of each cosine term of the OFF that is its noise
    place: Ints
    correlation: Floats

    @cached_property
    def power(self) -> Floats:
        return self.passed * term_power(len(self.passed), self.correlation)

    @cached_property
    def by_lag(self) -> Floats:
        return autocovariance(self.power)

    def removed(self, columns: Floats) -> Floats:
        """The covariance that is taken away, times these columns."""
        grid = on_grid(self.sigma[:, None] * columns, self.place, len(self.passed))
        return self.sigma[:, None] * off_grid(filtered(grid, self.power), self.place)

    def passing(self, columns: Floats) -> Floats:
        """The part of these columns, in K, that the filter would take for noise."""
        used = (self.sigma > 0)[:, None]
        grid = on_grid(columns * used, self.place, len(self.passed))
        return used * off_grid(filtered(grid, self.passed), self.place)

    def removed_between(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of `removed`. The second lag is the cosines' reflection at the ends."""
        first, second = self.place[i], self.place[j]
        lags = np.abs(first - second), first + second + 1
        return self.sigma[i] * self.sigma[j] * sum(self.by_lag.take(n, mode="clip") for n in lags)

    def removed_share(self, shape: Floats) -> float:
        """The removed variance of a sum with weights `shape`, over that of independent channels."""
        size = fft.next_fast_len(2 * len(shape), real=True)
        overlap = fft.irfft(np.abs(fft.rfft(shape, size)) ** 2, size)[: len(shape)]
        return float(2 * overlap @ self.by_lag[: len(shape)] / overlap[0] - self.by_lag[0])

    @cached_property
    def passed_beside_modes(self) -> Floats:
        """`passed`, with the usual share in those terms that `as_modes` has a mode for."""
        usual, passed = self._usual_share, self.passed.copy()
        passed[:MAX_MODES][passed[:MAX_MODES] < usual - MIN_KEPT] = usual
        return passed

    @cached_property
    def as_modes(self) -> tuple[float, Floats]:
        """The share that passes of the finer terms of a baseline, and modes (channel, term) for
        the noise that coarser terms keep beyond that, and that the band's ends keep."""
        size, kept = len(self.passed), self.passed_beside_modes - self.passed
        terms = np.flatnonzero(kept)
        cosines = np.zeros((len(terms), size))
        power = kept * term_power(size, self.correlation)
        cosines[np.arange(len(terms)), terms] = np.sqrt(power[terms])
        # The filter leaves a polynomial alone, and with it the OFF's noise near the ends.
        wiener = WienerFilter(self.passed, polynomial_terms(size, POLYNOMIAL_ORDERS[-1]))
        modes = np.vstack([cosines, wiener.kept_terms() * np.sqrt(self.power)])
        modes = fft.idct(modes, norm="ortho", overwrite_x=True).T
        return self._usual_share, self.sigma[:, None] * off_grid(modes, self.place)

    @property
    def _usual_share(self) -> float:
        finer = self.passed[min(MAX_MODES, len(self.passed) // 4) : BASELINE_TERMS]
        return float(np.quantile(finer, 0.25))

    def scaled(self, gain: float) -> "Reference":
        return replace(self, correction=self.correction * gain, sigma=self.sigma * gain)
