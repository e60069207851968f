"""Exact, deterministic leading singular vectors, and where noise alone would put them."""

import numpy as np
from scipy.linalg import blas, eigh, lapack, solve_triangular
from scipy.sparse.linalg import ArpackError, eigsh

from fpsw.arrays import Floats

TRACY_WIDOM_99 = 2.02  # noise passes the edge in 1 % of matrices
MAX_INFLATION = 100.0  # the variance inflation factor of a column, up to which few digits are lost
ROUNDING = 1e-14  # of a sum of squares over many channels
LANCZOS_FROM, LANCZOS_SHARE = 256, 1 / 30  # rows; and of those, the most vectors wanted


def thin_qr(matrix: Floats) -> tuple[Floats, Floats]:
    """As `np.linalg.qr`, for no more columns than rows. A matrix in Fortran order is overwritten.

    LAPACK's recursive form is up to four times as fast for a tall matrix, and as accurate.
    """
    size = matrix.shape[1]
    if size == 0:
        return matrix, np.zeros((0, 0))
    reflectors, mixing, _ = lapack.dgeqrt(size, matrix, overwrite_a=1)
    top, diagonal = reflectors[:size], np.diag_indices(size)
    triangle = np.triu(top)
    top -= triangle
    top[diagonal] = 1
    # Q is the first columns of 1 - V T V^T.
    q = blas.dtrmm(-1.0, mixing @ top.T, reflectors, side=1, overwrite_b=1)
    q[diagonal] += 1
    return q, triangle


def orthonormalising(gram: Floats) -> Floats | None:
    """The upper triangle T that makes the columns of M @ T orthonormal, from M^T M.

    None if the columns are so nearly collinear that this would lose digits: `thin_qr` does not.
    """
    triangle, failed = lapack.dpotrf(gram)
    if failed:
        return None
    inverse = np.asarray(lapack.dtrtri(triangle)[0])
    inflation = gram.diagonal() * np.vecdot(inverse, inverse)
    return inverse if inflation.max() <= MAX_INFLATION else None


def top_eigen(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of a symmetric matrix, falling, and their vectors as columns."""
    size = len(gram)
    count = min(count, size)
    if count == 0:
        return np.zeros(0), np.zeros((size, 0))
    values, vectors = eigh(gram, subset_by_index=(size - count, size - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def eigenvectors_above(gram: Floats, least: float, most: int) -> Floats:
    """Those of `top_eigen(gram, most)` whose eigenvalues exceed `least`.

    Often there are none, which a Cholesky factor shows in a tenth of the time.
    """
    try:
        np.linalg.cholesky(least * np.eye(len(gram)) - gram)
    except np.linalg.LinAlgError:
        vectors = eigh(gram, subset_by_value=(least, np.inf), check_finite=False)[1]
        return np.asarray(vectors[:, ::-1][:, :most])
    return gram[:, :0]


def top_eigen_lanczos(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """As `top_eigen`, to rounding, but faster for a few vectors of a large matrix."""
    if len(gram) < LANCZOS_FROM or not 0 < count <= LANCZOS_SHARE * len(gram):
        return top_eigen(gram, count)
    start = np.random.default_rng(0).standard_normal(len(gram))
    try:
        values, vectors = eigsh(gram, count, which="LA", v0=start, maxiter=30)
    except ArpackError:
        return top_eigen(gram, count)
    return values[::-1], vectors[:, ::-1]


def left_singular(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest squared singular values and their left vectors, by the smaller Gram matrix."""
    if len(matrix) <= matrix.shape[1]:
        return top_eigen(matrix @ matrix.T, count)
    power, right = top_eigen(matrix.T @ matrix, count)
    # QR, as dividing by the singular value fails where that is zero.
    return power, np.linalg.qr(matrix @ right)[0]


def noise_edge(rows: int, columns: int) -> float:
    """The largest squared singular value to expect of unit white noise (Marchenko-Pastur)."""
    a, b = np.sqrt(max(rows, 1)), np.sqrt(max(columns, 1))
    return float((a + b) ** 2 + TRACY_WIDOM_99 * (a + b) * (1 / a + 1 / b) ** (1 / 3))


def inverse_root(information: Floats) -> tuple[Floats, float]:
    """R with R R^T = (1 + information)^-1, and ln det(1 + information)."""
    diagonal = 1 + ROUNDING * information.diagonal().clip(0)
    try:
        lower = np.linalg.cholesky(information + np.diag(diagonal))
    except np.linalg.LinAlgError:  # rounding has left it below zero by more than that
        power, axes = np.linalg.eigh(information)
        return axes / np.sqrt(1 + power.clip(0)), float(np.log1p(power.clip(0)).sum())
    root = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
    return root, 2 * float(np.log(lower.diagonal()).sum())


def logsumexp(logarithms: Floats, axis: int = 0) -> Floats:
    """ln(sum(exp(logarithms))), of finite ones. scipy's takes five times as long."""
    top = logarithms.max(axis, keepdims=True)
    return np.asarray(np.log(np.exp(logarithms - top).sum(axis)) + top.squeeze(axis))


def solve_ridge(information: Floats, right: Floats) -> Floats:
    """(1 + information)^-1 @ right."""
    if not right.size:
        return right
    _, solution, failed = lapack.dposv(information + np.eye(len(information)), right, lower=1)
    if failed:  # with very strong modes, rounding can take the 1 away
        root = inverse_root(information)[0]
        return root @ (root.T @ right)
    return np.asarray(solution)
