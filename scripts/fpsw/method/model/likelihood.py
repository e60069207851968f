"""The likelihood of one band's spectra outside some windows, marginalised over noise and drift.

Each spectrum is d = s + M a + n. The signal s is common to all, and the amplitudes a ~ N(0, 1) and
the noise n ~ N(0, D) are its own. With C = D + M M^T, the sufficient statistics of a signal S c are

    score = sum over spectra of S^T C^-1 d,      information = sum over spectra of S^T C^-1 S.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.lowrank import ROUNDING, inverse_root
from fpsw.method.numerics.windows import inside

Shapes = Callable[[Difference], Floats]  # (channel, shape) on a spectrum's own channels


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
        self.root = inverse_root(whitened.T @ whitened)[0]
        self.z: Floats = whitened @ self.root
        self.z *= np.sqrt(self.weight)[:, None]
        # Where the continuum is free, it would only cost digits.
        continuum = 0.0 if spectrum.order is None else np.median(spectrum.values)
        self.values: Floats = spectrum.values - continuum
        self.score: Floats = self.solve(self.values[:, None])[:, 0]

    def residual(self, baselines: Floats) -> Floats:
        """(channel, baseline): C^-1 times what each leaves of the spectrum."""
        return self.score[:, None] - self.solve(baselines)

    def predicted(self, rows: slice) -> Difference:
        """These masked channels less what the others predict, with its uncertainty as modes."""
        spectrum, (white, modes) = self.spectrum, self.spectrum.white_and_modes
        modes = modes[rows] @ self.root
        return Difference(
            self.frequency[rows],
            spectrum.width[rows],
            self.values[rows] - modes @ (self.values @ self.z),
            white[rows] / noise_gain(spectrum.correlation),
            modes,
            spectrum.correlation,
            order=None,
        )

    def solve(self, columns: Floats) -> Floats:
        """C^-1 times these columns."""
        return columns * self.weight[:, None] - self.z @ (self.z.T @ columns)


@dataclass(frozen=True)
class Trials:
    """The sufficient statistics of some trial profiles g, each taken alone."""

    score: Floats  # g^T C^-1 d
    energy: Floats  # g^T D^-1 g
    on_modes: Floats  # (trial, mode): g^T z; g^T C^-1 g is `energy` less the sum of its squares
    on_baseline: Floats  # (trial, shape): g^T C^-1 S, for the shapes S of the baseline
    noise: Floats  # the variance of a score, over what D gives it

    @property
    def information(self) -> Floats:
        """g^T C^-1 g."""
        lost = np.vecdot(self.on_modes, self.on_modes)
        return np.maximum(self.energy - lost, self.min_information)

    @property
    def min_information(self) -> Floats:
        """A floor, so that rounding makes no line of a trial that the modes take up whole."""
        return 1e-9 * self.energy + 1e-300

    def __getitem__(self, which: Ints) -> "Trials":
        return Trials(*(values[which] for values in vars(self).values()))


class Likelihood:
    """Of `spectra`, which are independent, outside the `masked` windows."""

    def __init__(self, spectra: Sequence[Difference], masked: Sequence[Window]) -> None:
        self.band = Band.of(spectra)
        self.members = [WeightedSpectrum(spectrum, masked) for spectrum in spectra]

    def normal_equations(self, shapes: Shapes) -> tuple[Floats, Floats]:
        """The information (shape, shape) and the score (shape)."""
        terms = []
        for member in self.members:
            columns = shapes(member.spectrum)
            whitened, on_modes = columns * np.sqrt(member.weight)[:, None], member.z.T @ columns
            energy = whitened.T @ whitened
            # After strong modes, little but rounding is left, and that must not be negative.
            energy[np.diag_indices_from(energy)] *= 1 + 10 * ROUNDING
            terms.append((energy - on_modes.T @ on_modes, member.score @ columns))
        information, score = zip(*terms, strict=True)
        return np.sum(information, axis=0), np.sum(score, axis=0)

    def trials(self, tried: Shapes, shapes: Shapes) -> Trials:
        """The statistics of the columns of `tried`, beside a baseline of `shapes`."""
        terms, on_modes = [], []
        for member in self.members:
            g = tried(member.spectrum)
            on_baseline = member.solve(g).T @ shapes(member.spectrum)
            terms.append((member.score @ g, member.weight @ g**2, on_baseline))
            on_modes.append(g.T @ member.z)
        score, energy, on_baseline = (np.sum(term, axis=0) for term in zip(*terms, strict=True))
        return Trials(score, energy, np.hstack(on_modes), on_baseline, np.ones(len(score)))

    def predicted_within(self, masked: Window) -> list[Difference]:
        """See `Member.predicted`. Those without a channel there are left out."""
        ends = [np.searchsorted(member.frequency, masked) for member in self.members]
        pairs = zip(self.members, ends, strict=True)
        return [member.predicted(slice(*rows)) for member, rows in pairs if rows[0] < rows[1]]

    def predicted_sum(self, weights: Shapes, shapes: Shapes) -> tuple[Trials, float]:
        """A weighted sum of masked channels, less what the others predict of its drift.

        It comes as a trial, from whose score a baseline takes its own prediction, and with its
        variance where there is no baseline.
        """
        terms = []
        for member in self.members:
            white, modes = member.spectrum.white_and_modes
            weight = weights(member.spectrum)[:, 0]
            on_modes = weight @ modes @ member.root
            variance = weight**2 @ white + on_modes @ on_modes
            weight = weight - member.z @ on_modes
            terms.append((variance, weight @ member.values, weight @ shapes(member.spectrum)))
        variance, score, on_baseline = (np.sum(term, axis=0) for term in zip(*terms, strict=True))
        one = np.ones(1)
        return Trials(score * one, one, np.zeros((1, 0)), on_baseline[None], one), float(variance)

    def in_cells(self, of_member: Callable[[WeightedSpectrum], Floats], cells: int) -> Floats:
        """(cell, column): each member's (channel, column), summed in equal parts of the band."""
        sums = []
        for member in self.members:
            cell = self.band.cell(member.frequency, cells)
            sums.append([np.bincount(cell, column, cells) for column in of_member(member).T])
        return np.sum(sums, axis=0).T
