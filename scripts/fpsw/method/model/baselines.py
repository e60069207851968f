"""The steady baselines that the data allow, each with its probability.

A baseline h is a prior N(0, V_h) on the amplitudes of some shapes. With the information J and the
score s of those shapes,

    2 ln P(d | h) = s^T (V_h^-1 + J)^-1 s - ln det(1 + V_h J) + a constant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft
from scipy.special import chdtrc, erfc

from fpsw.arrays import Floats, Window
from fpsw.method.model import baseline_prior as prior
from fpsw.method.model.baseline_prior import BaselinePart
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Likelihood, Shapes, Trials, WeightedSpectrum
from fpsw.method.numerics.lowrank import ROUNDING, inverse_root, logsumexp

SURE = 0.99  # the probability at which a baseline is said to be there

# These leave out what would add nothing to the sums.
MIN_TERMS, EXCESS_CHANCE = 32, 0.01  # finer terms are tried where the data show their power
SPARE_SIZES = 8  # above the likeliest; a line can only make a smaller one the likelier
MAX_PARTS, MIN_ODDS = 5, 0.2
NEGLIGIBLE = 0.02  # a mode's power over the noise
CELLS = prior.FASTEST_WAVE * prior.CHANNELS_PER_TURN
OVERSAMPLING = 8  # of a periodogram; a wave's envelope takes up the rest of its period's error


@dataclass(frozen=True)
class _Family:
    """Baselines h that differ in size alone. One set of axes makes all of them diagonal:

    (V_h^-1 + J)^-1 = axes @ diag(posterior[h]) @ axes.T.
    """

    axes: Floats  # (shape, axis)
    posterior: Floats  # (h, axis): the variance of each amplitude, given the data
    score: Floats  # (axis)
    ln_weight: Floats  # (h): prior times likelihood
    variances: Floats  # (h, shape): the diagonal of V_h
    smooth: slice  # of the shapes; empty without a smooth baseline
    first_part: int  # among the shapes
    parts: int

    @property
    def terms(self) -> int:
        return int(self.smooth.stop - self.smooth.start)

    def likely(self) -> "_Family":
        kept = slice(self.ln_weight.argmax() + SPARE_SIZES)
        posterior, variances = self.posterior[kept], self.variances[kept]
        ln_weight = self.ln_weight[kept]
        return replace(self, posterior=posterior, ln_weight=ln_weight, variances=variances)

    def overlap(self, trials: Trials) -> Floats:
        """(trial, axis): g^T C^-1 times each axis."""
        smooth, parts = self.smooth, slice(self.first_part, len(self.axes))
        overlap = trials.on_baseline[:, smooth] @ self.axes[smooth]
        return overlap + trials.on_baseline[:, parts] @ self.axes[parts] if self.parts else overlap

    def amplitudes(self, shares: Floats) -> Floats:
        """(shape): the baselines' best fits, summed with these shares."""
        return self.axes @ (shares @ self.posterior * self.score)


def baselines_outside(spectra: Sequence[Difference], windows: Sequence[Window]) -> "Baselines":
    """The posterior of the baseline that one band's spectra share, from outside the windows."""
    return Baselines(Likelihood(spectra, windows)).with_parts()


