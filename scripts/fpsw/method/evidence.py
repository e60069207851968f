"""How much better a Gaussian prior on some terms explains the data, for each size of that prior."""

import numpy as np
from scipy.linalg import lapack

from fpsw.arrays import Floats

POWERS = 2.0 ** np.arange(-1, 48)  # tried for the strongest mode, over the noise
ROUNDING = 1e-14  # of the largest eigenvalue, in all the others


def likelihoods(information: Floats, score: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """(prior, power): the gain in 2 ln(likelihood) from terms whose prior sizes are a row of
    `scales` times each of some factors, and the squares of those factors."""
    gains, variances = np.zeros((2, len(scales), len(POWERS)))
    if not information.any():
        return gains, variances
    most = 1 + (score**2 / information.diagonal().clip(1e-12 * information.max())).max()
    bordered = np.zeros((len(score) + 1,) * 2)
    bordered[0, 1:], bordered[1:, 0], bordered[1:, 1:] = score, score, information
    for i, scale in enumerate(scales):
        # Terms that stay far below the noise even if the strongest is larger than all the data.
        used = np.flatnonzero(scale**2 * most > 1e-7 * scale.max() ** 2)
        rows, sizes = np.concatenate([[0], used + 1]), np.concatenate([[1], scale[used]])
        matrix = bordered.take(rows, 0).take(rows, 1)
        matrix *= sizes
        matrix *= sizes[:, None]
        gains[i], variances[i] = _gains(matrix)
    return gains, variances


def _gains(bordered: Floats) -> tuple[Floats, Floats]:
    """v s^T (1 + v A)^-1 s - ln det(1 + v A), and v, for the matrix [[0, s^T], [s, A]].

    Turning that to tridiagonal form costs a quarter of what A's eigenvectors would. It puts s
    along the first axis, so the pivots of 1 + v A, taken from the far end, give both terms.
    """
    size = len(bordered)
    _, diagonal, beside, _, _ = lapack.dsytrd(bordered.T, lower=1, lwork=8 * size, overwrite_a=1)
    square, beside[0] = beside[0] ** 2, 0
    largest = lapack.dstebz(diagonal, beside, 2, 0, 0, size, size, 0, "E")[1][0]
    variances = POWERS / largest
    # One system for all v, in which the zero just set parts each from the next.
    pivots, _, failed = lapack.dpttrf(
        (1 + variances[:, None] * (diagonal[:0:-1] + ROUNDING * largest)).ravel(),
        (variances[:, None] * beside[::-1]).ravel()[:-1],
    )
    # Rounding can leave A a little below zero. A size at which that tells is not offered.
    sound = (failed - 1) // (size - 1) if failed else len(POWERS)
    pivots, gains = pivots.reshape(len(POWERS), -1)[:sound], np.full(len(POWERS), -np.inf)
    gains[:sound] = variances[:sound] * square / pivots[:, -1] - np.log(pivots).sum(axis=1)
    return gains, variances
