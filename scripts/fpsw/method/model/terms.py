"""What an explanation of a spectrum is made of: components of lines, and parts of the baseline.

Each term has three columns. The first `shapes` of them have free amplitudes. The others are the
changes of the first as the term moves by one cell of its parameters, or else are zero. `own_prior`
and `line_prior` give the odds of that cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial.legendre import Legendre
from scipy.special import ndtr

from fpsw.arrays import Floats
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Band
from fpsw.method.noise.correlation import high_pass
from fpsw.method.numerics.windows import FWHM_PER_SIGMA

COLUMNS = 3
CELL = 0.5  # the sigma of a cell: in FWHM for a centre, in e-folds for a width, in turns for a wave
CELL_SIZE = CELL * np.sqrt(2 * np.pi)
REACH = 2.5  # FWHM, where a Gaussian has fallen to 3e-8
SOFTEST_EDGE, EDGE_STEP = 0.08, 2.0  # of a flat top; see `Component.edge`
FLAT_OVER_GAUSSIAN = 1.15  # the FWHM of a flat top, over that of the Gaussian that fits it best
MIN_FLAT = 3  # channels, that a flat top must span to be seen as one
NARROWEST, WIDEST = 0.25, 0.75  # FWHM: in channels, which is a lone one; and in bands

P_FLAT = 0.25  # the odds that a component has a flat top
P_PART = 0.3  # the odds of one more part of the baseline
P_ENVELOPE = 0.1  # and that a wave's amplitude and phase vary by a given order across the band
# A size is log-uniform over 4 e-folds. This is that density over the Gaussian's at one sigma.
P_SIZE, P_SIZE_OF_PAIR = np.sqrt(2 * np.pi * np.e) / 4 / 2, np.e / 4 / 2
SLOWEST_WAVE, FASTEST_WAVE = 1.5, 512  # turns across the band; a slower one is merely smooth
CHANNELS_PER_TURN = 4
ENVELOPE_ORDER = 4


@dataclass(frozen=True)
class Component:
    """A profile of unit area: a Gaussian, averaged over each channel, or else a flat top with
    rounded edges, like a rotating galaxy's. Its centre and FWHM are in GHz."""

    centre: float
    fwhm: float
    edge: float = 0.0  # the sigma of a flat top's edges, over its FWHM. It is 0 for a Gaussian.
    shapes: ClassVar[int] = 1

    def rows(self, spectrum: Difference) -> slice:
        reach = (1 if self.edge else REACH) * self.fwhm + spectrum.widest_channel / 2
        return slice(*spectrum.frequency.searchsorted((self.centre - reach, self.centre + reach)))

    def columns(self, spectrum: Difference, rows: slice) -> Floats:
        """Both kinds are a box, smoothed by a Gaussian."""
        box = np.array([self.fwhm]) if self.edge else spectrum.width[rows]
        sigma = self.fwhm * (self.edge or 1 / FWHM_PER_SIGMA)
        offset = spectrum.frequency[rows] - self.centre
        edges = (offset + box * [[-0.5], [0.5]]) / sigma
        density = np.exp(edges * edges / -2) * (-CELL / np.sqrt(2 * np.pi))
        wider = density * (offset / sigma if self.edge else edges)
        below = np.array([ndtr(edges), density * (self.fwhm / sigma), wider])
        columns = (below[:, 1] - below[:, 0]) / box
        columns[2] -= bool(self.edge) * CELL * columns[0]
        return columns.T

    @property
    def detail(self) -> float:
        """GHz: the FWHM of its sharpest feature."""
        return self.fwhm * (self.edge * FWHM_PER_SIGMA or 1)

    def reshaped(self, channel: float) -> list[Self]:
        """The like ones with edges a step steeper and a step softer, as far as channels show it."""
        if not self.edge:
            flat = replace(self, fwhm=self.fwhm * FLAT_OVER_GAUSSIAN, edge=SOFTEST_EDGE)
            return [flat] * (self.fwhm > MIN_FLAT * channel)
        softer = replace(self, edge=self.edge * EDGE_STEP)
        if softer.edge > 1.01 * SOFTEST_EDGE:
            softer = replace(self, fwhm=self.fwhm / FLAT_OVER_GAUSSIAN, edge=0.0)
        return [softer] + [replace(self, edge=self.edge / EDGE_STEP)] * (self.detail > channel)

    def moved(self, amplitudes: Floats, share: float, band: Band) -> Self:
        along, wider = share * CELL * _steps(amplitudes[1:], amplitudes[0])
        centre, fwhm = self.centre + along * self.fwhm, self.fwhm * np.exp(wider)
        fwhm = min(max(fwhm, NARROWEST * band.channel), WIDEST * band.span)
        return replace(self, centre=min(max(centre, band.low), band.high), fwhm=float(fwhm))


