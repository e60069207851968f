"""X, X - S and L as GoDec's loop needs them, without forming a second matrix of their size.

S touches few columns, so the Gram matrix of X - S is an update of that of X.
"""

from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.blocks import gram_by_blocks
from fpsw.method.numerics.lowrank import left_singular, top_eigen_lanczos


class Centred:
    """X less its time mean, with no copy of it."""

    def __init__(self, x: Floats, on: Bools) -> None:
        self.x, self.on, self.mean = x, on, x.mean(axis=0)
        self.on_mean = self.project(on / on.sum())
        self.wide = len(x) < x.shape[1]
        self._left_out = np.zeros(0, int)
        self._picked = self._left_out, self.columns(self._left_out)
        if self.wide:
            self.gram = gram_by_blocks(x.shape, self.columns)
            self._rest = self.gram.copy()

    def columns(self, columns: Ints | slice) -> Floats:
        chosen = self.x[:, columns] if isinstance(columns, slice) else self.x.take(columns, axis=1)
        return chosen - self.mean[columns]

    def project(self, amplitudes: Floats, columns: Ints | None = None) -> Floats:
        """amplitudes^T @ this matrix, for all of its columns or for some."""
        centred = amplitudes - amplitudes.mean(axis=0)
        return centred.T @ (self.x if columns is None else self.picked(columns))

    def picked(self, columns: Ints) -> Floats:
        """Those columns of X, cached, as successive iterations ask for the same."""
        if not np.array_equal(columns, self._picked[0]):
            self._picked = columns, self.x.take(columns, axis=1)
        return self._picked[1]

    def gram_without(self, columns: Ints) -> Floats:
        """The Gram matrix without these columns, as an update of the last call's."""
        back = self.columns(np.setdiff1d(self._left_out, columns, assume_unique=True))
        gone = self.columns(np.setdiff1d(columns, self._left_out, assume_unique=True))
        if back.size or gone.size:
            self._rest += np.hstack([back, gone]) @ np.hstack([back, -gone]).T
        self._left_out = columns
        return self._rest


class LessSparse:
    """Those columns of X - S in which S has support: there, L = left @ right stands in for X."""

    def __init__(
        self, data: Centred, columns: Ints, support: Bools, left: Floats, right: Floats
    ) -> None:
        self.data, self.columns, self.support = data, columns, support
        self.left, self.right = left, right

    @classmethod
    def at_start(cls, data: Centred, columns: Ints, sparse: Floats) -> "LessSparse":
        """S is `sparse` (dump, column) in the ON dumps of these columns."""
        rest = data.columns(columns) - sparse
        return cls(data, columns, data.on[:, None], rest, np.eye(len(columns)))

    @cached_property
    def matrix(self) -> Floats:
        return np.where(self.support, self.left @ self.right, self.data.columns(self.columns))

    def project(self, amplitudes: Floats) -> Floats:
        return amplitudes.T @ self.matrix

    def whole_gram(self) -> Floats:
        """Of all of X - S, less the time mean of X."""
        return self.data.gram_without(self.columns) + self.matrix @ self.matrix.T


class _LessSparseOn(LessSparse):
    """Where the support is every ON dump, those rows are of low rank, and need not be formed."""

    def project(self, amplitudes: Floats) -> Floats:
        on, off = amplitudes * self.support, amplitudes * ~self.support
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


class LowRank:
    """The L of X - S, less the time mean of X: `offset` + `amplitudes` @ `shapes`."""

    def __init__(self, rest: LessSparse, r: int) -> None:
        data = rest.data
        self._data, self._columns = data, rest.columns
        dumps, channels = data.x.shape
        self.offset = np.zeros(channels)
        self.offset[rest.columns] = rest.project(np.full((dumps, 1), 1 / dumps))[0]
        if data.wide:
            gram = rest.whole_gram()
            means = gram.mean(axis=0)
            gram -= means
            gram -= (means - means.mean())[:, None]
            self.amplitudes = top_eigen_lanczos(gram, r)[1]
        else:
            work = data.columns(slice(None))
            work[:, rest.columns] = rest.matrix - self.offset[rest.columns]
            self.amplitudes = left_singular(work, r)[1]
        self._rest_shapes = rest.project(self.amplitudes - self.amplitudes.mean(axis=0))

    def shapes(self) -> Floats:
        shapes = self._data.project(self.amplitudes)
        shapes[:, self._columns] = self._rest_shapes
        return shapes

    def on_residual(self) -> Floats:
        """(channel): the mean of X - L over the ON dumps."""
        share = self._data.on / self._data.on.sum()
        return self._data.on_mean - self.offset - self._project(share)

    def residual(self) -> Floats:
        """(dump, channel): X - L."""
        return self._data.columns(slice(None)) - self.offset - self.amplitudes @ self.shapes()

    def less_sparse(self, columns: Ints, support: Bools) -> LessSparse:
        """X - S, where S is X - L on this support, and else 0."""
        kind = _LessSparseOn if np.array_equal(support, self._data.on[:, None]) else LessSparse
        return kind(self._data, columns, support, *self._factors(columns))

    def _project(self, share: Floats) -> Floats:
        """share @ amplitudes @ shapes."""
        mean_amplitudes = share @ self.amplitudes
        result = self._data.project(self.amplitudes @ mean_amplitudes)
        result[self._columns] = mean_amplitudes @ self._rest_shapes
        return result

    def _factors(self, columns: Ints) -> tuple[Floats, Floats]:
        """Two matrices whose product is the fit in these columns."""
        shapes = self._data.project(self.amplitudes, columns)
        _, here, there = np.intersect1d(columns, self._columns, True, return_indices=True)
        shapes[:, here] = self._rest_shapes[:, there]
        left = np.column_stack([self.amplitudes, np.ones(len(self.amplitudes))])
        return left, np.vstack([shapes, self.offset[columns]])
