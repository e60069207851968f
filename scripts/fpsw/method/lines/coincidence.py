"""The chance that lines agree on a redshift by accident, from trials with the lines moved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Floats, Window

MATCH_SIGMA = 3.0
TRIALS = 2000
CLUSTER = 500 / C_KM_S  # nearer lines may be parts of one, so their nearness is no evidence


@dataclass(frozen=True)
class Reading:
    """One name for the anchor, which is the line that stays where it is."""

    redshift: float
    odds: float
    places: Floats  # ln(frequency) of the other transitions that it puts in the bands
    gains: Floats  # in odds from a line at each, per unit of its probability density


class Trials:
    """`moved` has each other line's ln(frequency), and the scatter of that about the anchor's."""

    def __init__(
        self,
        readings: Sequence[Reading],
        anchor: float,
        moved: Sequence[tuple[float, float]],
        bands: Sequence[Window],
    ) -> None:
        self._redshifts = np.array([reading.redshift for reading in readings])
        places = np.concatenate([reading.places for reading in readings])
        order = np.argsort(places)
        self._places = places[order]
        self._gains = np.concatenate([reading.gains for reading in readings])[order]
        self._owner = np.repeat(range(len(readings)), [len(own.places) for own in readings])[order]

        evidence = np.zeros((1 + TRIALS, len(readings)))  # the first row is of the real lines
        rng, placed = np.random.default_rng(0), [np.full(1 + TRIALS, anchor)]
        for real, sigma in moved:
            nearest = min(placed, key=lambda own: abs(own[0] - real))
            if (apart := abs(nearest[0] - real)) < CLUSTER:
                drawn = nearest[1:] + rng.uniform(-2 * apart, 2 * apart, TRIALS)
            else:
                drawn = _anywhere(bands, rng)
            placed.append(np.append(real, drawn))
            evidence += self._evidence(placed[-1], sigma)
        odds = np.log([reading.odds for reading in readings])
        scores = np.where(evidence > 0, evidence + odds, -np.inf)
        self._real, self._best = scores[0], scores[1:].max(axis=1)

    def chance(self, redshift: float) -> float:
        """That some reading would do as well as the one at `redshift` does."""
        real = self._real[np.abs(self._redshifts - redshift).argmin()]
        return float((1 + np.sum(self._best >= real)) / (1 + TRIALS))

    def _evidence(self, places: Floats, sigma: float) -> Floats:
        """(trial, reading): the logarithm of the gain from a line at `places`, or 0."""
        first, last = np.searchsorted(self._places, places + MATCH_SIGMA * sigma * np.c_[[-1, 1]])
        counts = last - first
        trials = np.repeat(np.arange(len(places)), counts)
        near = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        pulls = (places[trials] - self._places[near]) / sigma
        gains = np.log(self._gains[near] / np.sqrt(2 * np.pi) / sigma) - pulls**2 / 2
        evidence = np.zeros((len(places), len(self._redshifts)))
        np.maximum.at(evidence, (trials, self._owner[near]), gains)
        return evidence


def _anywhere(bands: Sequence[Window], rng: np.random.Generator) -> Floats:
    low, high = np.log(bands).T
    which = rng.choice(len(low), TRIALS, p=(high - low) / (high - low).sum())
    return rng.uniform(low[which], high[which])
