"""The evidence for an explanation, summed over the ladder, and the false alarm of a line in it.

On the rung h, and beside the other terms, a line's profile g has an amplitude of variance
v = 1 / g^T C_h^-1 g, and the S/N z = g^T C_h^-1 d sqrt(v). The chance p that noise and baseline
give so high an S/N is a mean over the rungs, as they stand where that amplitude is free:

    p = sum of Z_h sqrt(v) exp(z^2 / 2) erfc(|z| / sqrt 2) / sum of Z_h sqrt(v) exp(z^2 / 2).

With the prior P of all the profiles that the data cannot tell from g, P / p is the inverse of a
harmonic mean p-value (Wilson 2019, PNAS 116, 1195): a blank spectrum has p / P lines as good.
"""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from fpsw.arrays import Floats, Ints
from fpsw.method.model.fit import Fit
from fpsw.method.model.terms import own_prior
from fpsw.method.numerics.lowrank import logsumexp

SURE = 0.99  # the probability at which a baseline is said to be there
MAX_ELEMENTS, MIN_RUNGS = 200_000, 24  # of all rungs' matrices together; these bound the time
NEGLIGIBLE = 40.0  # in ln evidence; more than any one term costs


class Explanation:
    """The terms of a fit, where they lie, beside every rung."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.ladder, linear = fit, fit.model.ladder, fit.linear
        self._owner = np.nonzero(fit.is_shape)[0]
        self.rungs = _rungs_to_weigh(fit)
        score, information = self.ladder.beside_each(fit.trials[linear], self.rungs)
        size, sizes = len(linear), fit.sizes[linear]
        # With the score as a last row, Cholesky's factor has what each column adds to those before.
        bordered = np.empty((len(score), size + 1, size + 1))
        self._precision = bordered[:, :size, :size]
        np.multiply(information, sizes * sizes[:, None], out=self._precision)
        self._precision += np.diag(1 + fit.floor[linear] * sizes**2)
        bordered[:, size, :size] = bordered[:, :size, size] = self._score = score * sizes
        bordered[:, size, size] = 1e300
        lower = np.linalg.cholesky(bordered)
        gains = lower[:, size, :size] ** 2 / 2 - np.log(lower.diagonal(0, 1, 2)[:, :size])
        steps = np.column_stack(
            [self.ladder.ln_weight[self.rungs], self._by_term(gains) + fit.ln_odds]
        )
        self._ln_weights = steps.cumsum(axis=1)  # (h, how many of the terms)
        self.ln_evidence = float(logsumexp(self._ln_weights[:, -1]))
        self.ln_probability: Floats = self._ln_weights[:, -1] - self.ln_evidence

    def likeliest(self, freedom: float = np.inf) -> int:
        """The likeliest rung, of those with no more shapes than this."""
        allowed = self.ladder.freedom[self.rungs] <= freedom
        return int(self.rungs[np.where(allowed, self.ln_probability, -np.inf).argmax()])

    @property
    def has_baseline(self) -> bool:
        """Whether that is sure: with no smooth one and no parts, the evidence would be far less."""
        bare = self.fit.only(self.fit.components).on(self.ladder.rung(0))
        return bool(bare.ln_evidence - self.ln_evidence < np.log(1 - SURE))

    def worth_keeping(self) -> tuple[Ints, int, float]:
        """The terms without the last few, or else without the one, whose removal most raises the
        evidence; with the rung that is then the likeliest, and that evidence."""
        totals = logsumexp(self._ln_weights)
        if (count := int(totals.argmax())) < len(self.fit.terms) or not count:
            rung = int(self.rungs[self._ln_weights[:, count].argmax()])
            return np.arange(count), rung, float(totals[count])
        rows = np.flatnonzero(self.ln_probability > -NEGLIGIBLE)
        covariance = np.linalg.inv(self._precision[rows])
        mean, variance = np.matvec(covariance, self._score[rows]), covariance.diagonal(0, 1, 2)
        gains = self._by_term((mean**2 / variance + np.log(variance)) / 2) + self.fit.ln_odds
        gains += self.fit.costs - self.fit.savings
        without = self._ln_weights[rows, -1:] - gains
        totals = logsumexp(without)
        if totals[worst := int(totals.argmax())] <= self.ln_evidence:
            return np.arange(count), self.likeliest(), self.ln_evidence
        rung = int(self.rungs[rows[without[:, worst].argmax()]])
        return np.delete(np.arange(count), worst), rung, float(totals[worst])

    def judged(self, line: Ints) -> tuple[float, float]:
        """The S/N and the false-alarm probability of the line that these components make."""
        fit, best = self.fit, self.ln_probability.argmax()
        columns = np.flatnonzero(np.isin(self._owner, line))
        precision = np.linalg.inv(self._covariance[:, columns[:, None], columns])
        mean = self.means[:, columns]
        score, ln_volume = np.matvec(precision, mean), np.linalg.slogdet(precision)[1] / 2
        ln_without = self._ln_weights[:, -1] - np.vecdot(mean, score) / 2 + ln_volume

        profile = mean[best] / np.linalg.norm(mean[best]).clip(1e-100)
        information = (precision @ profile @ profile - 1).clip(1e-9)
        lead = int((profile**2 * precision[best].diagonal()).argmax())
        square = (score @ profile) ** 2 / information
        ln_weight = ln_without + (square - np.log(information)) / 2
        snr = np.sqrt(square / fit.noise[line[lead]])
        ln_chance = logsumexp(ln_weight + np.log(2) + log_ndtr(-snr)) - logsumexp(ln_weight)

        amplitudes, whole = fit.ln_volumes
        ln_profiles = (amplitudes - whole)[line].sum() + self._ln_prior(line, lead)
        ln_profiles -= ln_volume[best] - np.log1p(information[best]) / 2  # the other amplitudes
        count = np.exp(min(ln_chance - ln_profiles, NEGLIGIBLE))
        return float(np.sign(profile[lead]) * snr[best]), float(-np.expm1(-count))

    @cached_property
    def means(self) -> Floats:
        """(h, shape): the amplitudes over their sizes."""
        return np.matvec(self._covariance, self._score)

    @cached_property
    def _covariance(self) -> Floats:
        return np.linalg.inv(self._precision)

    def _ln_prior(self, line: Ints, lead: int) -> float:
        """The first component is any of all that are tried, and the others belong to it."""
        fit, prior = self.fit, self.fit.model.lines
        order = fit.components.searchsorted([line[lead], *np.delete(line, lead)])
        gaussians = fit.gaussians[:, order]
        ln_odds = prior.ln_odds(gaussians, np.tril(prior.beside(gaussians, gaussians), -1))
        ln_kinds = sum(own_prior(fit.terms[i], ()) for i in line)
        ln_first = prior.ln_share(*gaussians[1:, :1])[0]
        return float(ln_first + ln_odds[1:].sum() + ln_kinds)

    def _by_term(self, by_shape: Floats) -> Floats:
        return by_shape @ (self._owner[:, None] == np.arange(len(self.fit.terms)))


def _rungs_to_weigh(fit: Fit) -> Ints:
    """All, unless the terms are many: then none, and the likeliest with the terms and without."""
    ladder, most = fit.model.ladder, max(MAX_ELEMENTS // (1 + len(fit.linear)) ** 2, MIN_RUNGS)
    if len(ladder.ln_weight) <= most:
        return np.arange(len(ladder.ln_weight))
    beside, alone = ladder.ln_weight_beside(fit.explained), ladder.ln_weight
    likeliest = [np.argsort(-beside)[: 3 * most // 4], np.argsort(-alone)[: most // 4]]
    return np.unique(np.concatenate([[0, fit.rung.number], *likeliest]))
