"""Find line emission of any extent in a cube, by smoothing and clipping.

The cube is smoothed ever further, on the sky and in frequency. What stands out at one scale joins
the mask and is taken away, so that only its surroundings are left for the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.gridding import KERNEL, Pixels
from fpsw.method.maps.islands import Box, islands
from fpsw.method.numerics.planes import (
    LazyPlanes,
    Planes,
    WritablePlanes,
    blocks,
    by_plane,
    slices,
    zero_planes,
)
from fpsw.method.numerics.statistics import robust_sigma
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, inside

SCALE_RATIO = 3.0  # from one size on the sky to the next
WIDEST_SHARE = 1 / 8  # of the band
FEWEST_CELLS, MOST_CELLS = 8, 2**17  # to measure a scale's noise in
MARGINS = 0.15, 0.6  # of a window, on each side. A faint line has more, as its wings are unseen
NOISE_AREA = 0.57  # square beams over which the gridding correlates the noise: 4 pi sigma^2
MOST_PEAKS = 50
END = 0.05  # of the band, which not every board of an array may have
RINGING = 0.5  # of a line's height: how far it can bend a fit that does not leave it out


@dataclass(frozen=True)
class Peak:
    east: float  # arcsec
    north: float
    frequency: float  # GHz
    snr: float  # in one beam; negative for absorption


@dataclass(frozen=True)
class Emission:
    """One connected part of the mask."""

    window: Window
    snr: float  # of its whole flux; negative for absorption
    region: Bools  # (north, east)
    peaks: list[Peak]
    reaches_end: bool = False  # of the band


@dataclass(frozen=True)
class Found:
    signs: Planes  # (channel, north, east): 1 in emission, -1 in absorption, and 0 elsewhere
    threshold: float  # the S/N that they had to reach
    parts: list[Emission]  # the strongest first

    def peaks(self) -> list[Peak]:
        peaks = [peak for part in self.parts for peak in part.peaks]
        return sorted(peaks, key=lambda peak: -abs(peak.snr))[:MOST_PEAKS]


@dataclass(frozen=True)
class _Scale:
    """A Gaussian on the sky, at places that are half its FWHM apart."""

    kernels: tuple[Floats, Floats]  # (place, pixel), north and east
    nearest: tuple[Ints, Ints]  # each pixel's place

    @classmethod
    def of(cls, shape: tuple[int, int], fwhm: float) -> "_Scale":
        kernels = []
        for size in shape:
            places = np.linspace(0, size, 2 * int(np.ceil(size / max(fwhm / 2, 1))) + 1)[1::2]
            apart = places[:, None] - 0.5 - np.arange(size)
            # The far wings would be subnormal numbers, which are a hundred times as slow.
            kernels.append((gaussian(apart, fwhm) * (np.abs(apart) < 2 * fwhm)).astype("f4"))
        north, east = kernels
        return cls((north, east), (north.argmax(axis=0), east.argmax(axis=0)))

    def smoothed(self, snr: Planes, covered: Bools) -> tuple[WritablePlanes, Bools]:
        """With one noise everywhere, but 0 at places that lie off the map; and those on it."""
        north, east = self.kernels
        weight = north**2 @ covered @ east.T**2
        used = weight > 0.05 * weight.max()
        scale = (np.where(used, weight, np.inf) ** -0.5).astype(np.float32)
        smooth = zero_planes((len(snr), *used.shape))
        for part in slices(snr):
            smooth[part] = north @ (snr[part] @ east.T) * scale
        return smooth, used

    def variances(self, gridding: float) -> tuple[float, float]:
        """Of a smoothed cell, if the pixels have a noise of 1 that a gridding kernel of this FWHM
        has correlated; and if they all have the same."""
        own, common = 1.0, 1.0
        for middle in (kernel[len(kernel) // 2] for kernel in self.kernels):
            index = np.arange(len(middle))
            correlation = gaussian(1.0 * (index[:, None] - index), np.sqrt(2) * gridding)
            own *= float(middle @ correlation @ middle / (middle @ middle))
            common *= float(middle.sum() ** 2 / (middle @ middle))
        return own, common

    def spread(self, cells: np.ndarray) -> np.ndarray:
        return cells.take(self.nearest[0], axis=1).take(self.nearest[1], axis=2)


def find_emission(cube: Cube, false_alarm: float) -> Found:
    """`false_alarm` is the chance that noise alone gives any."""
    axes, covered = cube.axes, np.isfinite(cube.noise)
    snr, signs = zero_planes(cube.values.shape), zero_planes(cube.values.shape, np.int8)
    for part in slices(snr):
        snr[part] = _snr(cube, part)
    beam = axes.beam / axes.pixels.size
    trials = 8 * len(snr) * covered.sum() / max(beam / 2, 1) ** 2  # of both signs, in all widths
    threshold = float(-ndtri(false_alarm / trials))
    for scale in _scales(axes.pixels, beam):
        found = _clipped(*scale.smoothed(snr, covered), scale, cube, threshold)
        for hit in blocks(signs, _has_any(found)):
            marked = signs[hit]
            signs[hit] = marked = np.where(marked, marked, scale.spread(found[hit]) * covered)
            snr[hit] *= marked == 0
    return Found(signs, threshold, _parts(cube, signs, threshold))


def above_ringing(cube: Cube, found: Found) -> list[Emission]:
    """The emission in those channels that are too high to be the ringing of another line.

    A line that has no window bends the fits, and so raises lower, false ones.
    """
    signs, hit = found.signs, _has_any(found.signs)
    outside = hit & ~inside(cube.axes.frequency, cube.windows)
    if not outside.any():
        return found.parts
    both = np.array([1, -1], np.int8)[:, None, None]
    heights, counts = np.zeros((2, len(signs), 2))  # of emission, and of absorption
    for part in blocks(signs, hit):
        own = signs[part][:, None] == both
        heights[part] = (both * own * _snr(cube, part)[:, None]).sum(axis=(2, 3))
        counts[part] = own.sum(axis=(2, 3))
    heights /= counts.clip(1) ** 0.5
    high = heights >= RINGING * heights[outside].max()
    if high[counts > 0].all():
        return found.parts

    def sure(run: slice) -> Ints:
        own, kept = signs[run], high[run, :, None, None]
        return np.asarray(own * np.where(own > 0, kept[:, 0], kept[:, 1]))

    return _parts(cube, LazyPlanes(signs.shape, np.int8, sure), found.threshold)


def _snr(cube: Cube, channels: slice | Ints) -> Floats:
    """0 where there are no data."""
    snr = cube.values[channels] / cube.error[channels]
    snr[~np.isfinite(snr)] = 0
    return np.asarray(snr)


def _has_any(signs: Planes) -> Bools:
    return by_plane(signs, lambda block: block.any(axis=(1, 2)))


def _scales(pixels: Pixels, fwhm: float) -> Iterator[_Scale]:
    while fwhm < SCALE_RATIO * max(pixels.shape):
        yield _Scale.of(pixels.shape, fwhm)
        fwhm *= SCALE_RATIO


def _clipped(
    smooth: WritablePlanes, used: Bools, scale: _Scale, cube: Cube, threshold: float
) -> Planes:
    """The sign of the cells (channel, north, east) that stand out, alone or in a box of channels.

    Their neighbours join them. Their noise follows from the cube's covariance. It is raised where
    the cells outside the windows scatter by more, as they do under a steady ripple.
    """
    signs = zero_planes(smooth.shape, np.int8)
    protected = inside(cube.axes.frequency, cube.windows)
    of_gridding, of_all = scale.variances(KERNEL * cube.axes.beam / cube.axes.pixels.size)
    variance = of_gridding * cube.broad + of_all * cube.common
    slow = cube.slow * np.sqrt(max(of_all - of_gridding, 0))
    sums = np.column_stack([variance, protected, cube.modes * np.sqrt(of_gridding), slow])
    sums = np.vstack([0 * sums[0], np.cumsum(sums, axis=0)])
    boxes: Planes = smooth
    halves, width, step, raised = smooth, 1, 1, 1.0
    while width == 1 or width <= WIDEST_SHARE * len(smooth):
        starts = step * np.arange(len(boxes))
        own, taken, *modes = (sums[starts + width] - sums[starts]).T
        sigma = np.sqrt(own + np.square(modes).sum(axis=0))
        raised = max(raised, _scatter(boxes, sigma, taken == 0, used))
        limit = threshold * raised * sigma
        heights = by_plane(boxes, lambda own: np.fmax(own.max(axis=(1, 2)), -own.min(axis=(1, 2))))
        wing, touched = (width + 3) // 4, np.zeros(len(smooth), bool)
        for box in np.flatnonzero(heights > limit).tolist():
            span = slice(max(starts[box] - wing, 0), starts[box] + width + wing)
            marked, cells, touched[span] = signs[span], boxes[box], True
            for sign in (1, -1):
                if (strong := sign * cells > limit[box]).any():
                    marked[(marked == 0) & ndimage.maximum_filter(strong, 3)] = sign
            signs[span] = marked
        for part in blocks(smooth, touched):
            smooth[part] *= signs[part] == 0
        if width > 1:
            halves = _in_pairs(halves)
            for half in np.unique(np.flatnonzero(touched[: len(halves) * width]) // width).tolist():
                halves[half] = smooth[half * width : (half + 1) * width].sum(axis=0)
        boxes, width, step = _with_the_next(halves), 2 * width, width
    return signs


def _in_pairs(planes: Planes) -> WritablePlanes:
    sums = zero_planes((len(planes) // 2, *planes.shape[1:]))
    for part in slices(sums):
        both = planes[2 * part.start : 2 * part.stop]
        sums[part] = both[::2] + both[1::2]
    return sums


def _with_the_next(halves: Planes) -> Planes:
    """Sums of two neighbours, which overlap by half."""

    def read(run: slice) -> Floats:
        own = halves[run.start : run.stop + 1]
        return np.asarray(own[1:] + own[:-1])

    return LazyPlanes((max(len(halves) - 1, 0), *halves.shape[1:]), np.float32, read)


def _scatter(boxes: Planes, sigma: Floats, free: Bools, used: Bools) -> float:
    """Of the `free` boxes, over their `sigma`. 0 where they are too few to tell."""
    rows = np.flatnonzero(free)
    rows = rows[:: 1 + len(rows) * used.sum() // MOST_CELLS]
    cells = boxes[rows][:, used] / sigma[rows, None]
    cells = cells[cells != 0]
    return robust_sigma(cells) if cells.size >= FEWEST_CELLS else 0.0


def _parts(cube: Cube, signs: Planes, threshold: float) -> list[Emission]:
    index = np.arange(len(signs), dtype=np.float32)[:, None, None]

    def terms(channels: slice) -> list[Floats]:
        values = np.nan_to_num(cube.values[channels])
        variance = np.nan_to_num(cube.error[channels] ** 2, nan=np.inf)
        return [values, variance, _snr(cube, channels), values**2, values**2 * index[channels]]

    parts = [_emission(cube, *island, threshold) for island in islands(signs, terms)]
    return sorted(parts, key=lambda part: -abs(part.snr))


def _emission(cube: Cube, box: Box, images: Floats, threshold: float) -> Emission:
    """Of one island, from its sums over the channels."""
    axes, (channels, rows, columns) = cube.axes, box
    count, flux, variance, snrs, power, power_by_index = images
    broad = cube.broad[channels].mean()
    shared = max(NOISE_AREA * (axes.beam / axes.pixels.size) ** 2, 1)
    snr = snrs.sum() / np.sqrt(count.sum() * shared * broad)

    frequency, index = axes.frequency[channels], np.arange(channels.start, channels.stop)
    low, high = float(frequency[0] - axes.step / 2), float(frequency[-1] + axes.step / 2)
    margin = (high - low) * float(np.clip(threshold / abs(snr or 1), *MARGINS))
    region = np.zeros(axes.pixels.shape, bool)
    region[rows, columns] = count > 0
    peaks, noise = [], np.sqrt(variance * broad)
    for row, column, height in _tops(flux * np.sign(snr), noise, axes, threshold):
        pixel = round(row), round(column)
        middle = power_by_index[pixel] / power[pixel] if power[pixel] else index.mean()
        peaks.append(
            Peak(
                east=float(axes.pixels.east[columns.start] - column * axes.pixels.size),
                north=float(axes.pixels.north[rows.start] + row * axes.pixels.size),
                frequency=float(np.interp(middle, index, frequency)),
                snr=height * float(np.sign(snr)),
            )
        )
    at_end = min(channels.start, len(axes.frequency) - channels.stop) < END * len(axes.frequency)
    return Emission((low - margin, high + margin), float(snr), region, peaks, at_end)


def _tops(
    image: Floats, noise: Floats, axes: Axes, threshold: float
) -> list[tuple[float, float, float]]:
    """Row, column and S/N in one beam, of each place that stands above its surroundings by the
    threshold. If none does, of the surest. Outside the emission `noise` is 0."""
    beam, within = axes.beam / axes.pixels.size, np.isfinite(noise) & (noise > 0)
    weight = np.where(within, noise, np.inf) ** -2.0

    def smoothed(beams: float) -> tuple[Floats, Floats]:
        sigma = beams * beam / FWHM_PER_SIGMA
        total, share = (ndimage.gaussian_filter(own, sigma) for own in (image * weight, weight))
        return total / share.clip(1e-30), share

    (near, share), around = smoothed(1), smoothed(SCALE_RATIO)[0]
    # A beam's mean is of 1 + 1 / KERNEL^2 independent samples.
    per_error = np.sqrt(share * (1 + KERNEL**-2)) * within
    snr, above = near * per_error, (near - around) * per_error
    tops = (above == ndimage.maximum_filter(above, 2 * round(beam) + 1)) & (above > threshold)
    located = above if tops.any() else snr
    return [
        (y + _shift(located[:, x], y), x + _shift(located[y], x), float(snr[y, x]))
        for y, x in np.argwhere(tops if tops.any() else snr == snr.max()).tolist()
    ]


def _shift(line: Floats, place: int) -> float:
    """To the top of a parabola through a peak and its neighbours."""
    if not 0 < place < len(line) - 1:
        return 0.0
    left, top, right = line[place - 1 : place + 2]
    return float((right - left) / (2 * (2 * top - left - right) or 1))
