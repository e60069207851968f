"""Compare each part of a map with the sky that the others give, and mend what they contradict.

A fault leaves a pattern in a dump less the others' sky: the sky itself for a wrong gain, its slope
along the track for a lag, and a constant for interference. Each row measures each pattern, with an
error that has the noise and what the others cannot tell of a sharp sky.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.maps.board import Board, Dumps
from fpsw.method.maps.gridded import Source
from fpsw.method.maps.others import NOISE_RANGE, Others, sky_of_others
from fpsw.method.numerics.statistics import robust_sigmas, weighted_mean
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.schedule import run_numbers, run_starts

CHANCE = 1e-3  # that noise alone makes any sound part of one kind seem faulty
LEAST_GAIN_ERROR = 0.05  # a chopper wheel calibrates no better
LEAST_ROW_ERROR = 2 * LEAST_GAIN_ERROR  # as a row and the others may each be that far off
LEAST_LAG = 0.05  # beams. Less lowers a point source by under 1 %
LEAST_GAIN = 0.1  # a board that sees less is left with a hundredth of its weight
LEAST_TRUST = 0.5  # a board with more loses little by being weighed as the usual one
FEWEST_BOARDS = 3  # to tell which of them is wrong
MOST_RANGES = 24
# Channels from one range to the next. Coarse ones begin elsewhere in each board.
RANGE_STEP, COARSE_RANGE_STEP = 2, 16
STRETCH = 3.0  # beams of a row, that are also compared by themselves
WORST_IN_SIGMAS = 3.0  # the sharpest sky is taken to be so rare
ONE_SIDED = 0.5  # of what the others miss of a sharp sky, that can pass for a shift
CLEAR = 2.5  # sigmas from which the others' sky is a pattern to fit
PASSES = 12


@dataclass(frozen=True)
class Measured:
    value: float = np.nan
    error: float = np.inf

    def differs(self, expected: float, least: float, trials: int = 1) -> bool:
        return abs(self.value - expected) > max(least, sigmas(trials) * self.error)


@dataclass(frozen=True)
class BadRow:
    """A row of the map, or a stay at the reference."""

    board: int  # its place among the band's
    row: int
    ghz: float  # where it differs most from the others
    kelvin: float  # by how much
    snr: float

    @property
    def kept(self) -> float:
        """The share of its weight that makes its difference no more than its noise."""
        return 1 / (1 + self.snr**2)


@dataclass(frozen=True)
class Parts:
    """What the comparison has measured, and what it mends."""

    gains: list[Measured]  # of each board, over that of the usual one
    scales: Floats  # by which each board's kelvins are multiplied
    lag: Measured = field(default_factory=Measured)  # s by which the dish is ahead of its log
    shift: float = 0.0  # s, by which the positions are corrected
    speed: float = np.nan  # arcsec/s, of the scanning
    rows: list[BadRow] = field(default_factory=list)
    # Of each board: every row's worst difference from the others, over the most that is allowed.
    strain: list[Floats] = field(default_factory=list)

    @classmethod
    def unknown(cls, boards: int) -> "Parts":
        return cls([Measured()] * boards, np.ones(boards))

    @property
    def is_sound(self) -> bool:
        return not (self.shift or self.rows or (self.scales != 1).any())

    def mended(self, boards: Sequence[Board]) -> list[Board]:
        mended = []
        for number, board in enumerate(boards):
            dumps = discounted(board.dumps, [own for own in self.rows if own.board == number])
            dumps = replace(dumps, offset=dumps.offset + self.shift * _velocity(dumps))
            mended.append(replace(board, dumps=dumps).scaled(float(self.scales[number])))
        return mended


def sigmas(trials: float) -> float:
    """That noise exceeds, in either sign and any of so many trials, with the chance `CHANCE`."""
    return float(-ndtri(CHANCE / 2 / trials))


def at_odds(gains: Sequence[Measured]) -> bool:
    """Whether there are just two boards, and they disagree."""
    return len(gains) == 2 and gains[0].differs(1, LEAST_GAIN_ERROR)


def trusted(boards: Sequence[Board], gains: Sequence[Measured]) -> list[Board]:
    """A board whose scale is too low seems quiet. So none weighs more than the usual one, unless
    it would weigh far more and the sky has shown its gain."""
    variance = np.array([np.median(own.channels.broad * own.channels.width) for own in boards])
    trust = variance / np.quantile(variance, 0.5, method="higher" if at_odds(gains) else "lower")
    is_shown = np.array([own.error < LEAST_GAIN_ERROR and not at_odds(gains) for own in gains])
    trust = np.where(is_shown & (trust < LEAST_TRUST), 1, trust.clip(max=1))
    return [replace(own, trust=float(share)) for own, share in zip(boards, trust, strict=True)]


def discounted(dumps: Dumps, rows: Sequence[BadRow]) -> Dumps:
    weight = dumps.weight.copy()
    for bad in rows:
        weight[dumps.row == bad.row] *= bad.kept
    return replace(dumps, weight=weight)


def compare_parts(
    sources: Sequence[Source], boards: Sequence[Board], windows: Sequence[Window], beam: float
) -> Parts:
    """In the `windows`, where the cube has signal. `sources` are the coarse copies of `boards`.

    One fault mimics others, so each pass mends only the worst, and then compares again.
    """
    parts = Parts.unknown(len(boards))
    if not (whole := _Sums.of(sources, boards, windows, beam)):
        return parts
    parts = replace(parts, speed=whole.speed)
    for _ in range(PASSES):
        compared = _Compared(whole.mended(parts))
        lag, least = _lag(whole, parts, compared), LEAST_LAG * beam / whole.speed
        shift = lag.value if lag.differs(0, least) else 0.0
        if abs(shift - parts.shift) > least / 4:
            parts = replace(parts, shift=shift, lag=lag)
            continue
        gains = compared.gains(parts.scales)
        new, strain = compared.rows()
        # A row may have differed only from a bad one.
        rows = [bad for bad in parts.rows if not strain[bad.board][bad.row] < 1 / 2] + new
        parts = replace(parts, lag=lag, gains=gains, strain=strain)
        scales = _scales(gains, parts.scales)
        if not np.allclose(scales, parts.scales, rtol=LEAST_GAIN_ERROR / 5):
            parts = replace(parts, scales=scales)
        elif rows != parts.rows:
            parts = replace(parts, rows=rows)
        else:
            break
    can_tell = sum(np.isfinite(own.error) for own in parts.gains) >= FEWEST_BOARDS
    return parts if can_tell else replace(parts, scales=np.ones(len(boards)))


def _scales(gains: Sequence[Measured], scales: Floats) -> Floats:
    """Of the boards that are being corrected, and of the worst of the rest."""
    values = np.nan_to_num([own.value for own in gains], nan=1.0).clip(LEAST_GAIN)
    wrong = np.array([own.differs(1, LEAST_GAIN_ERROR, len(gains)) for own in gains])
    left = np.abs(np.log(values * scales)) * wrong
    return np.where(wrong & ((scales != 1) | (left >= left.max() / 2)), 1 / values, 1.0)


def _lag(whole: "_Sums", parts: Parts, compared: "_Compared") -> Measured:
    """Where the slope's pattern vanishes. Rows of opposite directions see a lag twice."""
    shift, (seen, noise), response = parts.shift, compared.lag(), 2.0
    least = LEAST_LAG * whole.beam / whole.speed
    if not abs(seen.value) > max(least / 4, sigmas(1) * noise):
        return Measured(shift + seen.value / response, seen.error / response)
    for _ in range(PASSES):
        step = float(np.clip(seen.value / response, -5 * least, 5 * least))
        shift += step
        before, (seen, _) = seen, _Compared(whole.mended(replace(parts, shift=shift))).lag()
        response = float(np.clip((before.value - seen.value) / step, 0.2, 3))
        if not abs(seen.value) > response * least / 8:
            return Measured(shift + seen.value / response, seen.error / response)
    return Measured()


