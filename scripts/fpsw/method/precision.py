"""The inverse of a covariance that is white plus low-rank, with no N x N matrix."""

import copy
from collections.abc import Iterable, Sequence

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.lowrank import cholesky_qr, thin_qr
from fpsw.method.numerics.windows import inside

MAX_INFLATION = 1e7  # see `cholesky_qr`


class Precision:
    """W = (1 + M M^T)^-1 for whitened modes M, as 1 - Z Z^T.

    It holds its accuracy where the modes are millions of times the noise.
    """

    def __init__(self, modes: Floats) -> None:
        # The amplitudes that data leave the modes have the covariance factor @ factor.T.
        self.z, self.factor, pivots = cholesky_qr(modes, 1, MAX_INFLATION) or _by_qr(modes)
        self.log_determinant = 2 * float(np.log(pivots).sum())

    def apply(self, whitened: Floats) -> Floats:
        return whitened - self.z @ (self.z.T @ whitened)

    def root(self, whitened: Floats) -> Floats:
        """R with R^T R = whitened^T W whitened, free of the cancellation in that product."""
        if not self.factor.size:
            return whitened
        fitted = self.z.T @ whitened
        root = np.empty((sum(self.z.shape), whitened.shape[1]))
        rest = np.matmul(self.z, fitted, out=root[: len(whitened)])
        np.subtract(whitened, rest, out=rest)
        root[len(whitened) :] = self.factor @ fitted
        return root


class JointPrecision:
    """Of several spectra outside some windows: each has its own modes, and all share some more."""

    def __init__(
        self, spectra: Sequence[Difference], shared: Sequence[Floats], windows: Iterable[Window]
    ) -> None:
        self._spectra, windows = spectra, list(windows)
        self.root_weights = [
            (~inside(s.frequency, windows) / np.sqrt(s.broad_white))[:, None] for s in spectra
        ]
        self._modes = [s.all_modes() for s in spectra]
        for modes, weight in zip(self._modes, self.root_weights, strict=True):
            modes *= weight
        self.own = [Precision(modes) for modes in self._modes]
        starts = np.cumsum([0] + [sum(modes.shape) for modes in self._modes]).tolist()
        self._rows = [slice(i, i + len(m)) for i, m in zip(starts, self._modes, strict=False)]
        self._data = self.own_root([s.values[:, None] for s in spectra])
        self._share(shared)

    def sharing(self, shared: Sequence[Floats]) -> "JointPrecision":
        """With other shared modes."""
        other = copy.copy(self)
        other._share(shared)
        return other

    def _share(self, shared: Sequence[Floats]) -> None:
        self._shared = shared
        self.common = Precision(self.own_root(shared))
        self.v = [self.common.z[rows] for rows in self._rows]
        self.misfit = self.common.root(self._data)[:, 0]
        self.residuals = [self.misfit[rows, None] for rows in self._rows]  # W d, whitened

    @property
    def deviance(self) -> float:
        """-2 ln(likelihood), but for a constant."""
        volume = sum(part.log_determinant for part in (*self.own, self.common))
        return float(self.misfit @ self.misfit + volume)

    def shared_amplitudes(self) -> Floats:
        return self.common.factor @ (self._data[:, 0] @ self.common.z)

    def own_root(self, columns: Sequence[Floats]) -> Floats:
        """For the spectra's own modes alone. `common.root` of it is the root for all modes."""
        return self._own_root(self.whitened(columns))

    def whitened(self, columns: Sequence[Floats]) -> list[Floats]:
        return [own * weight for own, weight in zip(columns, self.root_weights, strict=True)]

    def apply(self, whitened: Sequence[Floats]) -> list[Floats]:
        root = self.common.root(self._own_root(whitened))
        return [root[rows] for rows in self._rows]

    def draw(self, random: np.random.Generator, count: int) -> list[Floats]:
        """Whitened spectra (channel, draw) with this covariance."""
        common = random.standard_normal((len(self.common.factor), count))
        return [
            spectrum.coloured(random.standard_normal((len(modes), count)))
            + modes @ random.standard_normal((modes.shape[1], count))
            + shared @ common * weight
            for spectrum, modes, shared, weight in zip(
                self._spectra, self._modes, self._shared, self.root_weights, strict=True
            )
        ]

    def _own_root(self, whitened: Sequence[Floats]) -> Floats:
        roots = [own.root(values) for own, values in zip(self.own, whitened, strict=True)]
        return np.vstack(roots) if len(roots) > 1 else roots[0]


def _by_qr(modes: Floats) -> tuple[Floats, Floats, Floats]:
    stacked = np.empty((sum(modes.shape), modes.shape[1]), order="F")
    stacked[: len(modes)], stacked[len(modes) :] = modes, np.eye(modes.shape[1])
    q, triangle = thin_qr(stacked)
    return q[: len(modes)], q[len(modes) :], np.abs(triangle.diagonal())
