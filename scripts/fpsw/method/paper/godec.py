"""GoDec for position switching: Algorithms 1 and 2 of Taniguchi et al. (2021).

Matrices are (dump, channel), which is the transpose of the paper's.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.paper.low_rank import Centred, LessSparse, LowRank

Omega = tuple[Ints, Bools]  # the channels in which S has support, and (dump, those channels) where


@dataclass(frozen=True)
class Decomposition:
    """L is level + amplitudes @ shapes. S is `values` in the channels of `theta`, and else 0."""

    level: Floats
    amplitudes: Floats  # (dump, r): the time dependence of L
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
        return self.level[channels] + self.amplitudes @ self.shapes[:, channels]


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
    """Algorithm 1: split x(dump, channel), which must have no gaps, into L + S + E (equation 18).

    `on` is the paper's phi. L is the time mean of X - S plus the rank-r approximation of the rest.
    S starts at 0, or at `start`: some channels, and its values there.

    The printed line 2 would never start, as L_0 = X leaves no residual. Here the loop ends when
    Omega stands still and the ON spectrum moves by less than `tolerance` times its own scatter.
    """
    data = Centred(x, on)
    rest = LessSparse.at_start(data, *(start or (np.zeros(0, int), x[:, :0])))  # line 1: X - S_0
    spectrum: Floats = np.zeros(x.shape[1])
    iterations, converged = 0, False
    while iterations < max_iterations and not converged:  # line 2
        if not iterations or len(rest.columns):  # without S, L stays as it is
            low_rank = LowRank(rest, r)  # line 3
        before, spectrum = spectrum, low_rank.on_residual()
        if sparse_id == "psw":  # line 4
            omega = sparse_id_psw(spectrum, on, k, w, emission_only)
        else:
            omega = sparse_id_elementwise(low_rank.residual(), k, emission_only)
        converged = all(map(np.array_equal, omega, (rest.columns, rest.support))) and bool(
            np.abs(spectrum - before).max() <= tolerance * spectrum.std()
        )
        rest = low_rank.less_sparse(*omega)  # line 5: S = Omega (X - L)
        iterations += 1  # line 6

    return Decomposition(
        level=data.mean + low_rank.offset,
        amplitudes=low_rank.amplitudes,
        shapes=low_rank.shapes(),
        theta=np.isin(np.arange(x.shape[1]), rest.columns),
        values=data.columns(rest.columns) - rest.matrix,
        iterations=iterations,
        converged=converged,
    )


def sparse_id_psw(spectrum: Floats, on: Bools, k: int, w: int, emission_only: bool) -> Omega:
    """Algorithm 2, from its line 2: `spectrum` is s, the mean of X - L over the ON dumps."""
    smooth = median_filter(spectrum, w) if w > 1 else spectrum  # the paper's optional step
    theta = _largest(smooth, k, emission_only)  # line 3
    return theta, on[:, None]  # line 4: Omega = theta phi^T


def sparse_id_elementwise(residual: Floats, k: int, emission_only: bool) -> Omega:
    """The SparseID of Algorithm 1: the k largest elements of X - L."""
    support = np.zeros(residual.size, bool)
    support[_largest(residual.ravel(), k, emission_only)] = True
    matrix = support.reshape(residual.shape)
    columns = np.flatnonzero(matrix.any(axis=0))
    return columns, matrix[:, columns]


def _largest(values: Floats, k: int, emission_only: bool) -> Ints:
    """Indices of the k strongest values, ties to the first. Emission is negative in X."""
    if k == 0:
        return np.zeros(0, int)
    strength = -values if emission_only else np.abs(values)
    k = min(k, len(strength))
    cut = np.partition(strength, -k)[-k]
    above = np.flatnonzero(strength > cut)
    return np.sort(np.concatenate([above, np.flatnonzero(strength == cut)[: k - len(above)]]))