@dataclass(frozen=True)
class _Sums:
    """The mapped dumps of all boards, less their drift and level, in a few ranges of channels."""

    kelvin: Floats  # (dump, range); NaN where a board lacks channels that others have
    weight: Floats  # (dump): 1 / variance, in a range whose `noise` is 1
    kept: Floats  # (dump): the share of that which is left to a bad row
    noise: Floats  # (board, range)
    sky_weight: Floats  # (board): of the dumps that gave its level
    level_error: Floats  # (board, range): of the fits to its level, much alike in all ranges
    board: Ints
    row: Ints
    turn: Ints  # the same for the rows that the boards take together
    offset: Floats
    velocity: Floats
    ghz: Floats  # (range)
    rows: list[int]  # how many each board has
    trust: Floats  # (board)
    beam: float
    referenced: bool

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        boards: Sequence[Board],
        windows: Sequence[Window],
        beam: float,
    ) -> "_Sums | None":
        knots = _knots(boards, windows)
        cover = np.array([own.channels.width @ _ranges(own, knots) for own in boards])
        whole = cover > 0.98 * cover.max(axis=0, initial=0)
        if not (used := whole.mean(axis=0) >= 0.75).any():
            return None
        kelvin, variance, level_error = [], [], []
        for source, has in zip(sources, whole[:, used], strict=True):
            board, drift, dumps = source.board, source.drift, source.board.dumps
            shares = (board.channels.width[:, None] * _ranges(board, knots))[:, used]
            shares /= cover.max(axis=0)[used]
            sums = board.coarse @ shares.astype("f4") - drift.amounts @ (drift.shapes.T @ shares)
            sums -= (dumps.level_shares(source.sky) @ sums)[dumps.pair]
            kelvin.append(np.where(has, sums, np.nan)[dumps.mapped].astype("f4"))
            of_fit = ((drift.fit_error.T @ shares) ** 2).sum(axis=0)
            variance.append(np.where(has, board.channels.broad @ shares**2 + of_fit, 1.0))
            level_error.append(np.linalg.norm(drift.level_error.T @ shares, axis=0))
        usual = np.array([np.median(own.channels.broad * own.channels.width) for own in boards])
        every = [own.dumps for own in boards]
        chief = max(every, key=lambda own: own.mapped.sum())
        starts = chief.time[chief.mapped][run_starts(chief.row[chief.mapped])]

        def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
            return np.concatenate([own[d.mapped] for own, d in zip(arrays, every, strict=True)])

        middles = [(np.bincount(d.row, d.time) / np.bincount(d.row))[d.row] for d in every]
        sums = cls(
            kelvin=np.concatenate(kelvin),
            weight=joined([d.weight / own for d, own in zip(every, usual, strict=True)]),
            kept=np.ones(sum(map(len, kelvin))),
            noise=np.array(variance) / usual[:, None],
            sky_weight=np.array([own.board.dumps.weight @ own.sky for own in sources]) / usual,
            level_error=np.array(level_error),
            board=joined([np.full(len(d.row), number) for number, d in enumerate(every)]),
            row=joined([d.row for d in every]),
            turn=np.searchsorted(starts, joined(middles), "right"),
            offset=joined([d.offset for d in every]),
            velocity=joined([_velocity(d) for d in every]),
            ghz=np.concatenate([own[1::2] for own in knots])[used],
            rows=[int(d.row.max()) + 1 for d in every],
            trust=np.array([own.trust for own in boards]),
            beam=beam,
            referenced=all(d.referenced for d in every),
        )
        return sums if np.ptp(sums.turn % 2) else None

    @property
    def speed(self) -> float:
        return max(float(np.hypot(*self.velocity.T).mean()), 1e-9)

    def mended(self, parts: Parts) -> "_Sums":
        scale, kept = parts.scales[self.board], np.ones((len(self.rows), max(self.rows)))
        for bad in parts.rows:
            kept[bad.board, bad.row] = bad.kept
        return replace(
            self,
            kelvin=self.kelvin * scale[:, None].astype("f4"),
            weight=self.weight / scale**2,
            kept=kept[self.board, self.row],
            sky_weight=self.sky_weight / parts.scales**2,
            level_error=self.level_error * parts.scales[:, None],
            offset=self.offset + parts.shift * self.velocity,
            trust=np.minimum(self.trust * parts.scales**2, 1) ** (self.trust < 1),
        )


