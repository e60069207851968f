"""The chance that lines agree on a redshift by accident, from trials with the lines shuffled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Floats, Window

MATCH_SIGMA = 3.0
TRIALS = 2000
CLUSTER = 500 / C_KM_S  # nearer lines may be parts of one, so their nearness is no evidence


@dataclass(frozen=True)
class Hypothesis:
    """One identification of the anchor, which is the line that is not shuffled."""

    redshift: float
    odds: float
    places: Floats  # ln(frequency) of the other transitions that it puts in the bands
    gains: Floats  # in odds from a line at each, per unit of its probability density


class RandomLines:
    """Trials in which the lines lie at random in the `bands`.

    `anchor` is a ln(frequency). `moved` has each other line's, and its scatter about the anchor's.
    """

    def __init__(
        self,
        hypotheses: Sequence[Hypothesis],
        anchor: float,
        moved: Sequence[tuple[float, float]],
        bands: Sequence[Window],
    ) -> None:
        self._redshifts = np.array([hypothesis.redshift for hypothesis in hypotheses])
        places = np.concatenate([hypothesis.places for hypothesis in hypotheses])
        order, sizes = np.argsort(places), [len(hypothesis.places) for hypothesis in hypotheses]
        self._places = places[order]
        self._gains = np.concatenate([hypothesis.gains for hypothesis in hypotheses])[order]
        self._hypothesis = np.repeat(range(len(hypotheses)), sizes)[order]

        evidence = np.zeros((1 + TRIALS, len(hypotheses)))  # the first row is of the real lines
        rng, placed = np.random.default_rng(0), [np.full(1 + TRIALS, anchor)]
        for observed, sigma in moved:
            nearest = min(placed, key=lambda line: abs(line[0] - observed))
            if (apart := abs(nearest[0] - observed)) < CLUSTER:
                drawn = nearest[1:] + rng.uniform(-2 * apart, 2 * apart, TRIALS)
            else:
                drawn = _anywhere(bands, rng)
            placed.append(np.append(observed, drawn))
            evidence += self._evidence(placed[-1], sigma)
        odds = np.log([hypothesis.odds for hypothesis in hypotheses])
        scores = np.where(evidence > 0, evidence + odds, -np.inf)
        self._observed, self._best = scores[0], scores[1:].max(axis=1)

    def chance(self, redshift: float) -> float:
        """The probability that some hypothesis fits random lines as well as this one fits ours."""
        observed = self._observed[np.abs(self._redshifts - redshift).argmin()]
        return float((1 + np.sum(self._best >= observed)) / (1 + TRIALS))

    def _evidence(self, places: Floats, sigma: float) -> Floats:
        """(trial, hypothesis): the logarithm of the gain from a line at `places`, or 0."""
        first, last = np.searchsorted(self._places, places + MATCH_SIGMA * sigma * np.c_[[-1, 1]])
        counts = last - first
        trials = np.repeat(np.arange(len(places)), counts)
        near = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        pulls = (places[trials] - self._places[near]) / sigma
        gains = np.log(self._gains[near] / np.sqrt(2 * np.pi) / sigma) - pulls**2 / 2
        evidence = np.zeros((len(places), len(self._redshifts)))
        np.maximum.at(evidence, (trials, self._hypothesis[near]), gains)
        return evidence


def _anywhere(bands: Sequence[Window], rng: np.random.Generator) -> Floats:
    low, high = np.log(bands).T
    which = rng.choice(len(low), TRIALS, p=(high - low) / (high - low).sum())
    return rng.uniform(low[which], high[which])
