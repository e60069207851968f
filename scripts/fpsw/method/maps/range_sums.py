"""The dumps of all boards in a few ranges of channels, in which a map's parts are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.maps.board import Board
from fpsw.method.maps.gridded import Source
from fpsw.method.maps.parts import Parts
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.schedule import run_starts

MOST_RANGES = 24
# Channels from one range to the next. Coarse ones begin elsewhere in each board.
RANGE_STEP, COARSE_RANGE_STEP = 2, 16


@dataclass(frozen=True)
class RangeSums:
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
    ) -> "RangeSums | None":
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
            velocity=joined([d.velocity for d in every]),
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

    def mended(self, parts: Parts) -> "RangeSums":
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