class _Compared:
    """Each dump less the others' sky, and what the rows measure in that."""

    def __init__(self, sums: _Sums) -> None:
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


def _knots(boards: Sequence[Board], windows: Sequence[Window]) -> list[Floats]:
    """GHz: the ends and the middles of the ranges in each window, by turns."""
    channels = boards[0].channels
    least = RANGE_STEP if channels.binning == 1 else COARSE_RANGE_STEP * channels.binning
    step = max(least * np.median(channels.width), np.diff(windows).sum() / MOST_RANGES)
    return [
        np.linspace(low, high, 2 * max(int((high - low) / step), 1) + 1) for low, high in windows
    ]


def _ranges(board: Board, knots: Sequence[Floats]) -> Floats:
    """(channel, range): triangles that sum to 1 in each window. Unlike boxes, they give much the
    same wherever a board's channels part a line."""
    frequency, half = board.channels.frequency, float(np.median(board.channels.width)) / 2
    return np.column_stack(
        [
            np.interp(frequency, own[1::2], peak)
            * inside(frequency, [(own[0] - half, own[-1] + half)])
            for own in knots
            for peak in np.eye(len(own) // 2)
        ]
    )


def _velocity(dumps: Dumps) -> Floats:
    """(dump, 2), arcsec/s, by the steps before and after it. A step that is unlike both of its
    neighbours is a jump to another row."""
    steps = np.diff(dumps.offset, axis=0) / np.diff(dumps.time).clip(1e-9)[:, None]
    steps = np.pad(steps, [(1, 1), (0, 0)], constant_values=np.nan)
    change = np.pad(np.hypot(*np.diff(steps, axis=0).T), 1, constant_values=np.nan)
    steps[~(np.fmin(change[1:], change[:-1]) <= np.hypot(*steps.T) / 2)] = np.nan
    sides = np.array([steps[1:], steps[:-1]])
    return np.asarray(np.nansum(sides, axis=0) / np.isfinite(sides).sum(axis=0).clip(1))
