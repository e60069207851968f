"""The inverse of a covariance that is white plus low-rank, with no N x N matrix."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import qr

from fpsw.arrays import Floats, Window
from fpsw.method.correlation import coloured
from fpsw.method.difference import Difference
from fpsw.method.windows import inside


class Precision:
    """W = (1 + M M^T)^-1 for whitened modes M, as 1 - Z Z^T.

    By QR, which holds its accuracy where the modes are millions of times the noise.
    """

    def __init__(self, modes: Floats) -> None:
        stacked = np.empty((sum(modes.shape), modes.shape[1]), order="F")
        stacked[: len(modes)], stacked[len(modes) :] = modes, np.eye(modes.shape[1])
        q, r = qr(stacked, overwrite_a=True, mode="economic", check_finite=False)
        # The amplitudes that data leave the modes have the covariance factor @ factor.T.
        self.z, self.factor = q[: len(modes)], q[len(modes) :]
        self.log_determinant = 2 * float(np.log(np.abs(r.diagonal())).sum())

    def apply(self, whitened: Floats) -> Floats:
        return whitened - self.z @ (self.z.T @ whitened)

    def root(self, whitened: Floats) -> Floats:
        """R with R^T R = whitened^T W whitened, free of the cancellation in that product."""
        fitted = self.z.T @ whitened
        return np.concatenate([whitened - self.z @ fitted, self.factor @ fitted])


class JointPrecision:
    """Of several spectra outside some windows: each has its own modes, and all share some more."""

    def __init__(
        self, spectra: Sequence[Difference], shared: Sequence[Floats], windows: Iterable[Window]
    ) -> None:
        self._spectra, windows = spectra, list(windows)
        self.root_weights = [
            (~inside(s.frequency, windows) / np.sqrt(s.broad_white))[:, None] for s in spectra
        ]
        self._modes = self.whitened([s.all_modes() for s in spectra])
        self.own = [Precision(modes) for modes in self._modes]
        self._shared = self.whitened(shared)
        self._common = Precision(self._own_roots(self._shared))
        starts = np.cumsum([0] + [sum(modes.shape) for modes in self._modes])
        self.v = [self._common.z[i : i + len(m)] for i, m in zip(starts, self._modes, strict=False)]
        self.data = self.whitened([s.values[:, None] for s in spectra])
        self.misfit = self.root(self.data)[:, 0]

    @property
    def deviance(self) -> float:
        """-2 ln(likelihood), but for a constant."""
        volume = sum(part.log_determinant for part in (*self.own, self._common))
        return float(self.misfit @ self.misfit + volume)

    def shared_amplitudes(self) -> Floats:
        return self._common.factor @ self._along_shared(self.data)[:, 0]

    def root(self, whitened: Sequence[Floats]) -> Floats:
        return self._common.root(self._own_roots(whitened))

    def whitened(self, columns: Sequence[Floats]) -> list[Floats]:
        return [own * weight for own, weight in zip(columns, self.root_weights, strict=True)]

    def apply(self, whitened: Sequence[Floats]) -> list[Floats]:
        common = self._along_shared(whitened)
        parts = zip(self.own, whitened, self.v, strict=True)
        return [own.apply(values) - v @ common for own, values, v in parts]

    def draw(self, random: np.random.Generator, count: int) -> list[Floats]:
        """Whitened spectra (channel, draw) with this covariance."""
        common = random.standard_normal((len(self._common.factor), count))
        return [
            coloured(random.standard_normal((len(modes), count)), spectrum.correlation)
            + modes @ random.standard_normal((modes.shape[1], count))
            + shared @ common
            for spectrum, modes, shared in zip(
                self._spectra, self._modes, self._shared, strict=True
            )
        ]

    def _own_roots(self, whitened: Sequence[Floats]) -> Floats:
        return np.vstack([own.root(values) for own, values in zip(self.own, whitened, strict=True)])

    def _along_shared(self, whitened: Sequence[Floats]) -> Floats:
        return np.sum([v.T @ values for v, values in zip(self.v, whitened, strict=True)], axis=0)
