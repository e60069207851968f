"""The smooth profiles that a faint line may have, weighted by how well they fit it.

A profile is a box that a Gaussian has blurred, times a polynomial: so it may be a Gaussian, a
flat top or two horns. The polynomial is integrated out. The box's centre, width and blur are
sampled by importance, at fixed quasi-random points, so that the same data give the same answer.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import chdtrc, ndtr, ndtri

from fpsw.arrays import Floats
from fpsw.method.lines.profiles import POOR
from fpsw.method.numerics.lowrank import logsumexp
from fpsw.method.numerics.windows import FWHM_PER_SIGMA

ORDERS = np.array([0, 2, 4, 8])  # of the polynomial, each half as likely as the last
RIPPLE = 0.3  # the prior of each of its further terms, over the line's height
# The blur's FWHM over the line's is the normal integral of a variable with this prior sigma. So
# steep edges and Gaussians, which are common, each have a quarter of the prior.
BLUR_SIGMA = 2.5
SAMPLES, ENOUGH, FEWEST = 256, 40, 8  # drawn in a round, and what their weights must be worth
MAX_ROUNDS, MAX_CELLS = 10, 96
STANDS_OUT = 5.0  # sigma
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43])
_UNIFORM = (np.arange(1, SAMPLES + 1)[:, None] * np.sqrt(_PRIMES)) % 1
_NORMAL = ndtri(_UNIFORM)
# In widths from the middle: finest at the edges, which may be steep.
_HALF = 0.5 + np.sinh(np.linspace(-3.85, 4.6, 64)) / 50
_ACROSS = np.concatenate([-_HALF[::-1], [0], _HALF])


def likely_profiles(
    x: Floats, y: Floats, variance: Floats, offset: float
) -> tuple[Floats, Floats, Floats] | None:
    """Places and heights (profile, place), and the weight of each profile. None if none fits.

    `y` is emission at rising `x`, with independent `variance` and a shared one of `offset`.
    """
    line = _Line(x, y, variance, offset)
    mean, root = (
        np.array([line.centre, np.log(line.length), 0]),
        np.diag([line.length / 4, 0.5, 1]),
    )
    for _ in range(MAX_ROUNDS):
        boxes = mean + _NORMAL[:, :3] @ root.T
        ln_evidence, lower, scores = line.fitted(boxes)
        ln_weights = logsumexp(ln_evidence, axis=1) + (_NORMAL[:, :3] ** 2).sum(axis=1) / 2
        weights = _tempered(ln_weights, FEWEST)
        if _effective(np.exp(ln_weights - ln_weights.max())) > ENOUGH:
            break
        mean = weights @ boxes
        root = np.linalg.cholesky(
            1.5 * np.cov(boxes.T, aweights=weights, ddof=0) + 0.01 * root @ root.T
        )

    # Each box draws an order and then its terms. Column 0 is the offset.
    chances = np.cumsum(np.exp(ln_evidence - logsumexp(ln_evidence, axis=1)[:, None]), axis=1)
    orders = ORDERS[(chances[:, :-1] < _UNIFORM[:, 3:4]).sum(axis=1)]
    used = np.arange(scores.shape[1]) < orders[:, None] + 2
    if line.chance(weights @ (scores**2 * used).sum(axis=1)) < POOR:
        return None
    terms = np.linalg.solve(lower.mT, (used * (scores + _NORMAL[:, 4:]))[:, :, None])
    kept = weights > 1e-3 * weights.max()
    places = boxes[kept, :1] + line.widths(boxes[kept]) * _ACROSS
    shapes = line.shapes(boxes[kept], places, line.step)
    return places, (shapes @ terms[kept, 1:])[:, :, 0], weights[kept]


class _Line:
    """The channels around a line, in cells. A box is a row of centre, ln width and blur."""

    def __init__(self, x: Floats, y: Floats, variance: Floats, offset: float) -> None:
        first, stop = _core(y, variance)
        size, self.step = stop - first, float(np.median(np.diff(x)))
        self.centre, self.length = (x[first] + x[stop - 1]) / 2, x[stop - 1] - x[first] + self.step
        self._height, self._offset = max(y[first:stop].mean(), 0.0), np.sqrt(offset)
        near = slice(max(first - 2 * size - 4, 0), stop + 2 * size + 4)
        x, y, weight = x[near], y[near], 1 / variance[near]
        starts = np.arange(0, len(x), per_cell := -(-len(x) // MAX_CELLS))
        total = np.add.reduceat(weight, starts)
        self._x, mean = (np.add.reduceat(own * weight, starts) / total for own in (x, y))
        self._cell, self._root_weight = per_cell * self.step, np.sqrt(total)
        self._y = mean * self._root_weight

    def widths(self, boxes: Floats) -> Floats:
        return np.exp(boxes[:, 1:2].clip(np.log(self._cell / 2), np.log(4 * np.ptp(self._x))))

    def shapes(self, boxes: Floats, x: Floats, cell: float) -> Floats:
        """(box, place, term) as cells of this size see it. Each term has a prior of 0 ± 1."""
        width, blur = self.widths(boxes), 0.99 * ndtr(BLUR_SIGMA * boxes[:, 2:])
        across, half = (x - boxes[:, :1]) / width, np.sqrt(1 - blur**4) / 2
        sigma = np.hypot(blur / FWHM_PER_SIGMA, cell / width / np.sqrt(12))
        box = ndtr((half - np.abs(across)) / sigma) - ndtr((-half - np.abs(across)) / sigma)
        box *= self._height / (2 * ndtr(half / sigma) - 1)
        priors = np.append(1.5, np.full(ORDERS[-1], RIPPLE))
        return np.asarray(
            chebvander((2 * across).clip(-1, 1), ORDERS[-1]) * priors * box[:, :, None]
        )

    def fitted(self, boxes: Floats) -> tuple[Floats, Floats, Floats]:
        """ln(prior x evidence) (box, order), and L and L^-1 b of the fit L L^T a = b."""
        columns = np.pad(
            self.shapes(boxes, self._x, self._cell),
            [(0, 0), (0, 0), (1, 0)],
            constant_values=self._offset,
        )
        columns *= self._root_weight[:, None]
        lower = np.linalg.cholesky(columns.mT @ columns + np.eye(columns.shape[2]))
        scores = np.linalg.solve(lower, (self._y @ columns)[:, :, None])[:, :, 0]
        gains = scores**2 / 2 - np.log(lower.diagonal(axis1=1, axis2=2))
        ln_evidence = np.cumsum(gains, axis=1)[:, ORDERS + 1] - np.log(2) * np.arange(len(ORDERS))
        ln_evidence -= boxes[:, 2:] ** 2 / 2
        # A box must end where there are data, or its polynomial would be free to make a wing.
        half = np.exp(boxes[:, 1].clip(max=50)) / 2
        allowed = (
            np.abs(boxes[:, 0] - self._x[[0, -1]].mean()) + half < np.ptp(self._x) / 2 + self._cell
        )
        allowed &= (scores[:, 1] > 0) & (half > self._cell / 4)
        return np.where(allowed[:, None], ln_evidence, -1e12), lower, scores

    def chance(self, explained: float) -> float:
        """That noise leaves as much as is left."""
        return float(chdtrc(len(self._y), self._y @ self._y - explained))


def _core(y: Floats, variance: Floats) -> tuple[int, int]:
    """The start and stop of the run with the best S/N, and of all that stands out beside it."""
    total, weight = (np.append(0, np.cumsum(own)) for own in (y / variance, 1 / variance))
    sizes = np.unique(np.geomspace(1, len(y), 24).round().astype(int))
    snr = [(total[n:] - total[:-n]) / np.sqrt(weight[n:] - weight[:-n]) for n in sizes]
    best = int(np.argmax([own.max() for own in snr]))
    first = int(snr[best].argmax())
    stop = first + int(sizes[best])
    for size, own in zip(sizes.tolist(), snr, strict=True):
        if len(before := np.flatnonzero(own[: max(first - size + 1, 0)] > STANDS_OUT)):
            first = int(before[0])
        if len(after := np.flatnonzero(own[stop:] > STANDS_OUT)):
            stop += int(after[-1]) + size
    return first, stop


def _tempered(ln_weights: Floats, count: float) -> Floats:
    """The weights, flattened until they are worth so many samples. Their sum is 1."""
    for power in 0.7 ** np.arange(40):
        weights = np.exp(power * (ln_weights - ln_weights.max()))
        if _effective(weights) >= count:
            break
    return np.asarray(weights / weights.sum())


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
