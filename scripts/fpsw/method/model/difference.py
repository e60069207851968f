"""ON - OFF, with a model of its covariance."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.noise.correlation import correlation_matrix, noise_gain, noise_power
from fpsw.method.noise.reference.model import Reference
from fpsw.method.numerics.windows import FWHM_PER_SIGMA

FREE_PRIOR = 1e3  # in units of the noise: wide enough to leave the polynomial free
FREER_IN_RANGES = 30.0  # which may hardly tell its terms apart


def _no_modes() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True)
class Difference:
    """Mean ON - OFF in kelvin. Frequency rises.

    Its covariance is `noise` + M M^T, where M is `all_modes`, less what `reference` removes.
    """

    frequency: Floats
    width: Floats
    values: Floats
    white: Floats  # variance of each channel
    modes: Floats  # (channel, mode) of the drift
    correlation: Floats = field(default_factory=lambda: np.zeros(0))  # of `white`, at 1, 2, ...
    mode_noise: Floats = field(default_factory=_no_modes)  # of the noise in the drift's shapes
    tellurics: Floats = field(default_factory=_no_modes)  # modes of the lines that OFF shows
    templates: Floats = field(default_factory=_no_modes)  # shapes that a steady baseline may follow
    baseline_modes: Floats = field(default_factory=_no_modes)  # of the steady one, once learnt
    order: int | None = 1  # of the polynomial that is left free
    learns_baseline: bool = True  # False if the user has chosen a polynomial
    ranges: Bools | None = None  # the channels that the user has chosen to fit the baseline in
    curved: bool = False  # whether it surely has a steady baseline
    cycles: float = np.inf  # of ON and OFF
    reference: Reference | None = None  # its correction is in `values`

    def with_plain_off(self) -> "Difference":
        """With the OFF as it was observed."""
        if not self.reference:
            return self
        return replace(self, values=self.values - self.reference.correction, reference=None)

    def with_reference(self, reference: Reference) -> "Difference":
        values = self.with_plain_off().values + reference.correction
        return replace(self, values=values, reference=reference)

    @cached_property
    def white_and_modes(self) -> tuple[Floats, Floats]:
        """D and M of the nearest covariance of the form diag(D) + M M^T, as a likelihood needs.

        It is right for a baseline and for broad lines. `template_noise` corrects it for the rest.
        """
        if not self.reference:
            return self.broad_white, self.all_modes()
        passed, modes = self.reference.as_modes
        white = self.broad_white * (1 - passed * self.off_share)
        return white, self.join_modes(self.all_modes(), modes)

    def template_noise(self, fwhm: Floats) -> Floats:
        """The variance of Gaussian sums of these widths in GHz, over `white_and_modes`'s."""
        share = self.off_share.mean()
        widths, which = np.unique(fwhm, return_inverse=True)
        size = len(self.reference.passed) if self.reference else len(self.white)
        # Cosine terms, ever fewer of the finer ones, and each Gaussian's power in them.
        edges = np.unique(np.geomspace(1, size + 1, 64).round().astype(int)) - 1
        wavenumber = (edges[1:] + edges[:-1] - 1) / 2 / size
        sigma = widths[:, None] / np.median(self.width) / FWHM_PER_SIGMA
        weight = np.exp(-((np.pi * sigma * wavenumber) ** 2)) * np.diff(edges)
        weight *= noise_power(wavenumber, self.correlation) / weight.sum(axis=1, keepdims=True)
        plain = weight.sum(axis=1)[which] / noise_gain(self.correlation)
        if not self.reference:
            return plain
        passed = np.add.reduceat(self.reference.passed_beside_modes, edges[:-1]) / np.diff(edges)
        removed = (weight @ passed)[which] / noise_gain(self.correlation)
        return (plain - removed * share) / (1 - self.reference.as_modes[0] * share)

    @cached_property
    def widest_channel(self) -> float:
        return float(self.width.max())

    @cached_property
    def off_share(self) -> Floats:
        """Of `white`, that `reference` can remove."""
        return self.reference.sigma**2 / self.white if self.reference else np.zeros(len(self.white))

    @cached_property
    def broad_white(self) -> Floats:
        """The variance that independent channels would need, to give broad sums the same noise."""
        return self.white * noise_gain(self.correlation)

    @cached_property
    def noise(self) -> sparse.csr_array:
        sigma = sparse.diags_array(np.sqrt(self.white))
        correlation = correlation_matrix(self.frequency, self.width, self.correlation)
        return sparse.csr_array(sigma @ correlation @ sigma)

    def noise_times(self, columns: Floats) -> Floats:
        """`noise`, less what `reference` removes, times these columns."""
        plain = self.noise @ columns
        return plain - self.reference.removed(columns) if self.reference else plain

    def noise_between(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of `noise`, less what `reference` removes."""
        plain = self._diagonals[np.abs(i - j).clip(0, len(self._diagonals) - 1), np.minimum(i, j)]
        return plain - self.reference.removed_between(i, j) if self.reference else plain

    @cached_property
    def _diagonals(self) -> Floats:
        """(lag, channel), with a last row of zeros."""
        diagonals = np.zeros((len(self.correlation) + 2, len(self.white)))
        for lag, row in enumerate(diagonals[:-1][: len(self.white)]):
            row[: len(row) - lag] = self.noise.diagonal(lag)
        return diagonals

    @cached_property
    def polynomial(self) -> Floats:
        """Modes of the free terms, which take up any continuum."""
        return self._polynomial_across(self.frequency)

    def fitted_modes(self) -> Floats:
        """`all_modes`, with a polynomial that is as free within narrow `ranges` as in a band."""
        modes = self.all_modes()
        if self.ranges is not None and self.order is not None:
            terms = self._polynomial_across(self.frequency[self.ranges])
            modes[:, -self.order - 1 :] = FREER_IN_RANGES * terms
        return modes

    def _polynomial_across(self, span: Floats) -> Floats:
        if self.order is None:
            return _no_modes()
        ramp = (self.frequency - span.mean()) / np.ptp(span)
        terms = legvander(2 * ramp, self.order)
        terms[:, 1:] /= 2
        return FREE_PRIOR * np.sqrt(np.median(self.white)) * terms

    @property
    def is_correlated(self) -> bool:
        return bool(self.reference or len(self.correlation))

    @property
    def has_baseline(self) -> bool:
        return self.curved or bool(self.tellurics.size)

    def steady_modes(self) -> Floats:
        """Of the baseline, the free terms aside."""
        return self.join_modes(self.tellurics, self.baseline_modes)

    def all_modes(self) -> Floats:
        """A new array each time."""
        return self.join_modes(
            self.modes, self.mode_noise, self.tellurics, self.baseline_modes, self.polynomial
        )

    def join_modes(self, *parts: Floats) -> Floats:
        return np.column_stack([np.zeros((len(self.values), 0)), *(p for p in parts if p.size)])

    def without_baseline(self) -> "Difference":
        return replace(self, baseline_modes=_no_modes(), curved=False)

    def shifted(self, factor: float) -> "Difference":
        return replace(self, frequency=self.frequency * factor, width=self.width * factor)

    def scaled(self, gain: float) -> "Difference":
        return replace(
            self,
            values=self.values * gain,
            white=self.white * gain**2,
            modes=self.modes * gain,
            mode_noise=self.mode_noise * gain,
            tellurics=self.tellurics * gain,
            templates=self.templates * gain,
            baseline_modes=self.baseline_modes * gain,
            reference=self.reference and self.reference.scaled(gain),
        )
