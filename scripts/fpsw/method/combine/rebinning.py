"""Share a spectrum's channels out among bins of one width in km/s, with the covariance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpsw.arrays import C_KM_S, Floats
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import to_km_s, unit_overlaps
from fpsw.method.prepare.sub_bands import channel_edges

MAX_PAIRWISE = 64  # channels to a bin; above it, a pass over the band for each bin costs less
PAIRS_AT_ONCE, BINS_AT_ONCE = 50_000, 32  # these bound the memory
# Of weighted sums over the channels, one a row: their variances, and covariances with the next.
Moments = Callable[[sparse.csr_array], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Rebinned:
    values: Floats
    error: Floats
    next_correlation: Floats


class Bins:
    """Bins of `km_s` from the band's low end up. Frequencies and widths are in GHz.

    A channel is shared by overlap, which conserves flux, and bins without data are left out.
    `width` is that of a bin's data, so that flux is summed over bins as over channels, and
    `covered` is its share of a whole bin.
    """

    def __init__(self, frequency: Floats, width: Floats, km_s: float) -> None:
        edges = channel_edges(frequency, width)
        step, start = km_s / C_KM_S, edges[0][0]
        low, high = (np.log(edge / start) / step for edge in edges)
        rows, shares = unit_overlaps(low, high)
        shares = np.where(shares > 1e-6 * (high - low)[:, None], shares, 0.0)
        overlap = shares / shares.sum(axis=1, keepdims=True) * to_km_s(width, frequency)[:, None]
        numbers, bins = np.unique(rows[shares > 0], return_inverse=True)
        channels, overlap = np.nonzero(shares > 0)[0], overlap[shares > 0]
        total = np.bincount(bins, overlap)
        self.frequency: Floats = start * np.exp((numbers + 0.5) * step)
        self.width: Floats = total / C_KM_S * self.frequency
        self.covered: Floats = np.minimum(total / km_s, 1.0).round(4)
        self.mean = sparse.csr_array(
            (overlap / total[bins], (bins, channels)), (len(numbers), len(frequency))
        )

    def of(self, values: Floats, moments: Moments) -> Rebinned:
        variance, with_next = moments(self.mean)
        error = np.sqrt(variance)
        correlation = np.append(with_next / error[:-1] / error[1:], 0.0)
        return Rebinned(self.mean @ values, error, correlation)


def coarsest_km_s(frequency: Floats, width: Floats) -> float:
    """The width of a usual channel, at the band's low end."""
    return to_km_s(float(np.median(width)), float(frequency[0]))


def dense_moments(covariance: Floats, sums: sparse.csr_array) -> tuple[Floats, Floats]:
    of_sums = sums @ (sums @ covariance).T
    return of_sums.diagonal(), of_sums.diagonal(1)


def model_moments(spectrum: Unbiased, sums: sparse.csr_array) -> tuple[Floats, Floats]:
    """As `dense_moments`, with no N x N matrix."""
    size, widest = sums.shape[0], max(1, int(np.diff(sums.indptr).max()))
    pairwise = widest <= MAX_PAIRWISE
    at_once = PAIRS_AT_ONCE // widest**2 if pairwise else BINS_AT_ONCE
    variance, with_next = np.zeros(size), np.zeros(size - 1)
    for first in range(0, size, at_once):
        rows = sums[first : first + at_once + 1]
        if rows.nnz:
            part = _by_pairs(spectrum, rows) if pairwise else spectrum.covariance_of(rows.toarray())
            variance[first : first + rows.shape[0]] = part.diagonal()
            with_next[first : first + rows.shape[0] - 1] = part.diagonal(1)
    return variance, with_next


def _by_pairs(spectrum: Unbiased, sums: sparse.csr_array) -> sparse.csr_array:
    """The covariance of the sums, right only on the diagonal and beside it."""
    near = sparse.eye_array(sums.shape[0]) + sparse.eye_array(sums.shape[0], k=1)
    pairs = sums.T @ near @ sums
    i, j = sparse.coo_array(sparse.triu(pairs + pairs.T)).coords
    values = spectrum.near_covariance(i, j)
    half = sparse.csr_array((np.where(i == j, values / 2, values), (i, j)), pairs.shape)
    return sparse.csr_array(sums @ (half + half.T) @ sums.T)
