"""The sky that the other rows give at each dump, and how far a true sky can differ from it.

The rows are dealt into two halves by turns, and each half is compared with an image of the other.
The image is made by successive corrections (Barnes 1964), which undo the smoothing of its kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.windows import FWHM_PER_SIGMA

CELLS_A_BEAM = 4
KERNEL_SIGMA = 1.1  # cells
CORRECTIONS = 4
AROUND = 5  # cells on each side, within which a source can put the image off
MOST_ASIDE = 0.15  # beams from a dump to the centre of the others. Beyond, they do not surround it
# Of the contrast. The beams of an array's pixels differ in width and place by about a tenth.
LEAST_MISS, MOST_MISS = 0.15, 0.8
MARGIN = 1.35  # by which a point source may outdo that rule
LEAST_NEAR = 0.13  # of the weight around a dump is the others'. Rows 0.7 beams apart have that
NOISE_RANGE = 4.0  # sigmas that noise alone spans around a dump


@dataclass(frozen=True)
class Others:
    """Arrays are (dump, range of channels), in the units of the data."""

    sky: Floats
    variance: Floats  # (dump, 1): of `sky`, where a dump has 1 / weight
    contrast: Floats  # from the lowest to the highest of the sky around the dump
    slope: Floats  # of the sky in time, along the dump's track
    miss: Floats  # (dump, 1): the share of the sharpest sky that the others cannot give
    judged: Bools  # (dump, 1): the others surround it closely enough to tell anything


def sky_of_others(
    values: Floats, weight: Floats, offset: Floats, velocity: Floats, half: Bools, beam: float
) -> Others:
    """`values` (dump, range) may have NaN. `offset` and `velocity` are (dump, 2), in arcsec and
    arcsec/s, and `half` is True in every other row."""
    place = (offset - offset.min(axis=0)) * (CELLS_A_BEAM / beam) + 1
    shape, count = tuple(place.max(axis=0).astype(int) + 3), values.shape[1]
    # By Gauss's rule of three points, a third of the sharpest source is a wave of root 3 / sigma.
    angles = np.arange(4) * np.pi / 4
    phase = place @ [np.cos(angles), np.sin(angles)] * (3**0.5 * FWHM_PER_SIGMA / CELLS_A_BEAM)
    phase, weight = phase.astype("f4"), (weight / (usual := weight.mean())).astype("f4")[:, None]
    noise = np.random.default_rng(0).standard_normal((len(weight), 2), "f4") / np.sqrt(weight)
    probes = np.column_stack([np.cos(phase), np.sin(phase), noise])
    sky, contrast, slope = np.zeros((3, *values.shape), "f4")
    probed, variance, aside = np.zeros_like(probes), np.zeros_like(weight), np.zeros_like(place)
    everyone, is_near = _Imager(place, shape).smoothed(weight), np.zeros(weight.shape, bool)
    for own in (half, ~half):
        read, theirs = _bilinear(place[own], shape), _Imager(place[~own], shape)
        known = np.isfinite(values[~own])
        shares = weight[~own] if known.all() else weight[~own] * known
        image = theirs.image(np.nan_to_num(values[~own]), shares)
        sky[own], probed[own] = read @ image, read @ theirs.image(probes[~own], weight[~own])
        planes, size = image.reshape(*shape, count), (2 * AROUND + 1, 2 * AROUND + 1, 1)
        spans = ndimage.maximum_filter(planes, size) - ndimage.minimum_filter(planes, size)
        contrast[own] = read @ spans.reshape(image.shape)
        for along, speed in zip(np.gradient(planes, axis=(0, 1)), velocity[own].T, strict=True):
            slope[own] += read @ along.reshape(image.shape) * speed[:, None] * (CELLS_A_BEAM / beam)
        density = (read @ theirs.smoothed(weight[~own])).clip(1e-12)
        is_near[own] = density > LEAST_NEAR * (read @ everyone)
        variance[own] = read @ theirs.smoothed(weight[~own], 0.5**0.5) / density**2
        aside[own] = read @ theirs.smoothed(weight[~own] * place[~own]) / density - place[own]
    misses = (probed - probes)[:, :8] ** 2
    miss = MARGIN / 3 * np.sqrt((misses[:, :4] + misses[:, 4:]).max(axis=1, keepdims=True))
    judged = (miss < MOST_MISS) & (np.hypot(*aside.T) < MOST_ASIDE * CELLS_A_BEAM)[:, None]
    judged &= is_near & (variance > 0)
    if (some := judged[:, 0]).any():  # that was the variance of one pass, but for a factor
        variance *= np.mean(probed[some, 8:] ** 2 / variance[some]) / usual
    return Others(sky, variance, contrast, slope, miss.clip(LEAST_MISS, MOST_MISS), judged)


class _Imager:
    """From dumps at these places to images (cell, range)."""

    def __init__(self, place: Floats, shape: tuple[int, ...]) -> None:
        self.shape, self.read = shape, _bilinear(place, shape)

    def smoothed(self, values: Floats, narrowed: float = 1.0) -> Floats:
        cells = (self.read.T @ values).reshape(*self.shape, -1)
        smooth = ndimage.gaussian_filter(cells, KERNEL_SIGMA * narrowed, axes=(0, 1))
        return np.asarray(smooth.reshape(-1, values.shape[1]))

    def image(self, values: Floats, weight: Floats) -> Floats:
        density = self.smoothed(weight).clip(1e-12)
        image = self.smoothed(weight * values) / density
        for _ in range(CORRECTIONS - 1):
            image += self.smoothed(weight * (values - self.read @ image)) / density
        return image


def _bilinear(place: Floats, shape: tuple[int, ...]) -> sparse.csr_array:
    """(dump, cell)"""
    corner = place.astype(np.int32)
    x, y = (place - corner).astype("f4").T
    shares = np.column_stack([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
    cells = (corner[:, 0] * shape[1] + corner[:, 1])[:, None] + [0, 1, shape[1], shape[1] + 1]
    starts = 4 * np.arange(len(place) + 1)
    return sparse.csr_array((shares.ravel(), cells.ravel(), starts), (len(place), np.prod(shape)))
