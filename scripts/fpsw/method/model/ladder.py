"""The smooth baselines, from none to the roughest, and what the data say of terms beside each.

A rung h of this ladder is a prior N(0, V_h) on the amplitudes of the smooth shapes S. With their
information J and score s,

    2 ln P(d | h) = s^T (V_h^-1 + J)^-1 s - ln det(1 + V_h J) + a constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import chdtrc

from fpsw.arrays import Floats, Ints
from fpsw.method.model import baseline_prior as prior
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.model.projection import Projection, Projector
from fpsw.method.model.terms import COLUMNS, Term, off_copies
from fpsw.method.numerics.lowrank import ROUNDING, inverse_root

# These leave out what would add nothing to the sums.
MIN_TERMS, EXCESS_CHANCE = 32, 0.01  # finer shapes are tried where the data show their power
SPARE_SIZES = 6  # above the likeliest; a line can only make a smaller one the likelier
CELLS = 4 * prior.MAX_TERMS
BLOCKS, MIN_BLOCK = 8, 512  # a spectrum is taken in blocks, in each of which few terms are not 0


@dataclass(frozen=True)
class Trials:
    """The sufficient statistics of some columns G, without a baseline."""

    score: Floats  # G^T C^-1 d
    information: Floats  # G^T C^-1 G
    on_smooth: Floats  # G^T C^-1 S
    energy: Floats  # the diagonal of G^T D^-1 G

    def __getitem__(self, which: Ints) -> "Trials":
        information = self.information[np.ix_(which, which)]
        return Trials(self.score[which], information, self.on_smooth[which], self.energy[which])


@dataclass(frozen=True)
class Rung:
    number: int
    root: Floats  # (shape, axis): root root^T is (V_h^-1 + J)^-1
    amplitudes: Floats  # (shape): its best fit to the spectrum alone
    ln_weight: float  # prior times likelihood

    def beside(self, trials: Trials) -> tuple[Floats, Floats]:
        """G^T C_h^-1 d and G^T C_h^-1 G, where C_h includes this baseline."""
        overlap = trials.on_smooth @ self.root
        score = trials.score - trials.on_smooth @ self.amplitudes
        return score, trials.information - overlap @ overlap.T


@dataclass(frozen=True)
class _Family:
    """Rungs that differ in size alone. One set of axes makes all of them diagonal:

    (V_h^-1 + J)^-1 = axes @ diag(posterior[h]) @ axes.T.
    """

    used: slice  # of the shapes; empty without a smooth baseline
    axes: Floats  # (used shape, axis)
    posterior: Floats  # (h, axis): the variance of each amplitude, given the data
    score: Floats  # (axis)
    cost: Floats  # (h): what `ln_weight` loses to the prior and to the freedom of the shapes
    ln_weight: Floats  # (h)
    variances: Floats  # (h, used shape): the diagonal of V_h


class Ladder:
    """Of the baseline that a likelihood's spectra share. Rung 0 is none, and may be all."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.band = likelihood, likelihood.band
        self._known = WeakKeyDictionary[Term, list[Projection]]()
        members = likelihood.members
        self.learns = any(member.spectrum.learns_baseline for member in members)
        self.off_copies = (
            off_copies(members[0].spectrum) if self.learns and len(members) == 1 else []
        )
        self._terms = _terms_needed(likelihood) if self.learns else 1
        self.projectors = [Projector(m, self.shapes(m.spectrum), self.band) for m in members]
        size = self.projectors[0].smooth.shape[1]
        information, score = np.zeros((size, size)), np.zeros(size)
        for own in self.projectors:
            member, shapes, on_modes = own.member, own.smooth, own.smooth_on_modes
            whitened = shapes * np.sqrt(member.weight)[:, None]
            energy = whitened.T @ whitened
            # After strong modes, little but rounding is left, and that must not be negative.
            energy[np.diag_indices(size)] *= 1 + 10 * ROUNDING
            information += energy - on_modes.T @ on_modes
            score += member.score @ shapes
        self.information: Floats = information.diagonal().clip(0)
        ln_none, ln_each = prior.ln_priors([member.spectrum for member in members])
        self._families = [_family(information, score, slice(0, 0), np.zeros(0), ln_none)] + [
            _family(information, score, *roughness.variances(self._terms), ln_each)
            for roughness in prior.ROUGHNESSES
            if size and (roughness.terms < 2 * self._terms or roughness.slope)
        ]
        sizes = [len(family.cost) for family in self._families]
        self._starts = np.cumsum([0, *sizes])
        self.ln_weight: Floats = np.concatenate([family.ln_weight for family in self._families])
        self.freedom: Ints = np.repeat([len(family.score) for family in self._families], sizes)

    def shapes(self, spectrum: Difference) -> Floats:
        """(channel, shape): the smooth ones."""
        shapes = prior.smooth_shapes(self.band.across(spectrum.frequency), self._terms)
        return shapes if spectrum.learns_baseline else 0 * shapes

    def rung(self, number: int) -> Rung:
        which = int(self._starts.searchsorted(number, "right")) - 1
        family, h = self._families[which], number - self._starts[which]
        root = np.zeros((len(self.information), len(family.score)))
        root[family.used] = family.axes * np.sqrt(family.posterior[h])
        amplitudes = root @ (np.sqrt(family.posterior[h]) * family.score)
        return Rung(number, root, amplitudes, family.ln_weight[h])

    def trials(self, terms: Sequence[Term]) -> Trials:
        """The statistics of the terms' columns."""
        size = COLUMNS * len(terms)
        score, on_smooth = np.zeros(size), np.zeros((size, len(self.information)))
        energy, taken = np.zeros((2, size, size))
        by_member = zip(*map(self._projected, terms), strict=True)
        for member, own in zip(self.likelihood.members, by_member, strict=False):
            for rows, which, columns in _blocks(own, len(member.z)):
                energy[np.ix_(which, which)] += columns * member.weight[rows] @ columns.T
            score += np.concatenate([one.score for one in own])
            on_smooth += np.concatenate([one.on_smooth for one in own])
            on_modes = np.concatenate([one.on_modes for one in own])
            taken += on_modes @ on_modes.T
        return Trials(score, energy - taken, on_smooth, energy.diagonal())

    def residuals(self, terms: Sequence[Term], amplitudes: Floats, smooth: Floats) -> list[Floats]:
        """For each member, C^-1 times what (term, column) and (shape) amplitudes leave of it."""
        residuals = list[Floats]()
        for i, member in enumerate(self.likelihood.members):
            model = self.projectors[i].smooth @ smooth if smooth.any() else np.zeros(len(member.z))
            for term, amplitude in zip(terms, amplitudes, strict=True):
                own = self._projected(term)[i]
                model[own.rows] += amplitude @ own.columns
            residuals.append(member.score - member.solve(model))
        return residuals

    def _projected(self, term: Term) -> list[Projection]:
        if term not in self._known:
            self._known[term] = [projector.of(term) for projector in self.projectors]
        return self._known[term]

    def beside_each(self, trials: Trials, rungs: Ints) -> tuple[Floats, Floats]:
        """As `Rung.beside`, with a first axis for these rungs, whose numbers rise."""
        size = len(trials.score)
        first, second = np.triu_indices(size)
        score, taken = np.empty((len(rungs), size)), np.empty((len(rungs), len(first)))
        ends = rungs.searchsorted(self._starts)
        for family, start, (low, high) in zip(
            self._families, self._starts, pairwise(ends), strict=False
        ):
            if low < high:
                overlap = trials.on_smooth[:, family.used] @ family.axes
                posterior = family.posterior[rungs[low:high] - start]
                np.matmul(posterior * family.score, overlap.T, out=score[low:high])
                np.matmul(posterior, (overlap[first] * overlap[second]).T, out=taken[low:high])
        pair = np.empty((size, size), int)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        return trials.score - score, trials.information - taken[:, pair]

    def ln_weight_beside(self, explained: Floats) -> Floats:
        """`ln_weight`, where terms of fixed amplitudes explain so much (shape) of the score."""
        return np.concatenate(
            [
                own.posterior @ (own.score - explained[own.used] @ own.axes) ** 2 / 2 - own.cost
                for own in self._families
            ]
        )

    def mean_amplitudes(self, probability: Floats, explained: Floats) -> Floats:
        """(shape): the best fits, summed over the rungs. Terms explain so much of the score."""
        amplitudes = np.zeros(len(self.information))
        for family, start, end in zip(self._families, self._starts, self._starts[1:], strict=False):
            score = family.score - explained[family.used] @ family.axes
            mean = probability[start:end] @ (family.posterior * score)
            amplitudes[family.used] += family.axes @ mean
        return amplitudes

    def mean_power(self, probability: Floats) -> Floats:
        """(shape): the power over the noise, whose ln(1 + power) is the mean of the rungs'."""
        ln_power = np.zeros(len(self.information))
        for family, start, end in zip(self._families, self._starts, self._starts[1:], strict=False):
            each = np.log1p(family.variances * self.information[family.used])
            ln_power[family.used] += probability[start:end] @ each
        return np.expm1(ln_power)


