"""What detected lines may be, one by one and together. See docs/how-to/lines.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fpsw.arrays import C_KM_S, Floats, Ints, Window
from fpsw.method.lines.coincidence import MATCH_SIGMA, Hypothesis, RandomLines
from fpsw.method.numerics.statistics import weighted_mean
from fpsw.method.numerics.windows import inside, to_ghz
from fpsw.rest_frequencies import GALACTIC, LOCAL, Transition

MAX_CANDIDATES = 8
MAX_ANCHORS = 6  # the strongest lines, whose candidates are tried on the rest
MAX_MOVED = 12  # lines that are tried at random places
MAX_REDSHIFT = 10.0
OFFSET_PER_FWHM = 0.1  # the rms by which the centres of one source's lines differ
UNRELATED = 0.02  # the prominence of a line that the list lacks, or of another source's
MISSING = 0.2  # the odds that a prominent line in the bands goes unseen
INVERTED = 0.1  # and that the strongest line is a minor one, or has no name


@dataclass(frozen=True)
class ObservedLine:
    ghz: float
    error_ghz: float
    fwhm_km_s: float
    flux: float
    known: Transition | None = None  # if the user or a setting has named it

    @property
    def snr(self) -> float:
        return to_ghz(self.fwhm_km_s, self.ghz) / self.error_ghz

    @property
    def scatter(self) -> float:
        """The sigma of ln(frequency), about where the source's redshift puts the line."""
        return float(np.hypot(self.error_ghz / self.ghz, OFFSET_PER_FWHM * self.fwhm_km_s / C_KM_S))


@dataclass(frozen=True)
class Solution:
    names: dict[int, Transition]  # by the index of the line
    redshift: float
    error: float
    odds: float  # against other solutions
    chance: float = 1.0  # that random lines agree as well


class Identifier:
    """Names lines from the `listed` transitions. `bands` were searched, in the lines' frame."""

    def __init__(self, listed: Sequence[Transition], bands: Sequence[Window]) -> None:
        self.listed, self.bands = listed, bands
        self._ghz, self._prominence, self._reach = (
            np.array([getattr(line, key) for line in listed], float)
            for key in ("ghz", "prominence", "reach")
        )
        self._coverage = float(sum(np.log(high / low) for low, high in bands))

    def candidates(
        self, line: ObservedLine, near: float | None = None
    ) -> list[tuple[Transition, float]]:
        """Transitions and redshifts, the likeliest first, but those near `near` before all."""
        indices, redshifts, odds = self._possible(line)
        agrees = np.zeros(len(indices), bool)
        if near is not None:
            reach = max(MATCH_SIGMA * line.scatter, line.fwhm_km_s / C_KM_S)
            agrees = np.abs(np.log1p(redshifts) - np.log1p(near)) < reach
        order = np.lexsort((redshifts, -odds, ~agrees))[:MAX_CANDIDATES]
        return [(self.listed[indices[i]], float(redshifts[i])) for i in order]

    def solutions(self, lines: Sequence[ObservedLine]) -> list[Solution]:
        """Redshifts on which two or more lines agree, the likeliest first."""
        if len(lines) < 2:
            return []
        known = [i for i, line in enumerate(lines) if line.known]
        anchors = sorted(known or range(len(lines)), key=lambda i: -lines[i].snr)[:MAX_ANCHORS]
        tried = [
            (solution, anchor)
            for anchor in anchors
            for name in self._names(lines[anchor])
            if (solution := self._solution(lines, anchor, name))
        ]
        distinct: list[Solution] = []
        trials = cache(partial(self._trials, lines))
        for solution, anchor in sorted(tried, key=lambda pair: -pair[0].odds):
            reach = 2 * MATCH_SIGMA * lines[anchor].scatter
            shift = 1 + solution.redshift
            if all(abs(np.log(shift / (1 + other.redshift))) > reach for other in distinct):
                chance = 0.0
                if not all(lines[index].known for index in solution.names):
                    redshift = solution.names[anchor].ghz / lines[anchor].ghz - 1
                    # Trials hold only the pairs that the anchor is in.
                    chance = trials(anchor).chance(redshift) * (1 if known else len(lines) / 2)
                distinct.append(replace(solution, chance=min(chance, 1.0)))
            if len(distinct) == MAX_CANDIDATES:
                break
        return distinct

    def _possible(self, line: ObservedLine) -> tuple[Ints, Floats, Floats]:
        """The transitions that it can be, the redshift of each, and its odds."""
        redshifts = self._ghz / line.ghz - 1
        possible = (redshifts > -2 * GALACTIC) & (redshifts < np.minimum(self._reach, MAX_REDSHIFT))
        indices = np.flatnonzero(possible)
        redshifts = redshifts[indices]
        return indices, redshifts, self._prominence[indices] * _prior(redshifts, line.fwhm_km_s)

    def _names(self, line: ObservedLine) -> list[Transition]:
        return [line.known] if line.known else [self.listed[i] for i in self._possible(line)[0]]

    def _falling_in(self, windows: Sequence[Window], redshift: float) -> Ints:
        return np.flatnonzero(
            inside(self._ghz / (1 + redshift), windows) & (redshift < self._reach)
        )

    def _solution(
        self, lines: Sequence[ObservedLine], anchor: int, name: Transition
    ) -> Solution | None:
        first = lines[anchor]
        redshift = name.ghz / first.ghz - 1
        expected = [self.listed[i] for i in self._falling_in(self.bands, redshift)]
        names = {anchor: name}
        odds = name.prominence * float(_prior(np.array(redshift), first.fwhm_km_s))
        for index in sorted(set(range(len(lines))) - {anchor}, key=lambda i: -lines[i].snr):
            line, matches = lines[index], []
            for other in [line.known] if line.known else expected:
                sigma = _sigma(first, line, name, other)
                pull = np.log(other.ghz / line.ghz / (1 + redshift)) / sigma
                if abs(pull) < MATCH_SIGMA and not any(_same(other, n) for n in names.values()):
                    density = np.exp(-(pull**2) / 2) / (np.sqrt(2 * np.pi) * sigma)
                    matches.append((other.prominence * density * self._coverage, other))
            if matches:
                gain, names[index] = max(matches, key=lambda match: match[0])
                odds *= max(gain / UNRELATED, 1.0)
        if len(names) < 2:
            return None
        odds *= _plausibility(lines, names, expected, redshift)
        return Solution(names, *_mean_redshift(lines, names), odds)

    def _trials(self, lines: Sequence[ObservedLine], anchor: int) -> RandomLines:
        first = lines[anchor]
        if first.known:
            rests: Floats = np.array([first.known.ghz])
            redshifts: Floats = rests / first.ghz - 1
            odds: Floats = np.ones(1)
        else:
            indices, redshifts, odds = self._possible(first)
            rests = self._ghz[indices]
        hypotheses = []
        for rest, redshift, weight in zip(rests, redshifts.tolist(), odds.tolist(), strict=True):
            others = self._falling_in(self.bands, redshift)
            others = others[np.abs(self._ghz[others] / rest - 1) * C_KM_S > 1]
            places = np.log(self._ghz[others] / (1 + redshift))
            gains = self._prominence[others] * self._coverage / UNRELATED
            hypotheses.append(Hypothesis(redshift, weight, places, gains))
        free = [i for i, line in enumerate(lines) if i != anchor and not line.known]
        free = sorted(free, key=lambda i: -lines[i].snr)[:MAX_MOVED]
        moved = [(np.log(lines[i].ghz), _sigma(first, lines[i])) for i in free]
        return RandomLines(hypotheses, np.log(first.ghz), moved, self.bands)


