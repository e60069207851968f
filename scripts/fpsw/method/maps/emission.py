"""Find line emission of any extent in a cube, by smoothing and clipping.

The cube is smoothed ever further, on the sky and in frequency. What stands out at one scale joins
the mask and is taken away, so that only its surroundings are left for the next.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats, Ints, Window
from fpsw.method.maps.cube import Cube
from fpsw.method.maps.gridding import KERNEL, Pixels
from fpsw.method.numerics.windows import gaussian, inside, is_centred_in, merged

SCALE_RATIO = 3.0  # from one size on the sky to the next
WIDEST_SHARE = 1 / 8  # of the band
FEWEST_CELLS, MOST_CELLS = 8, 2**17  # to measure a scale's noise in
LEAST_MARGIN = 0.15  # of a window, on each side. A faint line has more, as its wings are unseen
MOST_PEAKS = 50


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


@dataclass(frozen=True)
class Found:
    mask: Bools  # (channel, north, east)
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

    def smoothed(self, snr: Floats, covered: Bools) -> Floats:
        """With one noise everywhere, but 0 at places that lie off the map."""
        north, east = self.kernels
        weight = north**2 @ covered @ east.T**2
        scale = np.where(weight > 0.05 * weight.max(), weight, np.inf) ** -0.5
        return np.asarray(north @ (snr @ east.T) * scale.astype(np.float32))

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
    snr = np.nan_to_num(cube.values / cube.error, copy=False)
    beam = axes.beam / axes.pixels.size
    trials = 8 * len(snr) * covered.sum() / max(beam / 2, 1) ** 2  # of both signs, in all widths
    threshold = float(-ndtri(false_alarm / trials))
    signs, scales = np.zeros(snr.shape, np.int8), list(_scales(axes.pixels, beam))
    for scale in scales:
        found = _clipped(scale.smoothed(snr, covered), scale, cube, threshold)
        hit = np.flatnonzero(found.any(axis=(1, 2)))
        signs[hit] = np.where(signs[hit], signs[hit], scale.spread(found[hit]) * covered)
        snr[hit] *= signs[hit] == 0
    parts = [own for sign in (1, -1) for own in _parts(cube, signs == sign, threshold)]
    return Found(signs != 0, sorted(parts, key=lambda part: -abs(part.snr)))


def _scales(pixels: Pixels, fwhm: float) -> Iterator[_Scale]:
    while fwhm < SCALE_RATIO * max(pixels.shape):
        yield _Scale.of(pixels.shape, fwhm)
        fwhm *= SCALE_RATIO


def _clipped(smooth: Floats, scale: _Scale, cube: Cube, threshold: float) -> Ints:
    """The sign of the cells (channel, north, east) that stand out, alone or in a box of channels.

    Their neighbours join them. Their noise follows from the cube's covariance. It is raised where
    the cells outside the windows scatter by more, as they do under a steady ripple.
    """
    signs, used = np.zeros(smooth.shape, np.int8), np.asarray(smooth.any(axis=0))
    protected = inside(cube.axes.frequency, cube.windows)
    of_gridding, of_all = scale.variances(KERNEL * cube.axes.beam / cube.axes.pixels.size)
    variance = of_gridding * cube.broad + of_all * cube.common
    sums = np.column_stack([variance, protected, cube.modes * np.sqrt(of_gridding)])
    sums = np.vstack([0 * sums[0], np.cumsum(sums, axis=0)])
    boxes, width, step, raised = smooth, 1, 1, 1.0
    while width == 1 or width <= WIDEST_SHARE * len(smooth):
        starts = step * np.arange(len(boxes))
        own, taken, *modes = (sums[starts + width] - sums[starts]).T
        sigma = np.sqrt(own + np.square(modes).sum(axis=0))
        raised = max(raised, _scatter(boxes, sigma, taken == 0, used))
        limit = threshold * raised * sigma
        strong = np.flatnonzero(np.fmax(boxes.max(axis=(1, 2)), -boxes.min(axis=(1, 2))) > limit)
        wing = (width + 3) // 4
        spans = [slice(max(start - wing, 0), start + width + wing) for start in starts[strong]]
        for (box, span), sign in product(zip(strong, spans, strict=True), (1, -1)):
            marked = signs[span]
            marked[(marked == 0) & ndimage.maximum_filter(sign * boxes[box] > limit[box], 3)] = sign
        for span in spans:
            smooth[span] *= signs[span] == 0
        boxes, width, step = _wider(smooth, width)
    return signs


def _wider(values: Floats, width: int) -> tuple[Floats, int, int]:
    """Sums of twice as many channels, which overlap by half; their width, and their step."""
    halves = values[: len(values) // width * width].reshape(-1, width, *values.shape[1:])
    halves = halves.sum(axis=1) if width > 1 else values
    return halves[1:] + halves[:-1], 2 * width, width


def _scatter(boxes: Floats, sigma: Floats, free: Bools, used: Bools) -> float:
    """Of the `free` boxes, over their `sigma`. 0 where they are too few to tell."""
    rows = np.flatnonzero(free)
    rows = rows[:: 1 + len(rows) * used.sum() // MOST_CELLS]
    cells = boxes[rows][:, used] / sigma[rows, None]
    cells = cells[cells != 0]
    return float(SIGMA_PER_MAD * np.median(np.abs(cells))) if cells.size >= FEWEST_CELLS else 0.0


def _parts(cube: Cube, mask: Bools, threshold: float) -> Iterator[Emission]:
    axes, hit = cube.axes, np.flatnonzero(mask.any(axis=(1, 2)))
    if not len(hit):
        return
    labels = ndimage.label(mask[hit[0] : hit[-1] + 1])[0]
    beam = axes.beam / axes.pixels.size
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        own, (across, *sky) = labels[box] == number, box
        channels = np.arange(hit[0] + across.start, hit[0] + across.stop)
        snr = np.nan_to_num(cube.values[(channels, *sky)] / cube.error[(channels, *sky)]) * own
        # The gridding shares noise between the pixels of about half a beam's area.
        shared = max(0.57 * beam**2, 1) * cube.broad[channels].mean()
        whole = float(snr.sum() / np.sqrt(own.sum() * shared))
        low, high = axes.frequency[channels[[0, -1]]] + np.array([-0.5, 0.5]) * axes.step
        margin = (high - low) * np.clip(threshold / abs(whole or 1), LEAST_MARGIN, 0.6)
        region = np.zeros(axes.pixels.shape, bool)
        region[tuple(sky)] = own.any(axis=0)
        pixels = Pixels(axes.pixels.east[sky[1]], axes.pixels.north[sky[0]])
        peaks = _peaks(
            snr, own, axes.frequency[channels], pixels, beam, axes.pixels.size, threshold
        )
        yield Emission((float(low - margin), float(high + margin)), whole, region, peaks)


def _peaks(
    snr: Floats,
    own: Bools,
    frequency: Floats,
    pixels: Pixels,
    beam: float,
    size: float,
    threshold: float,
) -> list[Peak]:
    """Of a part's flux in one beam: its highest, and any other that would be found by itself."""
    sigma = beam / 2.355
    image = ndimage.gaussian_filter(snr.sum(axis=0), sigma, mode="constant")
    # A beam holds 4 pi sigma^2 pixels, and gridding has correlated them over a quarter of that.
    image *= np.sqrt(min(5.0, 4 * np.pi * sigma**2) / own.sum(axis=0).max())
    height = image * np.sign(snr.sum())
    tops = (height == ndimage.maximum_filter(height, 2 * round(beam) + 1)) & (height > threshold)
    peaks = []
    for row, column in np.argwhere(tops | (height == height.max())).tolist():
        east = pixels.east[column] - size * _shift(height[row], column)
        north = pixels.north[row] + size * _shift(height[:, column], row)
        weight = snr[:, row, column] ** 2 + 1e-12
        centre = float(np.average(frequency, weights=weight))
        peaks.append(Peak(float(east), float(north), centre, float(image[row, column])))
    return peaks


def _shift(line: Floats, place: int) -> float:
    """To the top of a parabola through a peak and its neighbours."""
    if not 0 < place < len(line) - 1:
        return 0.0
    left, top, right = line[place - 1 : place + 2]
    return float((right - left) / (2 * (2 * top - left - right) or 1))


def line_windows(
    parts: Sequence[Emission], declared: Sequence[Window], known: Sequence[Window]
) -> list[Window]:
    """One for each line: the `declared` ones as they are, and then those `known` from elsewhere,
    each widened to the emission that it meets. Emission at no such line comes last."""
    new = [part.window for part in parts if not is_centred_in(part.window, declared)]
    joined, first = merged([*known, *new]), [*known, *new]
    joined.sort(
        key=lambda own: next(n for n, seed in enumerate(first) if own[0] <= seed[0] <= own[1])
    )
    return [*declared, *joined]
