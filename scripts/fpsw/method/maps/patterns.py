"""Measure the patterns that faults leave in each dump less the others' sky.

A fault leaves a pattern in a dump less the others' sky: the sky itself for a wrong gain, its slope
along the track for a lag, and a constant for interference. Each row measures each pattern, with an
error that has the noise and what the others cannot tell of a sharp sky.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.maps.others import NOISE_RANGE, Others, sky_of_others
from fpsw.method.maps.parts import LEAST_GAIN, LEAST_ROW_ERROR, BadRow, Measured, sigmas
from fpsw.method.maps.range_sums import RangeSums
from fpsw.method.numerics.statistics import robust_sigmas, weighted_mean
from fpsw.method.prepare.schedule import run_numbers, run_starts

STRETCH = 3.0  # beams of a row, that are also compared by themselves
WORST_IN_SIGMAS = 3.0  # the sharpest sky is taken to be so rare
ONE_SIDED = 0.5  # of what the others miss of a sharp sky, that can pass for a shift
CLEAR = 2.5  # sigmas from which the others' sky is a pattern to fit


class Compared:
    """Each dump less the others' sky, and what the rows measure in that."""

    def __init__(self, sums: RangeSums) -> None:
        self.sums, trusted = sums, sums.weight * sums.kept * sums.trust[sums.board]
        self.others: Others = sky_of_others(
            sums.kelvin, trusted, sums.offset, sums.velocity, sums.turn % 2 == 0, sums.beam
        )
        others, known = self.others, np.isfinite(sums.kelvin)
        self.rest = np.nan_to_num(sums.kelvin - others.sky)
        precision = sums.weight[:, None] / sums.noise[sums.board]
        self.weight = (precision * (known & others.judged)).astype("f4")
        self.sky_sigma = np.sqrt(others.variance * np.median(sums.noise, axis=0).astype("f4"))
        self.contrast = (others.contrast - NOISE_RANGE * self.sky_sigma).clip(0)
        self.rows_of = run_numbers(sums.board * max(sums.rows) + sums.row)
        self.starts = run_starts(self.rows_of)
        self.steps = np.hypot(*np.diff(sums.offset, axis=0, prepend=sums.offset[:1]).T) / sums.beam
        self.steps[self.starts] = 0
        # The others' noise is the same over a beam of a row.
        lengths = np.bincount(self.rows_of, self.steps).clip(1)
        alike = (np.bincount(self.rows_of) / lengths).clip(1)[self.rows_of, None].astype("f4")
        self.level = sums.noise / sums.sky_weight[:, None]  # (board, range): its variance
        if not sums.referenced:
            # Each board has its level from other parts of the map, which need not all be blank.
            firsts = run_starts(sums.board)
            totals, weights = (np.add.reduceat(self.weight * x, firsts) for x in (self.rest, 1))
            apart = np.mean((totals / weights.clip(1e-30)) ** 2, axis=0)
            self.level, self.sky_sigma = self.level + apart, np.sqrt(self.sky_sigma**2 + apart)
        self.variance = self.weight * (1 + self.weight * alike * self.sky_sigma**2)

    def _sums(self, pattern: Floats, score: Floats, norm: Floats) -> list[Floats]:
        """By row: the weighted `score` and `norm`, whose ratio is the pattern's amount; the
        variance that noise gives the score; and the sigma that a sharp sky gives it."""
        sharp = np.abs(pattern) * self.others.miss * self.contrast / WORST_IN_SIGMAS
        terms = (
            self.weight * score,
            self.weight * norm,
            self.variance * pattern**2,
            self.weight * sharp,
        )
        kept = self.sums.kept
        return [np.add.reduceat(own.sum(axis=1) * kept, self.starts) for own in terms]

    def lag(self) -> tuple[Measured, float]:
        """With the error of the noise alone. The bright rows tell it, as a faint slope is noisy."""
        slope = self.others.slope * (self.contrast > 0)
        score, norm, noise, sharp = self._sums(slope, self.rest * slope, slope**2)
        if not norm.any():
            return Measured(), np.inf
        # What the others miss of a source is mostly the same on both of its sides.
        error = np.sqrt(noise.sum() + (ONE_SIDED * sharp) @ (ONE_SIDED * sharp)) / norm.sum()
        return Measured(score.sum() / norm.sum(), error), np.sqrt(noise.sum()) / norm.sum()

    def gains(self, scales: Floats) -> list[Measured]:
        """Noise in the others' sky would lower a gain, by the term that Stein's lemma gives."""
        sums, sky = self.sums, self.others.sky
        if len(scales) < 2:
            return [Measured()]
        pattern = np.sign(sky) * (np.abs(sky) - CLEAR * self.sky_sigma).clip(0)
        bias = self.sky_sigma**2 * (pattern != 0)
        score, norm, noise, sharp = self._sums(
            pattern, self.rest * pattern + bias, sky * pattern - bias
        )
        norm = np.where(norm > np.sqrt(noise), norm, np.nan)
        amounts, variances = score / norm, (noise + sharp**2) / norm**2
        gains = []
        for number in range(len(scales)):
            rows, own = sums.board[self.starts] == number, sums.board == number
            mean, shares = _mean(amounts[rows], variances[rows]), self.weight[own] * pattern[own]
            # All its dumps have the noise of its level.
            level = shares.sum(axis=0) ** 2 @ self.level[number]
            level += (shares.sum(axis=0) @ sums.level_error[number]) ** 2
            level /= max(float((shares * sky[own]).sum()) ** 2, 1e-30)
            gains.append((1 + mean.value, np.sqrt(mean.error**2 + level)))
        values, errors = np.array(gains).T
        if (known := np.isfinite(errors)).sum() < 2:
            return [Measured()] * len(scales)
        good = errors <= 3 * np.median(errors[known])
        if (usual := float(np.median(values[good]))) < LEAST_GAIN:
            return [Measured()] * len(scales)
        errors = np.hypot(errors, np.median(errors[good]) * np.sqrt(np.pi / 2 / good.sum()))
        return list(map(Measured, values / usual / scales, errors / usual / scales))

    def rows(self) -> tuple[list[BadRow], list[Floats]]:
        """The worst of those that the others contradict, and every row's strain."""
        along = np.cumsum(self.steps)
        along -= along[self.starts][self.rows_of]
        stretches = run_numbers(self.rows_of * 2**20 + (along / STRETCH).astype(int))
        trials = (stretches[-1] + len(self.starts)) * self.rest.shape[1]
        tests = [self._differences(groups, sigmas(trials)) for groups in (self.rows_of, stretches)]
        first, strain, snr, kelvin, sky = (np.concatenate(own) for own in zip(*tests, strict=True))
        # A row that lies mostly where no other does has none to take its place.
        judged = np.bincount(self.rows_of, self.others.judged[:, 0]) > np.bincount(self.rows_of) / 2
        strain *= judged[self.rows_of[first], None]
        worst, most = strain.argmax(axis=1), strain.max(axis=1)
        heights = np.where((strain > 1) & (self.sums.kept[first, None] == 1), snr, 0)
        # A bad row is part of the others' sky too, and so makes its neighbours differ. Of two
        # that disagree, the one that has more is the likelier to be wrong.
        blame = heights * (1 + (np.abs(sky + kelvin) > np.abs(sky)))
        is_bad = ((blame > 0) & (blame > 0.6 * blame.max(axis=0))).any(axis=1)
        sums, bad = self.sums, {}
        for test in sorted(np.flatnonzero(is_bad), key=lambda test: heights[test].max()):
            cell, key = (test, worst[test]), (sums.board[first[test]], sums.row[first[test]])
            size = sums.ghz[cell[1]], kelvin[cell], heights[test].max()
            bad[key] = BadRow(int(key[0]), int(key[1]), *map(float, size))
        shared = self._shared(list(bad.values()), judged)
        of_rows = np.full((len(sums.rows), max(sums.rows)), np.nan)
        np.fmax.at(of_rows, (sums.board[first], sums.row[first]), np.where(most > 0, most, np.nan))
        return [*bad.values(), *shared], [
            own[:n] for own, n in zip(of_rows, sums.rows, strict=True)
        ]

    def _shared(self, bad: list[BadRow], judged: Bools) -> list[BadRow]:
        """What most boards have at one time is in those at the map's edge too."""
        sums, shared = self.sums, []
        board, row, turn = (own[self.starts] for own in (sums.board, sums.row, sums.turn))
        turns = np.array([turn[(board == own.board) & (row == own.row)][0] for own in bad])
        for when, count in zip(*np.unique(turns, return_counts=True), strict=True):
            if count > max((judged & (turn == when)).sum() / 2, 1):
                like, rest = (
                    bad[np.argmax(turns == when)],
                    np.flatnonzero(~judged & (turn == when) & (sums.kept[self.starts] == 1)),
                )
                shared += [replace(like, board=int(board[n]), row=int(row[n])) for n in rest]
        return shared

    def _differences(self, groups: Ints, limit: float) -> tuple[np.ndarray, ...]:
        """Of each group of dumps: its first; and in each range, its mean difference from the
        others over what noise and a true sky allow, over its noise, and in K; and their sky."""
        first, count = run_starts(groups), len(groups)
        adding = sparse.csr_array((np.ones(count, "f4"), np.arange(count), np.append(first, count)))
        total = (adding @ self.weight).astype(float).clip(1e-30)

        def mean(values: Floats) -> Floats:
            return np.asarray(adding @ (self.weight * values) / total)

        level = self.level + self.sums.level_error**2
        sigma = np.sqrt(adding @ self.variance / total**2 + level[self.sums.board[first]])
        rest, sky = mean(self.rest), mean(self.others.sky)
        # The contrast is of the others, who may see but 1 - miss of a source in this row.
        unseen = self.others.miss / (1 - self.others.miss)
        faint = mean(unseen) * np.minimum(np.abs(sky), NOISE_RANGE * mean(self.sky_sigma))
        allowed = mean(unseen * self.contrast) + faint + LEAST_ROW_ERROR * np.abs(sky)
        # What the drift leaves in a window shows in all the rows.
        scatter = np.where(total > 1e-30, rest / np.hypot(sigma, allowed), np.nan)
        sigma *= np.fmax(robust_sigmas(scatter.T), 1)
        return first, np.abs(rest) / (limit * sigma + allowed), np.abs(rest) / sigma, rest, sky


def _mean(values: Floats, variances: Floats) -> Measured:
    """Its error is raised where they scatter by more than theirs."""
    if (known := np.isfinite(variances)).sum() < 2:
        return Measured()
    mean, error, chi2 = weighted_mean(values[known], variances[known])
    weights = 1 / variances[known]
    freedom = max(weights.sum() ** 2 / (weights @ weights) - 1, known.sum() / 2)
    return Measured(mean, error * max(chi2 / freedom, 1) ** 0.5)