class Baselines:
    """P(h | d) of the baselines that a likelihood's spectra share.

    At first h is every smooth baseline, and none. `with_parts` adds each of these with one part,
    with two, and so on. Spectra that do not learn a baseline have only none.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.band = likelihood, likelihood.band
        self._learns = any(member.spectrum.learns_baseline for member in likelihood.members)
        self._terms = _terms_needed(likelihood) if self._learns else 1
        self._ln_priors = prior.ln_priors([member.spectrum for member in likelihood.members])
        self._parts: list[BaselinePart] = []
        self._all_sizes: list[_Family] = []
        self._families: list[_Family] = []  # without the sizes that are far too large
        self._extend()

    def with_parts(self) -> "Baselines":
        """In place: parts are added, the likeliest first, while any has fair odds."""
        while self._next_part:
            self._parts.append(self._next_part)
            self._extend()
        return self

    def shapes(self, spectrum: Difference) -> Floats:
        """(channel, shape): the smooth ones, and then those of the parts."""
        shapes = prior.smooth_shapes(self.band.across(spectrum.frequency), self._terms)
        if self._parts:
            shapes = np.hstack([shapes, *(part.shapes(spectrum) for part in self._parts)])
        return shapes if spectrum.learns_baseline else 0 * shapes

    def mean(self, spectrum: Difference) -> Floats:
        """The baseline in K, averaged over all."""
        return self.shapes(spectrum) @ self._amplitudes

    def given_each(self, trials: Trials) -> tuple[Floats, Floats]:
        """(h, trial): g^T C_h^-1 d and g^T C_h^-1 g, where C_h includes the baseline h."""
        return _given_each(self._families, trials)

    def chance_of(self, weights: Shapes) -> float:
        """The probability that noise, drift and baseline give so large a sum of masked channels."""
        trial, variance = self.likelihood.predicted_sum(weights, self.shapes)
        chance = 0.0
        for family in self._all_sizes:
            overlap = family.overlap(trial)[0]
            residual = trial.score[0] - family.posterior @ (family.score * overlap)
            tail = erfc(np.abs(residual) / np.sqrt(2 * (variance + family.posterior @ overlap**2)))
            chance += np.exp(family.ln_weight - self._ln_total) @ tail
        return float(chance)

    def stiffest(self, terms: int) -> int:
        """The likeliest h of those with no more smooth terms than this, and no parts."""
        stiff = np.concatenate(
            [[f.terms <= terms and not f.parts] * len(f.posterior) for f in self._families]
        )
        return int(np.where(stiff, self.ln_probability, -np.inf).argmax())

    def taken_between(self, trials: Trials) -> Floats:
        """(h, trial, trial): what drift and baseline take from g^T D^-1 g to leave g^T C_h^-1 g."""
        overlaps = ((family.overlap(trials), family.posterior) for family in self._families)
        taken = [overlap * posterior[:, None] @ overlap.T for overlap, posterior in overlaps]
        return np.concatenate(taken) + trials.on_modes @ trials.on_modes.T

    def modes(self, spectrum: Difference) -> Floats:
        """(channel, mode) in K: one Gaussian prior that stands for all h, and for their spread.

        For each shape, ln(1 + its power over the noise) is the mean of the baselines'.
        """
        power = np.expm1(
            sum(
                probability @ np.log1p(self._padded(family.variances) * self._information)
                for family, probability in self._probabilities()
            )
        )
        used = np.flatnonzero(power > NEGLIGIBLE)
        return self.shapes(spectrum)[:, used] * np.sqrt(power[used] / self._information[used])

    def sure_parts(self) -> list[BaselinePart]:
        """The parts that are likelier than not. There are none unless a baseline is sure."""
        each = [(family, probability.sum()) for family, probability in self._probabilities()]
        if sum(p for family, p in each if family.terms or family.parts) < SURE:
            return []
        likely = [
            part
            for number, part in enumerate(self._parts)
            if sum(p for family, p in each if family.parts > number) > 0.5
        ]
        if not likely or sum(p for family, p in each if family.terms) > 0.5:
            likely.append(BaselinePart("smooth", self.shapes))
        return likely

    def _probabilities(self) -> Iterator[tuple[_Family, Floats]]:
        return ((family, np.exp(family.ln_weight - self._ln_total)) for family in self._families)

    def _padded(self, by_shape: Floats) -> Floats:
        """With zeros for the shapes of later parts."""
        padded = np.zeros((*by_shape.shape[:-1], len(self._information)))
        padded[..., : by_shape.shape[-1]] = by_shape
        return padded

    def _extend(self) -> None:
        information, score = self.likelihood.normal_equations(self.shapes)
        self._information = information.diagonal().clip(0)
        newest = _families(information, score, self._terms, self._parts, self._ln_priors)
        self._all_sizes += newest
        self._families += (newest := [family.likely() for family in newest])
        ln_weight = np.concatenate([family.ln_weight for family in self._families])
        self._ln_total = float(logsumexp(ln_weight))
        self.ln_probability: Floats = ln_weight - self._ln_total
        fits = [self._padded(family.amplitudes(p)) for family, p in self._probabilities()]
        self._amplitudes = np.sum(fits, axis=0)
        self._next_part, self.ln_odds_of_part = self._likeliest_part(newest)

    def _likeliest_part(self, families: Sequence[_Family]) -> tuple[BaselinePart | None, float]:
        """The next part, at its best size, and its ln odds. None if those are poor."""
        members = self.likelihood.members
        if not self._learns or len(self._parts) == MAX_PARTS:
            return None, -np.inf
        candidates = [prior.wave(self.band, turns) for turns in self._likely_turns(families)]
        candidates += prior.like_off(members[0].spectrum) if len(members) == 1 else []
        if not candidates:
            return None, -np.inf

        def tried(spectrum: Difference) -> Floats:
            shapes = np.hstack([part.shapes(spectrum) for part in candidates])
            return shapes * spectrum.learns_baseline

        score, information = _given_each(families, self.likelihood.trials(tried, self.shapes))
        ln_probability = np.concatenate([f.ln_weight for f in families]) - self._ln_total
        best: tuple[BaselinePart | None, float] = None, np.log(MIN_ODDS)
        start = 0
        for candidate in candidates:
            columns, start = slice(start, start + candidate.count), start + candidate.count
            ln_odds, variances = candidate.fitted(score[:, columns], information[:, columns])
            ln_odds += ln_probability
            if (total := float(logsumexp(ln_odds))) > best[1]:
                best = candidate.scaled(variances[ln_odds.argmax()]), total
        return best if best[0] else (None, -np.inf)

    def _likely_turns(self, families: Sequence[_Family]) -> list[float]:
        """Turns across the band at the periodogram's peak, after each octave's best baseline.

        A flexible baseline hides a slow wave, and a stiff one leaves more than a fast wave.
        """
        cells = min(CELLS, self.band.channels)
        turns = fft.rfftfreq(OVERSAMPLING * cells, 1 / cells)
        wanted = (turns >= prior.SLOWEST_WAVE) & (turns <= prior.fastest_wave(self.band))
        fits, best_so_far = {}, -np.inf
        for family in families:
            if (best := family.ln_weight.max()) > best_so_far:
                best_so_far, shares = best, np.exp(family.ln_weight - best)
                fits[family.terms.bit_length()] = family.amplitudes(shares / shares.sum())
        if not wanted.any():
            return []

        def residuals(member: WeightedSpectrum) -> Floats:
            return member.residual(self.shapes(member.spectrum) @ np.column_stack([*fits.values()]))

        terms = fft.rfft(self.likelihood.in_cells(residuals, cells).T, OVERSAMPLING * cells)
        return list(np.unique(turns[wanted][np.abs(terms[:, wanted]).argmax(axis=1)]))


def _families(
    information: Floats,
    score: Floats,
    terms: int,
    parts: list[BaselinePart],
    ln_priors: tuple[float, float],
) -> list[_Family]:
    """No smooth baseline, and one of every roughness, each beside all of these parts."""
    smooth = len(score) - sum(part.count for part in parts)
    # Marginalise over the parts first. `part_amplitudes` is their best fit to each smooth shape.
    root, ln_volume = inverse_root(information[smooth:, smooth:])
    of_parts = np.vstack([np.zeros((smooth, len(root))), root])
    on_parts = of_parts.T @ information[:, :smooth]
    part_amplitudes = -root @ on_parts
    smooth_information = information[:smooth, :smooth] - on_parts.T @ on_parts
    ln_parts = sum(part.ln_prior for part in parts) - ln_volume / 2

    def family(used: slice, variance: Floats, ln_prior: float) -> _Family:
        scale = np.sqrt(variance)
        power, rotation = np.linalg.eigh(smooth_information[used, used] * scale * scale[:, None])
        axes = np.hstack([np.zeros((len(score), len(scale))), of_parts])
        axes[used, : len(scale)] = rotation = rotation * scale[:, None]
        axes[smooth:, : len(scale)] = part_amplitudes[:, used] @ rotation
        # An axis that rounding has left without power would fit its score for nothing.
        floor = ROUNDING * information.diagonal()[used].clip(0) @ variance
        axis_score, power = score @ axes, power.clip(0) + floor
        sizes = (prior.POWERS / power[-1] if power.any() else np.zeros(1))[:, None]
        posterior = np.hstack([sizes / (1 + sizes * power), np.ones((len(sizes), len(root)))])
        ln_likelihood = (posterior @ axis_score**2 - np.log1p(sizes * power).sum(axis=1)) / 2
        variances = np.zeros((len(sizes), len(score)))
        variances[:, used], variances[:, smooth:] = sizes * variance, 1
        ln_weight = ln_likelihood + ln_prior + ln_parts
        return _Family(axes, posterior, axis_score, ln_weight, variances, used, smooth, len(parts))

    return [family(slice(0, 0), np.zeros(0), ln_priors[0])] + [
        family(*roughness.variances(terms), ln_priors[1])
        for roughness in prior.ROUGHNESSES
        if smooth and (roughness.terms < 2 * terms or roughness.slope)
    ]


def _given_each(families: Sequence[_Family], trials: Trials) -> tuple[Floats, Floats]:
    ends = np.cumsum([0, *(len(family.posterior) for family in families)])
    score, information = np.empty((2, ends[-1], len(trials.score)))
    for family, start, end in zip(families, ends, ends[1:], strict=False):
        overlap = family.overlap(trials).T
        np.matmul(family.posterior * family.score, overlap, out=score[start:end])
        np.matmul(family.posterior, overlap**2, out=information[start:end])
    np.subtract(trials.score, score, out=score)
    np.subtract(trials.information, information, out=information)
    return score, np.maximum(information, trials.min_information, out=information)


def _terms_needed(likelihood: Likelihood) -> int:
    """How many smooth terms to try: an octave beyond the last that explains more than noise.

    A polynomial follows about as many turns as the cosines up to its order do.
    """
    band = likelihood.band
    max_terms = min(prior.MAX_TERMS, max(len(member.weight) for member in likelihood.members) // 2)
    if max_terms <= MIN_TERMS:
        return max(max_terms, 1)

    def summed(member: WeightedSpectrum) -> Floats:
        moment = member.weight * band.across(member.frequency)
        return np.column_stack([member.weight, moment, member.score])

    weight, moment, score = likelihood.in_cells(summed, min(CELLS // 2, band.channels)).T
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
