"""Some terms on one rung of the ladder: their amplitudes, their best places, and what each gains.

An amplitude's prior is a Gaussian of its own size, and a term may move by a cell. In those units,
with the information J and the score s of all columns, the amplitudes have the mean (1 + J)^-1 s.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.model.ladder import Ladder, Rung, Trials
from fpsw.method.model.line_prior import LinePrior
from fpsw.method.model.terms import COLUMNS, Component, Term, own_prior
from fpsw.method.numerics.lowrank import inverse_root, solve_ridge

MAX_STEPS, SETTLED = 6, 0.1  # of Gauss and Newton, and the gain in ln likelihood that ends them
ENOUGH = 0.02  # of the lag behind a rival: a smaller gain ends them too
# In cells, over the root of its S/N: how far a term may stand in for another. Its columns describe
# a move with an error that grows as its square.
STRAIGHT = 0.5
ALIKE = 1e-3  # terms that differ by less than this share of their power get no opposite amplitudes
LEAST_LEFT = 1e-10  # of a column's power, so that rounding makes nothing of what a baseline takes


@dataclass(frozen=True)
class Model:
    """All that the evidence rests on, but the terms."""

    ladder: Ladder
    lines: LinePrior
    widths: Floats  # GHz
    noise: Floats  # the variance of a sum of each width, over what the likelihood gives it

    def noise_at(self, fwhm: Floats) -> Floats:
        return np.interp(np.log(fwhm), np.log(self.widths), self.noise)


class Fit:
    """Arrays are by term, or (term, column)."""

    def __init__(
        self, model: Model, rung: Rung, terms: Sequence[Term], trials: Trials | None = None
    ) -> None:
        self.model, self.rung, self.terms = model, rung, list(terms)
        self.trials = trials = trials or model.ladder.trials(terms)
        shapes = np.array([term.shapes for term in terms], int)
        self.is_shape = np.arange(COLUMNS) < shapes[:, None]
        self.linear: Ints = np.flatnonzero(self.is_shape)
        self.components: Ints = np.flatnonzero([isinstance(term, Component) for term in terms])
        score, information = rung.beside(trials)
        self.floor = LEAST_LEFT * trials.energy + 1e-200
        information[np.diag_indices(len(score))] = information.diagonal().clip(0) + self.floor

        linear = np.ix_(self.linear, self.linear)
        error = information.diagonal()[self.linear] ** -0.5
        correlation = information[linear] * error * error[:, None]
        snr = solve_ridge(correlation / ALIKE, score[self.linear] * error / ALIKE)
        squares = self._by_column((snr**2).clip(1) * error**2).sum(axis=1, keepdims=True)
        self.sizes: Floats = np.sqrt(squares / np.where(self.is_shape, shapes[:, None], 1)).ravel()
        self.score = score * self.sizes
        self.information = information * self.sizes * self.sizes[:, None]
        root, self._ln_volume = inverse_root(self.information[linear])
        whitened = self.score[self.linear] @ root
        self._chi2 = float(whitened @ whitened)
        self.amplitudes = self._by_column(root @ whitened * self.sizes[self.linear])

    def on(self, rung: Rung, model: Model | None = None) -> "Fit":
        if rung.number == self.rung.number and not model:
            return self
        return Fit(model or self.model, rung, self.terms, self.trials)

    def only(self, kept: Ints) -> "Fit":
        trials = self.trials[columns_of(kept)]
        return Fit(self.model, self.rung, [self.terms[i] for i in kept], trials)

    def refined(self, rival: float = -np.inf) -> "Fit":
        """With every term moved to where it fits best. `rival` is another fit's ln evidence."""
        fit, share, band = self, 1.0, self.model.ladder.band
        for _ in range(MAX_STEPS):
            mean = fit.covariance @ fit.score
            gain = share * (mean @ fit.score - fit._chi2) / 2
            if gain < max(SETTLED, ENOUGH * (rival - fit.ln_evidence)):
                break
            amplitudes = (mean * fit.sizes).reshape(-1, COLUMNS)
            pulls = (mean**2 * fit.information.diagonal()).reshape(-1, COLUMNS) * ~fit.is_shape
            terms = [
                term.moved(amplitude, share, band) if pull > SETTLED else term
                for term, amplitude, pull in zip(fit.terms, amplitudes, pulls.sum(1), strict=True)
            ]
            moved = Fit(self.model, self.rung, terms)
            fit, share = (moved, min(2 * share, 1)) if moved._chi2 > fit._chi2 else (fit, share / 3)
        return fit

    def reshaped(self) -> "Fit":
        """With each component's edges as steep as explains most: from a Gaussian's to a box's."""
        channel, terms = self.model.ladder.band.channel, list(self.terms)
        twins = [
            (i, twin)
            for i, term in enumerate(terms)
            if isinstance(term, Component)
            for twin in term.reshaped(channel)
        ]
        if not twins:
            return self
        which, new = np.array([i for i, _ in twins]), [twin for _, twin in twins]
        score, information, shift = (own[:, 0] for own in self.beside(new))
        # What the twin adds, less what the term itself adds beside it.
        shift = shift[np.arange(len(new)), COLUMNS * which]
        mean = (self.covariance @ self.score)[COLUMNS * which] - shift * score / information
        variance = self.covariance.diagonal()[COLUMNS * which] + shift**2 / information
        gains = (score**2 / information - mean**2 / variance) / 2 / self.noise[which]
        gains += [own_prior(twin, ()) - own_prior(terms[i], ()) for i, twin in twins]
        for best in np.argsort(gains)[np.sort(gains) > SETTLED]:
            terms[which[best]] = new[best]
        if terms == self.terms:
            return self
        other = Fit(self.model, self.rung, terms).refined(self.ln_evidence)
        return other.reshaped() if other.ln_evidence > self.ln_evidence + SETTLED else self

    def beside(self, new: Sequence[Term]) -> tuple[Floats, Floats, Floats]:
        """The score and the information of each new column, where the terms may change to suit it.

        The third has one more axis: what a unit of it takes from each amplitude, over its size.
        """
        trials, old = self.model.ladder.trials([*self.terms, *new]), len(self.sizes)
        score, information = self.rung.beside(trials)
        link = information[old:, :old] * self.sizes
        shift = link @ self.covariance
        left = information.diagonal()[old:] - np.vecdot(shift, link)
        left = left.clip(0) + LEAST_LEFT * trials.energy[old:] + 1e-200
        shape = len(new), COLUMNS
        score = score[old:] - shift @ self.score
        return score.reshape(shape), left.reshape(shape), shift.reshape(*shape, old)

    def pruned(self, least: float) -> "Fit":
        """Without the terms that gain less than this, where the others may move to stand in."""
        snr = np.sqrt(self.information.diagonal()[::COLUMNS]).clip(1)
        sharpness = [t.detail / t.fwhm if isinstance(t, Component) else 1 for t in self.terms]
        reach = np.where(self.is_shape, 1, (STRAIGHT / np.sqrt(snr) * sharpness)[:, None]).ravel()
        root = inverse_root(self.information * reach * reach[:, None])[0]
        kept, covariance = np.arange(len(self.terms)), root @ root.T
        mean = covariance @ (self.score * reach)
        while len(kept):
            own = _own_blocks(covariance)
            pulled = np.linalg.solve(own, mean.reshape(-1, COLUMNS, 1))[..., 0]
            gains = np.vecdot(pulled, mean.reshape(-1, COLUMNS)) / 2 - self.savings[kept]
            if gains[worst := gains.argmin()] >= least:
                break
            gone = columns_of(np.array([worst]))
            rest = np.delete(np.arange(len(mean)), gone)
            link = covariance[np.ix_(rest, gone)]
            mean, kept = mean[rest] - link @ pulled[worst], np.delete(kept, worst)
            covariance = covariance[np.ix_(rest, rest)] - link @ np.linalg.solve(own[worst], link.T)
        return self if len(kept) == len(self.terms) else self.only(kept)

    @cached_property
    def covariance(self) -> Floats:
        root = inverse_root(self.information)[0]
        return root @ root.T

    @cached_property
    def gaussians(self) -> Floats:
        """The centre, FWHM and sign of each of the `components`."""
        places = [(t.centre, t.fwhm) for t in self.terms if isinstance(t, Component)]
        signs = np.where(self.amplitudes[self.components, 0] < 0, -1.0, 1.0)
        return np.vstack([np.reshape(places, (-1, 2)).T, signs])

    @cached_property
    def noise(self) -> Floats:
        return self.model.noise_at(np.array([term.fwhm for term in self.terms]))

    def ln_priors(self, first_alone: bool) -> Floats:
        """A component may belong to the line of any other, or only of one that comes before it."""
        ln_priors = np.array([own_prior(term, self.terms) for term in self.terms], float)
        beside = self.model.lines.beside(self.gaussians, self.gaussians)
        beside = np.tril(beside, -1) + (0 if first_alone else np.triu(beside, 1))
        ln_priors[self.components] += self.model.lines.ln_odds(self.gaussians, beside)
        return ln_priors

    @cached_property
    def ln_volumes(self) -> tuple[Floats, Floats]:
        """By how much the data narrow each term's prior: in its amplitudes, and in all."""
        own = _own_blocks(self.information) / self.noise[:, None, None]
        shapes = own * (self.is_shape[:, None] & self.is_shape[:, :, None])
        amplitudes, whole = np.log(np.linalg.eigvalsh([shapes, own]).clip(1)).sum(axis=2) / 2
        return amplitudes, whole

    @cached_property
    def costs(self) -> Floats:
        """What half of each term's gain in chi-square must exceed, beside those before it."""
        return self.noise * (self.ln_volumes[1] - self.ln_priors(first_alone=True))

    @cached_property
    def savings(self) -> Floats:
        """The same beside all others, which is what its removal saves."""
        return self.noise * (self.ln_volumes[1] - self.ln_priors(first_alone=False))

    @cached_property
    def ln_odds(self) -> Floats:
        """What each term adds to the evidence, beside the likelihood of its amplitudes."""
        own = np.log1p(self.information.diagonal().reshape(-1, COLUMNS) * self.is_shape)
        return own.sum(axis=1) / 2 - self.costs

    @property
    def ln_evidence(self) -> float:
        return self.rung.ln_weight + (self._chi2 - self._ln_volume) / 2 + float(self.ln_odds.sum())

    @property
    def explained(self) -> Floats:
        """(smooth shape): how much of its score the terms account for."""
        return self.amplitudes.ravel() @ self.trials.on_smooth

    @cached_property
    def residuals(self) -> list[Floats]:
        """For each member, C^-1 times what the terms and the baseline leave of it."""
        smooth = self.rung.amplitudes - self.rung.root @ (self.explained @ self.rung.root)
        return self.model.ladder.residuals(self.terms, self.amplitudes, smooth)

    def _by_column(self, of_shapes: Floats) -> Floats:
        table = np.zeros(self.is_shape.shape)
        table[self.is_shape] = of_shapes
        return table


def columns_of(terms: Ints) -> Ints:
    return (COLUMNS * terms[:, None] + np.arange(COLUMNS)).ravel()


def _own_blocks(matrix: Floats) -> Floats:
    """(term, column, column)."""
    each = np.arange(len(matrix) // COLUMNS)
    return matrix.reshape(len(each), COLUMNS, len(each), COLUMNS)[each, :, each]
