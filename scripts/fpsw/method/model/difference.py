"""ON - OFF, with a model of its covariance."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from fpsw.arrays import Floats, Ints
from fpsw.method.noise.correlation import SLIGHT, band_matrix, noise_gain, noise_power
from fpsw.method.noise.reference.model import Reference, filtered

FREE_PRIOR = 1e3  # in units of the noise: wide enough to leave the polynomial free


def _none() -> Floats:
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
    blur: Floats = field(default_factory=_none)  # modes of the noise in the drift's shapes
    tellurics: Floats = field(default_factory=_none)  # modes of the lines that OFF shows
    templates: Floats = field(default_factory=_none)  # shapes that a steady baseline may follow
    steady: Floats = field(default_factory=_none)  # modes of the steady baseline, once learnt
    order: int = 1  # of the polynomial that is left free
    learns: bool = True  # whether a steady baseline is to be learnt
    log_scale: Floats | None = None  # K; format 1 holds -log_scale ln(1 - T / log_scale)
    reference: Reference | None = None  # its correction is in `values`

    def plain(self) -> "Difference":
        """With the OFF as it was observed."""
        if not self.reference:
            return self
        return replace(self, values=self.values - self.reference.correction, reference=None)

    def with_reference(self, reference: Reference) -> "Difference":
        return replace(self, values=self.plain().values + reference.correction, reference=reference)

    def for_likelihood(self) -> "Difference":
        """Without a reference, as a likelihood takes the noise for white but for its modes.

        The gain is kept if a few more modes can describe it.
        """
        if not (self.reference and self.reference.as_modes):
            return self.plain()
        passed, modes = self.reference.as_modes
        white = self.white * (1 - passed * self.off_share)
        return replace(self, white=white, blur=self._joined(self.blur, modes), reference=None)

    @cached_property
    def off_share(self) -> Floats:
        """Of `white`, that `reference` can remove."""
        return self.reference.sigma**2 / self.white if self.reference else np.zeros(len(self.white))

    def coloured(self, columns: Floats, exponent: float = 0.5) -> Floats:
        """White noise (channel, draw) given this spectrum's usual correlation, in units of the
        root of `broad_white`. An `exponent` of 1 multiplies by the covariance itself."""
        if np.abs(self.correlation).sum() < SLIGHT and not self.reference:
            return columns
        place = np.arange(len(columns)) / len(columns)
        power = noise_power(place, self.correlation) / noise_gain(self.correlation)
        if self.reference:
            terms = (place * len(self.reference.passed)).astype(int)
            power *= 1 - self.off_share.mean() * self.reference.passed[terms]
        return filtered(columns, power.clip(0) ** exponent)

    @cached_property
    def broad_white(self) -> Floats:
        """The variance that independent channels would need, to give broad sums the same noise."""
        return self.white * noise_gain(self.correlation)

    @cached_property
    def noise(self) -> sparse.csr_array:
        sigma = sparse.diags_array(np.sqrt(self.white))
        return sparse.csr_array(
            sigma @ band_matrix(self.frequency, self.width, self.correlation) @ sigma
        )

    def noise_times(self, columns: Floats) -> Floats:
        """`noise`, less what `reference` removes, times these columns."""
        plain = self.noise @ columns
        return plain - self.reference.removed(columns) if self.reference else plain

    def noise_between(self, i: Ints, j: Ints) -> Floats:
        """Elements (i, j) of `noise`."""
        return self._diagonals[
            np.minimum(np.abs(i - j), len(self._diagonals) - 1), np.minimum(i, j)
        ]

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
        ramp = (self.frequency - self.frequency.mean()) / np.ptp(self.frequency)
        terms = legvander(2 * ramp, self.order)
        terms[:, 1:] /= 2
        return FREE_PRIOR * np.sqrt(np.median(self.white)) * terms

    def steady_modes(self) -> Floats:
        """Of the baseline, the free terms aside."""
        return self._joined(self.tellurics, self.steady)

    def all_modes(self) -> Floats:
        """A new array each time."""
        return self._joined(self.modes, self.blur, self.tellurics, self.steady, self.polynomial)

    def _joined(self, *parts: Floats) -> Floats:
        return np.column_stack([np.zeros((len(self.values), 0)), *(p for p in parts if p.size)])

    def unlearnt(self) -> "Difference":
        return replace(self, steady=_none())

    def shifted(self, factor: float) -> "Difference":
        return replace(self, frequency=self.frequency * factor, width=self.width * factor)

    def scaled(self, gain: float) -> "Difference":
        return replace(
            self,
            values=self.values * gain,
            white=self.white * gain**2,
            modes=self.modes * gain,
            blur=self.blur * gain,
            tellurics=self.tellurics * gain,
            templates=self.templates * gain,
            steady=self.steady * gain,
            log_scale=None if self.log_scale is None else self.log_scale * gain,
            reference=self.reference and self.reference.scaled(gain),
        )
