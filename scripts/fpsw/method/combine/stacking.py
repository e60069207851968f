"""Average independent spectra on one frequency grid, with the covariance carried along."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats, Ints
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import median_filled, unit_overlaps
from fpsw.method.prepare.sub_bands import channel_edges

LINE_SIGMA = 5.0  # sigma, that noise alone does not reach
MIN_OVERLAP = 0.02  # of an output channel; less is left out


def bands(axes: Sequence[Floats]) -> list[list[int]]:
    """The indices of rising frequency axes, grouped where they overlap."""
    groups: list[list[int]] = []
    top = -np.inf
    for i in sorted(range(len(axes)), key=lambda i: axes[i][0]):
        if axes[i][0] > top:
            groups.append([])
        groups[-1].append(i)
        top = max(top, axes[i][-1])
    return [sorted(group) for group in groups]


@dataclass(frozen=True)
class Substack:
    """The mean of some of a stack's members, on its grid. NaN where they have no weight."""

    weight: Floats  # their share of each channel
    values: Floats
    error: Floats


class Stack:
    """The mean, weighted by the noise off the lines, on the even grid of the coarsest member.

    Each channel is shared out by overlap, which conserves flux. That smooths a shifted member,
    so neighbours are correlated: errors of sums must come from `covariance_of`.
    """

    def __init__(self, members: Sequence[Unbiased]) -> None:
        self.members = members
        widths = [round(float(np.median(m.width)) / members[0].width.max(), 2) for m in members]
        coarsest = members[int(np.argmax(widths))]
        self.step = step = float(np.median(coarsest.width))
        anchor = float(coarsest.frequency[np.argmin(np.abs(coarsest.width - step))])
        first = min(np.floor((m.frequency[0] - anchor) / step) for m in members) - 1
        last = max(np.ceil((m.frequency[-1] - anchor) / step) for m in members) + 1
        grid = anchor + step * np.arange(first, last + 1)

        overlaps = [overlap(m.frequency, m.width, grid, step) for m in members]
        # Weights come from the variance before smoothing, or shifted members would count extra.
        shares = [
            o @ sparse.diags_array(_weight(m)) for o, m in zip(overlaps, members, strict=True)
        ]
        weights = np.array([share.sum(axis=1) for share in shares])
        self._cover = np.array([o.sum(axis=1) for o in overlaps])
        kept = self._cover.max(axis=0) > MIN_OVERLAP
        self.frequency: Floats = grid[kept]
        self.width: Floats = np.full(kept.sum(), step)
        self._cover = self._cover[:, kept]
        weights = weights[:, kept] / weights[:, kept].sum(axis=0)
        self._maps = [
            sparse.csr_array(
                sparse.diags_array(w / np.where(c > 0, c, 1)) @ o[np.flatnonzero(kept)]
            )
            for w, c, o in zip(weights, self._cover, overlaps, strict=True)
        ]
        self.values: Floats = self.mean_of([m.values for m in members])

        self._variances, next_covariance = np.zeros_like(weights), np.zeros(len(self.frequency))
        for member, linear_map, variance in zip(members, self._maps, self._variances, strict=True):
            covariance = linear_map @ _banded(member, linear_map) @ linear_map.T
            variance += covariance.diagonal()
            next_covariance[:-1] += covariance.diagonal(1)
        self.error: Floats = np.sqrt(self._variances.sum(axis=0))
        self.next_correlation: Floats = next_covariance / self.error / np.roll(self.error, -1)

    def mean_of(self, quantities: Sequence[Floats]) -> Floats:
        """Any per-channel quantity of the members, averaged as the spectra are."""
        return np.sum([m @ q for m, q in zip(self._maps, quantities, strict=True)], axis=0)

    def part(self, indices: Sequence[int] | Ints) -> Substack:
        pairs = [(self.members[i], self._maps[i]) for i in indices]
        weight = np.sum([m.sum(axis=1) for _, m in pairs], axis=0)
        inverse = 1 / np.where(weight > 0, weight, np.nan)
        values = np.sum([m @ member.values for member, m in pairs], axis=0)
        error = np.sqrt(self._variances[list(indices)].sum(axis=0))
        return Substack(weight, values * inverse, error * inverse)

    def in_members(self, sums: sparse.csr_array) -> list[tuple[Unbiased, sparse.csr_array]]:
        """Rows of weights on the stack's channels, as weights on each member's own."""
        return [(member, sums @ m) for member, m in zip(self.members, self._maps, strict=True)]

    def total_of(self, amounts: Sequence[float]) -> Floats:
        """The sum of one number for each member, over the members that cover each channel."""
        return np.asarray(amounts) @ self._cover

    def covariance_of(self, weights: Floats) -> Floats:
        pairs = zip(self.members, self._maps, strict=True)
        return np.sum([member.covariance_of(weights @ m) for member, m in pairs], axis=0)

    def covariance(self) -> Floats:
        pairs = zip(self.members, self._maps, strict=True)
        return sum((m @ (m @ member.covariance()).T for member, m in pairs), np.zeros(1))


def _weight(member: Unbiased) -> Floats:
    """Of each channel, for a line that is wider than it: the inverse of its variance in a GHz.

    A line raises the noise of its own channels, and must not lower its weight by that. So where
    there is one, or may be, the noise is that of the channels beside it.
    """
    model = member.difference
    blank = ~member.in_windows & (np.abs(member.values) < LINE_SIGMA * member.error)
    variance = model.broad_white + (model.join_modes(model.tellurics) ** 2).sum(axis=1)
    return 1 / (median_filled(variance, blank) * np.median(member.width))


def overlap(frequency: Floats, width: Floats, grid: Floats, step: float) -> sparse.csr_array:
    """(grid, channel): the share of each grid channel that each input channel covers.

    The grid is even, but may have gaps.
    """
    places = np.rint((grid - grid[0]) / step).astype(int)
    low = (channel_edges(frequency, width)[0] - grid[0]) / step + 0.5
    rows, shares = unit_overlaps(low, low + width / step)
    kept = (shares > 1e-6) & (rows >= 0) & (rows <= places[-1])
    where, shape = (rows[kept].astype(int), np.nonzero(kept)[0]), (places[-1] + 1, len(frequency))
    return sparse.csr_array(sparse.csr_array((shares[kept], where), shape)[places])


def _banded(member: Unbiased, linear_map: sparse.csr_array) -> sparse.csr_array:
    """The member's covariance between channels that feed the same or adjacent outputs."""
    size = linear_map.shape[0]
    near = sparse.eye_array(size) + sparse.eye_array(size, k=1)
    i, j = sparse.coo_array(linear_map.T @ near @ linear_map).coords
    pieces = np.array_split(np.arange(len(i)), 1 + len(i) // 20_000)  # bounds the memory
    values = np.concatenate([member.near_covariance(i[p], j[p]) for p in pieces])
    return sparse.csr_array((values, (i, j)), (len(member.frequency),) * 2)
