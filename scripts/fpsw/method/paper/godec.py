"""GoDec for position switching: Algorithms 1 and 2 of Taniguchi et al. (2021)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.blocks import gram_by_blocks
from fpsw.method.numerics.lowrank import leading_courses, top_eigen_of_many


@dataclass(frozen=True)
class Decomposition:
    """L is level + courses @ shapes. S is `values` in the channels of `theta`, and else 0."""

    level: Floats
    courses: Floats  # (dump, r): the time dependence of L
    shapes: Floats  # (r, channel)
    theta: Bools
    values: Floats  # (dump, channel of theta)
    iterations: int
    converged: bool

    @classmethod
    def of_nothing(cls, x: Floats) -> "Decomposition":
        """For a matrix with too few channels to split."""
        level, none = np.full(x.shape[1], np.nan), np.zeros((len(x), 0))
        return cls(
            level, none, np.zeros((0, len(level))), np.zeros(len(level), bool), none, 0, True
        )

    def low_rank(self, channels: slice = slice(None)) -> Floats:
        return self.level[channels] + self.courses @ self.shapes[:, channels]


def godec(
    x: Floats,
    on: Bools,
    r: int,
    k: int,
    w: int,
    *,
    sparse_id: Literal["psw", "elementwise"] = "psw",
    emission_only: bool = False,
    tolerance: float = 1e-3,
    max_iterations: int = 100,
    start: tuple[Ints, Floats] | None = None,
) -> Decomposition:
    """Split x(dump, channel), which must have no gaps, into L + S + E.

    L is the time mean of X - S plus the rank-r approximation of the rest. The loop ends when
    the support of S stands still and the ON spectrum moves by less than `tolerance` times its
    own scatter across channels. S starts at 0, or at `start`: some channels, and its values there.
    """
    data = _Centred(x, on)
    share = on / on.sum()
    on_mean = data.project(share)
    nothing = np.zeros((len(x), 0))
    mended = _Mended(data, np.zeros(0, int), nothing.astype(bool), nothing, nothing[:0])
    if start:
        rest = data.columns(start[0]) - start[1]
        mended = _Mended(data, start[0], on[:, None], rest, np.eye(len(start[0])))
    spectrum = np.zeros(x.shape[1])
    iterations, converged = 0, False
    while iterations < max_iterations and not converged:
        iterations += 1
        if iterations == 1 or len(mended.columns):
            fit = _Fit(data, mended, r)
        before, spectrum = spectrum, on_mean - fit.offset - fit.project(share)

        if sparse_id == "psw":
            smooth = median_filter(spectrum, w) if w > 1 else spectrum
            columns, support = _largest(smooth, k, emission_only), on[:, None]
        else:
            residual = data.columns(slice(None)) - fit.offset - fit.courses @ fit.shapes()
            columns, support = _elements(residual, k, emission_only)
        converged = (
            np.array_equal(columns, mended.columns)
            and np.array_equal(support, mended.support)
            and bool(np.abs(spectrum - before).max() <= tolerance * spectrum.std())
        )
        kind = _MendedOn if sparse_id == "psw" else _Mended
        mended = kind(data, columns, support, *fit.factors(columns))

    theta = np.isin(np.arange(x.shape[1]), mended.columns)
    sparse = data.columns(mended.columns) - mended.matrix
    level = data.mean + fit.offset
    return Decomposition(level, fit.courses, fit.shapes(), theta, sparse, iterations, converged)


class _Centred:
    """X less its time mean, with no copy of it."""

    def __init__(self, x: Floats, on: Bools) -> None:
        self.x, self.on, self.mean = x, on, x.mean(axis=0)
        self.wide = len(x) < x.shape[1]
        self._left_out = np.zeros(0, int)
        self._picked = self._left_out, self.columns(self._left_out)
        if self.wide:
            self.gram = gram_by_blocks(x.shape, self.columns)
            self._rest = self.gram.copy()

    def columns(self, columns: Ints | slice) -> Floats:
        chosen = self.x[:, columns] if isinstance(columns, slice) else self.x.take(columns, axis=1)
        return chosen - self.mean[columns]

    def project(self, courses: Floats, columns: Ints | None = None) -> Floats:
        """courses^T @ this matrix, for all of its columns or for some."""
        centred = courses - courses.mean(axis=0)
        return centred.T @ (self.x if columns is None else self.picked(columns))

    def picked(self, columns: Ints) -> Floats:
        """Those columns of X. They are asked for again and again."""
        if not np.array_equal(columns, self._picked[0]):
            self._picked = columns, self.x.take(columns, axis=1)
        return self._picked[1]

    def gram_without(self, columns: Ints) -> Floats:
        """Few columns change from one call to the next."""
        back = self.columns(np.setdiff1d(self._left_out, columns, assume_unique=True))
        gone = self.columns(np.setdiff1d(columns, self._left_out, assume_unique=True))
        if back.size or gone.size:
            self._rest += np.hstack([back, gone]) @ np.hstack([back, -gone]).T
        self._left_out = columns
        return self._rest


class _Mended:
    """Those columns of X - S in which S has support: there, L = left @ right stands in for X."""

    def __init__(
        self, data: _Centred, columns: Ints, support: Bools, left: Floats, right: Floats
    ) -> None:
        self.data, self.columns, self.support = data, columns, support
        self.left, self.right = left, right

    @cached_property
    def matrix(self) -> Floats:
        return np.where(self.support, self.left @ self.right, self.data.columns(self.columns))

    def project(self, courses: Floats) -> Floats:
        return courses.T @ self.matrix

    def whole_gram(self) -> Floats:
        """Of all of X - S, less the time mean of X."""
        return self.data.gram_without(self.columns) + self.matrix @ self.matrix.T


class _MendedOn(_Mended):
    """Where the support is every ON dump, those rows are of low rank, and need not be formed."""

    def project(self, courses: Floats) -> Floats:
        on, off = courses * self.support, courses * ~self.support
        from_off = off.T @ self._x - np.outer(off.sum(axis=0), self.data.mean[self.columns])
        return from_off + on.T @ self.left @ self.right

    def whole_gram(self) -> Floats:
        data, left = self.data, self.left * self.support
        off = (self._x @ self.right.T - self.right @ data.mean[self.columns]) * ~self.support
        half = off + left @ (self.right @ self.right.T) / 2
        gram = data.gram_without(self.columns) + np.hstack([half, left]) @ np.hstack([left, half]).T
        np.copyto(gram, data.gram, where=~self.support & ~self.support.T)  # S leaves OFF as it is
        return gram

    @cached_property
    def _x(self) -> Floats:
        return self.data.picked(self.columns)


class _Fit:
    """The L of X - S, less the time mean of X: `offset` + `courses` @ `shapes`."""

    def __init__(self, data: _Centred, mended: _Mended, r: int) -> None:
        self._data, self._columns = data, mended.columns
        dumps, channels = data.x.shape
        self.offset = np.zeros(channels)
        self.offset[mended.columns] = mended.project(np.full((dumps, 1), 1 / dumps))[0]
        if data.wide:
            gram = mended.whole_gram()
            means = gram.mean(axis=0)
            gram -= means
            gram -= (means - means.mean())[:, None]
            self.courses = top_eigen_of_many(gram, r)[1]
        else:
            work = data.columns(slice(None))
            work[:, mended.columns] = mended.matrix - self.offset[mended.columns]
            self.courses = leading_courses(work, r)[1]
        self._mended_shapes = mended.project(self.courses - self.courses.mean(axis=0))

    def shapes(self) -> Floats:
        shapes = self._data.project(self.courses)
        shapes[:, self._columns] = self._mended_shapes
        return shapes

    def project(self, share: Floats) -> Floats:
        """share @ courses @ shapes."""
        amplitudes = share @ self.courses
        result = self._data.project(self.courses @ amplitudes)
        result[self._columns] = amplitudes @ self._mended_shapes
        return result

    def factors(self, columns: Ints) -> tuple[Floats, Floats]:
        """Two matrices whose product is the fit in these columns."""
        shapes = self._data.project(self.courses, columns)
        _, here, there = np.intersect1d(columns, self._columns, True, return_indices=True)
        shapes[:, here] = self._mended_shapes[:, there]
        left = np.column_stack([self.courses, np.ones(len(self.courses))])
        return left, np.vstack([shapes, self.offset[columns]])


def _largest(values: Floats, k: int, emission_only: bool) -> Ints:
    """Indices of the k strongest values, ties to the first. Emission is negative in X."""
    if k == 0:
        return np.zeros(0, int)
    strength = -values if emission_only else np.abs(values)
    k = min(k, len(strength))
    cut = np.partition(strength, -k)[-k]
    above = np.flatnonzero(strength > cut)
    return np.sort(np.concatenate([above, np.flatnonzero(strength == cut)[: k - len(above)]]))


def _elements(residual: Floats, k: int, emission_only: bool) -> tuple[Ints, Bools]:
    support = np.zeros(residual.size, bool)
    support[_largest(residual.ravel(), k, emission_only)] = True
    matrix = support.reshape(residual.shape)
    columns = np.flatnonzero(matrix.any(axis=0))
    return columns, matrix[:, columns]
