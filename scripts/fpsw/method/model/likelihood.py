"""The likelihood of one band's spectra outside some windows, marginalised over noise and drift.

Each spectrum is d = s + M a + n. The signal s is common to all, and the amplitudes a ~ N(0, 1) and
the noise n ~ N(0, D) are its own. With C = D + M M^T, the sufficient statistics of a signal S c are

    score = sum over spectra of S^T C^-1 d,      information = sum over spectra of S^T C^-1 S.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.lowrank import inverse_root
from fpsw.method.numerics.windows import inside


@dataclass(frozen=True)
class Band:
    """What the spectra cover, from edge to edge, and the coarsest one's channel. All in GHz."""

    low: float
    high: float
    channel: float

    @classmethod
    def of(cls, spectra: Sequence[Difference]) -> "Band":
        channel = max(float(np.median(s.width)) for s in spectra)
        low = min(float(s.frequency[0]) for s in spectra)
        high = max(float(s.frequency[-1]) for s in spectra)
        return cls(low - channel / 2, high + channel / 2, channel)

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def channels(self) -> int:
        return round(self.span / self.channel)

    @cached_property
    def grid(self) -> Difference:
        """A blank spectrum on even channels."""
        width = np.full(self.channels, self.span / self.channels)
        centres = self.low + np.cumsum(width) - width / 2
        return Difference(centres, width, 0 * width, width, np.zeros((self.channels, 0)))

    def across(self, frequency: Floats) -> Floats:
        """The position in the band, from -1 to 1."""
        return 2 * (frequency - self.low) / self.span - 1

    def cell(self, frequency: Floats, cells: int) -> Ints:
        """Which of so many equal parts of the band holds each frequency."""
        return ((frequency - self.low) / self.span * cells).astype(int).clip(0, cells - 1)


class WeightedSpectrum:
    """One spectrum, with C^-1 = diag(`weight`) - z z^T. Masked channels have no weight."""

    def __init__(self, spectrum: Difference, masked: Sequence[Window]) -> None:
        self.spectrum, self.frequency = spectrum, spectrum.frequency
        white, modes = spectrum.white_and_modes
        self.weight: Floats = ~inside(self.frequency, masked) / white
        whitened = modes * np.sqrt(self.weight)[:, None]
        self.z: Floats = whitened @ inverse_root(whitened.T @ whitened)[0]
        self.z *= np.sqrt(self.weight)[:, None]
        # Where the continuum is free, it would only cost digits.
        continuum = 0.0 if spectrum.order is None else np.median(spectrum.values)
        self.score: Floats = self.solve(spectrum.values - continuum)

    def solve(self, values: Floats) -> Floats:
        """C^-1 times a spectrum."""
        return values * self.weight - self.z @ (values @ self.z)


class Likelihood:
    """Of `spectra`, which are independent, outside the `masked` windows."""

    def __init__(self, spectra: Sequence[Difference], masked: Sequence[Window]) -> None:
        self.band, self.masked = Band.of(spectra), masked
        self.members = [WeightedSpectrum(spectrum, masked) for spectrum in spectra]

    def cells(self, size: int = 1) -> list[sparse.csc_array]:
        """For each member, (cell, channel): the sum over every `size` of the band's channels."""
        count, sums = self.band.channels, []
        for member in self.members:
            cell = self.band.cell(member.frequency, count) // size
            places = np.ones(len(cell)), cell, np.arange(len(cell) + 1)
            sums.append(sparse.csc_array(places, (-(-count // size), len(cell))))
        return sums
