"""What is known of the parts of a map, its boards and its rows, and how they are mended."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from fpsw.arrays import Floats
from fpsw.method.maps.board import Board, Dumps

CHANCE = 1e-3  # that noise alone makes any sound part of one kind seem faulty
LEAST_GAIN_ERROR = 0.05  # a chopper wheel calibrates no better
LEAST_ROW_ERROR = 2 * LEAST_GAIN_ERROR  # as a row and the others may each be that far off
LEAST_GAIN = 0.1  # a board that sees less is left with a hundredth of its weight
LEAST_TRUST = 0.5  # a board with more loses little by being weighed as the usual one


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
            dumps = replace(dumps, offset=dumps.offset + self.shift * dumps.velocity)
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