@dataclass(frozen=True)
class Wave:
    """A standing wave, times a Legendre polynomial if it is a change in another's envelope."""

    band: Band
    turns: float  # across the band
    phase: float = 0.0
    order: int = 0
    shapes: ClassVar[int] = 2
    name: ClassVar[str] = "wave"

    @property
    def fwhm(self) -> float:
        """GHz: of a crest."""
        return self.band.span / self.turns / 3

    detail = fwhm

    def is_like(self, other: "Term") -> bool:
        """Whether the band cannot tell their periods apart."""
        return isinstance(other, Wave) and abs(other.turns - self.turns) < 1

    def rows(self, spectrum: Difference) -> slice:
        return _all_if_learnt(spectrum)

    def columns(self, spectrum: Difference, rows: slice) -> Floats:
        across = self.band.across(spectrum.frequency[rows])
        angle = np.pi * self.turns * across + self.phase
        cosine, sine = np.cos(angle), np.sin(angle)
        if self.order:
            return (np.array([cosine, sine, 0 * sine]) * Legendre.basis(self.order)(across)).T
        return np.array([cosine, sine, -np.pi * CELL * across * sine]).T

    def moved(self, amplitudes: Floats, share: float, band: Band) -> Self:
        if self.order:
            return self
        turns = self.turns + share * CELL * _steps(amplitudes[2:], amplitudes[0])[0]
        phase = self.phase - np.arctan2(amplitudes[1], amplitudes[0])
        return replace(self, turns=min(max(turns, SLOWEST_WAVE), fastest_wave(band)), phase=phase)


@dataclass(frozen=True)
class OffCopy:
    """The OFF's spectrum or its slope, which a step in gain, airmass or tuning leaves; or its fine
    structure, which interference leaves if it is not quite the same in both positions."""

    number: int
    values: Floats = field(compare=False)
    shapes: ClassVar[int] = 1
    name: ClassVar[str] = "like_off"
    fwhm: ClassVar[float] = np.inf  # it spans the band
    detail: ClassVar[float] = 0.0

    def rows(self, spectrum: Difference) -> slice:
        return _all_if_learnt(spectrum)

    def columns(self, spectrum: Difference, rows: slice) -> Floats:
        return np.outer(self.values[rows], [1, 0, 0])

    def moved(self, amplitudes: Floats, share: float, band: Band) -> Self:
        return self


Part = Wave | OffCopy
Term = Component | Part


def profile(terms: Sequence[Term], amplitudes: Floats, spectrum: Difference) -> Floats:
    """K in each channel, from (term, column) amplitudes."""
    values = np.zeros(len(spectrum.values))
    for term, amplitude in zip(terms, amplitudes, strict=True):
        rows = term.rows(spectrum)
        values[rows] += term.columns(spectrum, rows) @ amplitude
    return values


def own_prior(term: Term, others: Sequence[Term]) -> float:
    """ln of a part's odds, or of those of a component's kind. A wave's period is log-uniform."""
    if isinstance(term, Component):
        return math.log(P_FLAT) * bool(term.edge)
    if isinstance(term, OffCopy):
        return math.log(P_PART * P_SIZE / 3)
    odds = P_SIZE_OF_PAIR * (P_ENVELOPE if term.order else 1)
    if not (
        term.order and any(term.is_like(o) and isinstance(o, Wave) and not o.order for o in others)
    ):
        e_folds = max(math.log(fastest_wave(term.band) / SLOWEST_WAVE), 1)
        odds *= P_PART * CELL_SIZE / term.turns / e_folds
    return math.log(odds)


def off_copies(spectrum: Difference) -> list[OffCopy]:
    if not spectrum.templates.size:
        return []
    copies = [*spectrum.templates.T, *high_pass(spectrum.templates.T[:1])]
    return [OffCopy(number, copy) for number, copy in enumerate(copies) if copy.any()]


def fastest_wave(band: Band) -> float:
    return min(FASTEST_WAVE, band.channels / CHANNELS_PER_TURN)


def _all_if_learnt(spectrum: Difference) -> slice:
    return slice(0, len(spectrum.values) * spectrum.learns_baseline)


def _steps(changes: Floats, amplitude: float) -> Floats:
    """In cells, and no further than a term's columns can tell."""
    return (changes / (amplitude or np.inf)).clip(-1.5, 1.5)