def _blocks(terms: Sequence[Projection], channels: int) -> list[tuple[slice, Ints, Floats]]:
    """The channels of each block, which columns are not 0 there, and these as (column, channel)."""
    starts, stops = np.array([(term.rows.start, term.rows.stop) for term in terms]).T
    size = max(MIN_BLOCK, -(-channels // BLOCKS))
    blocks = list[tuple[slice, Ints, Floats]]()
    for first in range(0, channels, size):
        lows, highs = np.maximum(starts, first), np.minimum(stops, first + size)
        if len(live := np.flatnonzero(lows < highs)):
            low, high = lows[live].min(), highs[live].max()
            columns = np.zeros((len(live), COLUMNS, high - low))
            for column, i in zip(columns, live.tolist(), strict=True):
                own = slice(lows[i] - starts[i], highs[i] - starts[i])
                column[:, lows[i] - low : highs[i] - low] = terms[i].columns[:, own]
            which = (COLUMNS * live[:, None] + np.arange(COLUMNS)).ravel()
            blocks.append((slice(low, high), which, columns.reshape(len(which), -1)))
    return blocks


def _family(
    information: Floats, score: Floats, used: slice, variance: Floats, ln_prior: float
) -> _Family:
    scale = np.sqrt(variance)
    power, rotation = np.linalg.eigh(information[used, used] * scale * scale[:, None])
    axes = rotation * scale[:, None]
    # An axis that rounding has left without power would fit its score for nothing.
    power = power.clip(0) + ROUNDING * information.diagonal()[used].clip(0) @ variance
    sizes = (prior.POWERS / power[-1] if power.any() else np.zeros(1))[:, None]
    posterior, on_axes = sizes / (1 + sizes * power), score[used] @ axes
    cost = np.log1p(sizes * power).sum(axis=1) / 2 - ln_prior
    ln_weight = posterior @ on_axes**2 / 2 - cost
    kept = slice(ln_weight.argmax() + SPARE_SIZES)
    return _Family(
        used, axes, posterior[kept], on_axes, cost[kept], ln_weight[kept], sizes[kept] * variance
    )


def _terms_needed(likelihood: Likelihood) -> int:
    """How many smooth shapes to try: an octave beyond the last that explains more than noise.

    A polynomial follows about as many turns as the cosines up to its order do.
    """
    band, members = likelihood.band, likelihood.members
    max_terms = min(prior.MAX_TERMS, max(len(member.weight) for member in members) // 2)
    if max_terms <= MIN_TERMS:
        return max(max_terms, 1)
    sums = [
        cells @ np.column_stack([m.weight, m.weight * band.across(m.frequency), m.score])
        for m, cells in zip(members, likelihood.cells(-(-band.channels // CELLS)), strict=True)
    ]
    weight, moment, score = np.sum(sums, axis=0).T
    used = weight > 0
    terms = chebvander(moment[used] / weight[used], max_terms)
    free = prior.POWERS[-1] / (weight.sum() or 1)  # a prior variance that leaves every term free
    root = inverse_root(free * (terms.T * weight[used]) @ terms)[0]
    chi2_gains = free * (score[used] @ terms @ root) ** 2  # of each term, beside those before
    needed = MIN_TERMS
    for top in MIN_TERMS * 2 ** np.arange(4):
        octave = chi2_gains[top // 2 + 1 : top + 1]
        if len(octave) and chdtrc(len(octave), octave.sum()) < EXCESS_CHANCE:
            needed = 2 * int(top)
    return min(needed, max_terms)
