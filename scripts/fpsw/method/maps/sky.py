"""Take the sky and its drift from every dump of a map, and say what noise that leaves."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, sparse

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.blocks import blocks
from fpsw.method.numerics.windows import legendre_terms

FEWEST_TERMS = 8  # for each mode, in a band of time scales; the slowest band is fitted freely
BAND_RATIO = 1.5
SAMPLED_PIXELS = 32
UNSEEN = 1e-3  # a mode that has less of itself outside the windows cannot be fitted there


@dataclass(frozen=True)
class Dumps:
    """One board's, in time order."""

    kelvin: Floats  # (dump, channel), with no gaps
    valid: Bools  # False where a gap was filled
    weight: Floats  # in proportion to each dump's inverse variance
    pair: Ints
    offset: Floats
    time: Floats


@dataclass(frozen=True)
class Gridded:
    """One board's cube. A pixel's covariance is its `pixel_noise` times that of the channels."""

    values: Floats  # (pixel, channel); NaN where too little was seen
    pixel_noise: Floats  # NaN outside the map
    channel_noise: Floats
    broad_noise: Floats  # the channels' own noise, as a broad sum sees it
    fitted: Floats  # (channel, term): modes of what the fits add to it, within the windows

    def sum_noise(self, weights: Floats) -> float:
        """For channels that are within the windows."""
        return float(weights**2 @ self.broad_noise + ((weights @ self.fitted) ** 2).sum())


def gridded(
    dumps: Dumps, model: Difference, protected: Bools, away: Bools, grid: sparse.csr_array
) -> Gridded:
    """The drift has the shapes of `model`. Its course is fitted outside the `protected` channels
    of every dump, so a line in them is whole wherever it lies. The level is that of the dumps
    `away` from any source. All is linear, so the dumps are gridded as they are.
    """
    sigma, free = np.sqrt(model.broad_white), ~protected
    terms = _scaled(legendre_terms(model.frequency, model.order or 0) / sigma[:, None], free)
    shapes = np.linalg.qr(model.modes / sigma[:, None])[0]
    shapes = _scaled(shapes - terms @ (terms[free].T @ shapes[free]), free)
    basis = np.column_stack([terms, shapes])

    in_pair = 1.0 * (dumps.pair == np.unique(dumps.pair)[:, None])
    total = in_pair @ (dumps.weight * away)
    means = in_pair * dumps.weight * away / total[:, None]
    levels = means @ dumps.kelvin
    fit = basis * (free / sigma)[:, None]
    sizes = dumps.kelvin @ fit - in_pair.T @ (levels @ fit)
    unit = _unit_variance(dumps, in_pair.T, levels, sizes, basis, model, free, away)

    scale = np.sqrt(unit * np.mean(1 / dumps.weight))
    courses, passed = _smoothed(sizes[:, terms.shape[1] :] / scale, grid)
    sizes[:, terms.shape[1] :] = (courses - in_pair.T @ (means @ courses)) * scale
    of_pairs, of_away = grid @ in_pair.T, grid @ (in_pair * away).T
    values = grid @ dumps.kelvin - of_pairs @ levels - grid @ sizes @ (basis.T * sigma)

    pixel_noise = grid**2 @ (1 / dumps.weight) + of_pairs * (of_pairs - 2 * of_away) @ (1 / total)
    pixel_noise[of_pairs.sum(axis=1) < 0.5] = np.nan
    gappy = np.flatnonzero(~dumps.valid.all(axis=0))
    seen = grid @ (1.0 * dumps.valid[:, gappy])
    values[:, gappy] /= np.where(seen > 0.5, seen, np.nan)  # a gap's fill holds no source
    values[np.isnan(pixel_noise)] = np.nan

    power, axes = np.linalg.eigh(passed)
    fitted = np.column_stack([terms, shapes @ axes * np.sqrt(power.clip(0))])
    fitted *= sigma[:, None] * np.sqrt(unit)
    # A fit takes some of its own channels' noise, and passes it on to the others.
    channel_noise = unit * model.white + np.where(free, -1, 1) * (fitted**2).sum(axis=1)
    channel_noise = np.maximum(channel_noise, unit * model.white / 4)
    return Gridded(values, pixel_noise, channel_noise, unit * model.broad_white, fitted)


def _scaled(shapes: Floats, free: Bools) -> Floats:
    """Blends of them that are orthonormal in the free channels."""
    shapes = shapes / np.linalg.norm(shapes, axis=0).clip(1)
    power, axes = np.linalg.eigh(shapes[free].T @ shapes[free])
    seen = power > UNSEEN**2
    return shapes @ axes[:, seen] / np.sqrt(power[seen])


def _unit_variance(
    dumps: Dumps,
    in_pair: Floats,
    levels: Floats,
    sizes: Floats,
    basis: Floats,
    model: Difference,
    free: Bools,
    away: Bools,
) -> float:
    """Of a dump of unit weight, over the model's, from what the fits leave of empty sky."""
    sigma = np.sqrt(model.broad_white)
    squares, weight = np.zeros(len(sigma)), dumps.weight * away
    for own in blocks(dumps.kelvin.shape):
        rest = (dumps.kelvin[:, own] - in_pair @ levels[:, own]) / sigma[own] - sizes @ basis[own].T
        squares[own] = weight @ rest**2
    left = np.maximum(1 / noise_gain(model.correlation) - (basis**2).sum(axis=1), 0)
    freedom = (dumps.valid[away].sum(axis=0) - len(levels)) * left
    return float(squares[free].sum() / max(freedom[free].sum(), 1))


def _smoothed(courses: Floats, grid: sparse.csr_array) -> tuple[Floats, Floats]:
    """Courses (dump, mode) that have a noise of 1, each time scale kept as far as it is drift.

    Also the covariance of their error, as a pixel sees it.
    """
    count, modes = courses.shape
    terms = fft.dct(courses, norm="ortho", axis=0)
    covered = np.flatnonzero(grid.sum(axis=1) > 0.5)
    rows = grid[covered[:: max(1, len(covered) // SAMPLED_PIXELS)]]
    seen = np.zeros(count)
    for row in range(rows.shape[0]):
        power = fft.dct(rows[[row]].toarray()[0], norm="ortho") ** 2
        seen += power / power.sum() / rows.shape[0]

    edges = [min(FEWEST_TERMS * max(modes, 1), count)]
    while edges[-1] < count:
        edges.append(int(edges[-1] * BAND_RATIO) if edges[-1] * BAND_RATIO**2 < count else count)
    error = seen[: edges[0]].sum() * np.eye(modes)
    for start, stop in pairwise(edges):
        power, axes = np.linalg.eigh(terms[start:stop].T @ terms[start:stop] / (stop - start))
        kept = axes * (1 - 1 / power.clip(1)) @ axes.T
        terms[start:stop] = terms[start:stop] @ kept
        error += seen[start:stop].sum() * kept
    return np.asarray(fft.idct(terms, norm="ortho", axis=0)), error
