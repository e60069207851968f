"""GoDec for position switching: Algorithms 1 and 2 of Taniguchi et al. (2021)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.lowrank import leading_courses, top_eigen


@dataclass(frozen=True)
class Decomposition:
    low_rank: Floats  # L
    sparse: Floats  # S
    theta: Bools  # the channels in which S has support
    courses: Floats  # (dump, r): the time dependence of L
    iterations: int
    converged: bool

    @classmethod
    def of_nothing(cls, x: Floats) -> "Decomposition":
        """For a matrix with too few channels to split."""
        theta = np.zeros(x.shape[1], bool)
        return cls(x * np.nan, x * np.nan, theta, np.zeros((len(x), 0)), 0, True)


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
) -> Decomposition:
    """Split x(dump, channel), which must have no gaps, into L + S + E.

    L is the time mean of X - S plus the rank-r approximation of the rest. The loop ends when
    the support of S stands still and the ON spectrum moves by less than `tolerance` times its
    own scatter across channels.
    """
    mean = x.mean(axis=0)
    centred = np.asfortranarray(x - mean)  # whole channels are picked out of it
    share = on / on.sum()
    on_mean = share @ centred
    gram = centred @ centred.T if len(x) < x.shape[1] else None

    # X - S, less its time mean, differs from `centred` only in `columns`: `new` there, not `old`.
    columns = np.zeros(0, int)
    support = np.zeros((len(x), 0), bool)
    old = sparse = centred[:, columns]
    spectrum = np.zeros(x.shape[1])
    iterations, converged = 0, False
    while iterations < max_iterations and not converged:
        iterations += 1
        offset = np.zeros(x.shape[1])
        offset[columns] = -sparse.mean(axis=0)
        new = old - sparse
        new -= offset[columns]
        if gram is None:
            work = centred.copy("F")
            work[:, columns] = new
            courses = leading_courses(work, r)[1]
        else:
            courses = top_eigen(gram + new @ new.T, r)[1]  # `gram` leaves out `columns`
        shapes = courses.T @ centred
        shapes[:, columns] = courses.T @ new

        before = (columns, support, spectrum)
        spectrum = on_mean - offset - share @ courses @ shapes
        if sparse_id == "psw":
            smooth = median_filter(spectrum, w) if w > 1 else spectrum
            columns, support = _largest(smooth, k, emission_only), on[:, None]
        else:
            columns, support = _elements(centred - offset - courses @ shapes, k, emission_only)
        if gram is not None:
            left = centred[:, np.setdiff1d(before[0], columns)]
            joined = centred[:, np.setdiff1d(columns, before[0])]
            gram += left @ left.T - joined @ joined.T
        old = centred[:, columns]
        sparse = old - (shapes[:, columns].T @ courses.T).T
        sparse -= offset[columns]
        sparse *= support
        converged = (
            np.array_equal(columns, before[0])
            and np.array_equal(support, before[1])
            and bool(np.abs(spectrum - before[2]).max() <= tolerance * spectrum.std())
        )

    whole = np.zeros_like(x)
    whole[:, columns] = sparse
    theta = np.isin(np.arange(x.shape[1]), columns)
    return Decomposition(
        mean + offset + courses @ shapes, whole, theta, courses, iterations, converged
    )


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