def _prior(redshift: Floats, fwhm_km_s: float) -> Floats:
    """How common sources are, per ln(1 + z): as many in the Galaxy, within z = 0.1, and beyond."""
    narrow = 1 / (1 + (fwhm_km_s / 60) ** 4)  # Galactic lines are, and few others
    galactic = (np.abs(redshift) < GALACTIC) / (2 * GALACTIC)
    nearby = np.where(redshift < 0.1, 0.3 / (np.abs(redshift) + LOCAL), 0.0)
    distant = 0.5 / (1 + (redshift.clip(0) / 5) ** 4)
    return narrow * galactic + (1.05 - narrow) * (nearby + distant)


def _same(one: Transition, other: Transition) -> bool:
    """A file may give a listed line a slightly different frequency."""
    return one.ghz == other.ghz or one.name == other.name


def _sigma(one: ObservedLine, other: ObservedLine, *names: Transition) -> float:
    """Of the difference in ln(frequency) between two lines of one source."""
    return float(np.hypot(np.hypot(one.scatter, other.scatter), sum(map(_lopsided, names))))


def _lopsided(name: Transition) -> float:
    """In ln(frequency): an unfitted multiplet is seen between its strongest part and its mean."""
    rests, shares = np.array(name.components).T
    return float(np.ptp([name.ghz, rests @ shares, rests[shares.argmax()]])) / name.ghz


def _plausibility(
    lines: Sequence[ObservedLine],
    names: dict[int, Transition],
    expected: list[Transition],
    redshift: float,
) -> float:
    """A factor on the odds, for prominent lines that are missing or outshone by minor ones."""
    bright = max(name.prominence for name in names.values()) / 2
    odds = 1.0
    for line in (line for line in expected if line.prominence >= bright):
        km_s = [abs(np.log(line.ghz / (1 + redshift) / seen.ghz)) * C_KM_S for seen in lines]
        if all(offset > seen.fwhm_km_s for offset, seen in zip(km_s, lines, strict=True)):
            odds *= MISSING
    strongest = names.get(int(np.argmax([abs(line.flux) for line in lines])))
    return odds * (1.0 if strongest and strongest.prominence >= bright / 2 else INVERTED)


def _mean_redshift(
    lines: Sequence[ObservedLine], names: dict[int, Transition]
) -> tuple[float, float]:
    """The redshift and its error, which grows where the lines scatter by more than theirs."""
    shifts = np.array([name.ghz / lines[i].ghz for i, name in names.items()])
    errors = shifts * [lines[i].error_ghz / lines[i].ghz for i in names]
    lopsided = list(map(_lopsided, names.values()))
    mean, error, chi2 = weighted_mean(shifts, errors**2 + (shifts * lopsided) ** 2)
    return mean - 1, error * max(chi2 / (len(shifts) - 1), 1.0) ** 0.5
