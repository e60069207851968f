"""Exact, deterministic leading singular vectors, and where noise alone would put them."""

import numpy as np
from scipy.linalg import eigh

from fpsw.arrays import Floats

TRACY_WIDOM_99 = 2.02  # noise passes the edge in 1 % of matrices


def top_eigen(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues, falling, and their vectors as columns."""
    size = len(gram)
    count = min(count, size)
    if count == 0:
        return np.zeros(0), np.zeros((size, 0))
    values, vectors = eigh(gram, subset_by_index=(size - count, size - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def leading_courses(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Squared singular values and left vectors, from the Gram matrix of the short side."""
    if len(matrix) <= matrix.shape[1]:
        return top_eigen(matrix @ matrix.T, count)
    power, right = top_eigen(matrix.T @ matrix, count)
    # QR, as dividing by the singular value fails where that is zero.
    return power, np.linalg.qr(matrix @ right)[0]


def noise_edge(rows: int, columns: int) -> float:
    """The largest squared singular value to expect of unit white noise (Marchenko-Pastur)."""
    a, b = np.sqrt(max(rows, 1)), np.sqrt(max(columns, 1))
    return float((a + b) ** 2 + TRACY_WIDOM_99 * (a + b) * (1 / a + 1 / b) ** (1 / 3))
