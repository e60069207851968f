"""Join cubes on one grid, weighted by their noise."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.combine.stacking import MIN_OVERLAP
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.drift import leading_modes
from fpsw.method.maps.gridded import MOST_MODES
from fpsw.method.maps.shared_noise import CELLS, SharedNoise, cell_numbers
from fpsw.method.numerics.planes import WritablePlanes, by_plane, slices, zero_planes
from fpsw.method.numerics.windows import merged

# Lobes of Lanczos's kernel. Unlike sharing out by overlap, it neither widens a line nor smooths the
# noise. Noise is white from channel to channel, which takes more lobes than the smooth sky does.
SPECTRAL_LOBES, SKY_LOBES = 8, 3
MOST_MISSING = 0.15  # of the kernel, at an edge or beside a gap
SAME_PLACE = 1e-3  # of a pixel or a channel


@dataclass(frozen=True)
class Member:
    cube: Cube  # with its frequencies in the frame of the whole
    places: tuple[Floats, Floats]  # of each pixel of the whole, in its own rows and columns


@dataclass(frozen=True)
class _Level:
    """What a member's pixels share, and where they lie in the whole."""

    shared: SharedNoise
    pixels: Ints
    weight: Floats  # in each of those
    cells: Ints  # its own, of each of those


def mosaic(members: Iterable[Member], axes: Axes) -> tuple[Cube, list[float]]:
    """With each member's share of the weight. They are taken one at a time.

    A member has one weight in each pixel, by its noise in a usual channel, which no line raises.
    """
    shape = len(axes.frequency), *axes.pixels.shape
    total, variance, weight = (zero_planes(shape) for _ in range(3))
    shares, broads, commons, covers, modes, windows = [], [], [], [], [], list[Window]()
    levels, slow = [], []
    for member in members:
        cube, own = member.cube, member.cube.axes
        on_sky = _on_the_sky(member.places, np.isfinite(cube.noise))
        covered = np.diff(on_sky.indptr).reshape(shape[1:]) > 0
        box = next(iter(ndimage.find_objects(covered.astype(np.int8))), (slice(0), slice(0)))
        in_box = np.arange(covered.size).reshape(covered.shape)[box].ravel()
        on_sky = on_sky[in_box]
        near = _normalised(on_sky.maximum(0) ** 2)  # neighbouring pixels share their noise
        along, broad = _along_the_band(cube, axes)
        density = near @ cube.noise.ravel() ** 2 * np.median(cube.broad) * own.step
        by_pixel = (1e-9 / np.where(covered[box].ravel(), density, np.inf)).astype(np.float32)
        # Correlated channels that are averaged keep more of their noise.
        raised = 1 + (np.median(cube.broad) - 1) * max(1 - own.step / axes.step, 0)
        for rows in slices(total):
            if not (part := along[rows]).nnz:
                continue
            used = slice(part.indices.min(), part.indices.max() + 1)
            values = _regridded(cube.values[used], part[:, used], on_sky)
            noise = _regridded(cube.error[used] ** 2, part[:, used] ** 2, near)
            unknown = np.isnan(values) | (np.diff(part.indptr) == 0)[:, None]
            values *= by_pixel
            noise *= float(raised) * by_pixel**2
            values[unknown] = noise[unknown] = 0
            _add(total, rows, box, values)
            _add(variance, rows, box, noise)
            _add(weight, rows, box, ~unknown * by_pixel)
        kept = ((along**2).sum(axis=1) * raised).clip(1e-12)
        shares.append(float(by_pixel.sum()))
        covers.append(shares[-1] * (np.diff(along.indptr) > 0))
        broads.append(covers[-1] * broad / kept)
        modes.append(np.sqrt(covers[-1] / kept)[:, None] * (along @ cube.modes))
        slow.append(np.sqrt(covers[-1] / kept)[:, None] * (along @ cube.slow))
        commons.append(covers[-1] * np.interp(axes.frequency, own.frequency, cube.common))
        windows += cube.windows
        levels.append(_level(member, in_box, by_pixel, axes))

    for rows in slices(total):
        summed = weight[rows]
        summed[summed <= 0] = np.nan
        total[rows], variance[rows] = total[rows] / summed, np.sqrt(variance[rows]) / summed
    cover = np.sum(covers, axis=0).clip(1e-30)
    correlated = leading_modes(modes, MOST_MODES) / np.sqrt(cover)[:, None]
    broad = np.where(cover > 1e-30, np.sum(broads, axis=0) / cover, 1)
    whole = Cube(
        axes,
        total,
        variance,
        broad,
        correlated,
        np.sum(commons, axis=0) / cover,
        merged(windows),
        _shared(levels, axes.pixels.shape),
        leading_modes(slow, MOST_MODES) / np.sqrt(cover)[:, None],
    )
    return whole, [own / sum(shares) for own in shares]


def _level(member: Member, pixels: Ints, weight: Floats, axes: Axes) -> _Level:
    own, shared = member.cube.axes, member.cube.shared
    pixels, weight = pixels[weight > 0], weight[weight > 0]
    rows, columns = (np.rint(place[pixels]).astype(int) for place in member.places)
    nearest = np.ravel_multi_index((rows, columns), own.pixels.shape, mode="clip")
    kept, broadly = (
        np.interp(axes.frequency, own.frequency, of) for of in (shared.kept, shared.broadly_kept)
    )
    stretch = max(axes.step / own.step, 1.0)
    shared = SharedNoise(shared.covariance / stretch, np.minimum(kept * stretch, broadly), broadly)
    cells = cell_numbers(own.pixels.shape).ravel()[nearest]
    return _Level(shared, pixels.astype(np.int32), weight, cells.astype(np.int16))


def _shared(levels: list[_Level], shape: tuple[int, int]) -> SharedNoise:
    """Each member has a level of its own."""
    cells, total, parts = cell_numbers(shape).ravel(), np.zeros(shape).ravel(), []
    for level in levels:
        total[level.pixels] += level.weight
    count = np.bincount(cells, total > 0, CELLS)
    for level in levels:
        rows = cells[level.pixels]
        share = level.weight / total[level.pixels] / count[rows]
        means = sparse.csr_array((share, (rows, level.cells)), (CELLS, CELLS), np.float32)
        parts.append(replace(level.shared, covariance=means @ level.shared.covariance @ means.T))
    return SharedNoise.of_all(parts)


def _regridded(planes: Floats, along: sparse.csr_array, on_sky: sparse.csr_array) -> Floats:
    """(channel, pixel). Maps of one grid, as a lone one is, need only have their pixels picked."""
    flat = along @ planes.reshape(len(planes), -1)
    if on_sky.nnz and np.diff(on_sky.indptr).max() == 1:  # a pixel that has none gets no weight
        return np.asarray(flat.take(on_sky.indices.take(on_sky.indptr[:-1], mode="clip"), axis=1))
    return np.asarray(flat @ on_sky.T)


def _add(total: WritablePlanes, channels: slice, box: tuple[slice, ...], values: Floats) -> None:
    planes = total[channels]
    within = planes[:, *box]
    within += values.reshape(within.shape)
    total[channels] = planes


def common_frequencies(axes: list[Axes]) -> tuple[Floats, float]:
    """The even grid of the first member that has the widest channels, wherever any has data."""
    widest = max(own.step for own in axes)
    chief = next(own for own in axes if own.step > (1 - MIN_OVERLAP) * widest)
    places = [np.rint((own.frequency - chief.frequency[0]) / chief.step) for own in axes]
    return chief.frequency[0] + chief.step * np.unique(np.concatenate(places)), chief.step


def _along_the_band(cube: Cube, axes: Axes) -> tuple[sparse.csr_array, Floats]:
    """The map (grid, channel); and in each channel of the grid, the variance that it adds to a
    broad sum, over that of one of the member's."""
    own = cube.axes
    stretch = max(axes.step / own.step, 1.0) if axes.step > (1 + MIN_OVERLAP) * own.step else 1.0
    index = np.rint((own.frequency - own.frequency[0]) / own.step).astype(int)
    channel = np.full(index[-1] + 1, -1)
    has_data = by_plane(cube.values, lambda block: np.isfinite(block).any(axis=(1, 2)))
    channel[index] = np.where(has_data, np.arange(len(index)), -1)
    taps, weights = _lanczos(
        (axes.frequency - own.frequency[0]) / own.step, SPECTRAL_LOBES, stretch
    )
    columns = np.where((taps >= 0) & (taps < len(channel)), channel.take(taps, mode="clip"), -1)
    along = _matrix(columns, weights, len(index))
    return along, np.interp(axes.frequency, own.frequency, cube.broad) / stretch


def _on_the_sky(places: tuple[Floats, Floats], covered: Bools) -> sparse.csr_array:
    """The map (pixel of the whole, pixel of the member)."""
    height, width = covered.shape
    near = np.flatnonzero(
        (np.abs(places[0] - height / 2) < height) & (np.abs(places[1] - width / 2) < width)
    )
    (rows, north), (columns, east) = (_lanczos(own[near], SKY_LOBES) for own in places)
    rows, columns = rows[:, :, None], columns[:, None, :]
    within = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    pixel = rows * width + columns
    pixel = np.where(within & covered.take(pixel, mode="clip"), pixel, -1).reshape(len(near), -1)
    weights = (north[:, :, None] * east[:, None, :]).reshape(len(near), -1)
    own = _matrix(pixel, weights, covered.size).tocoo()
    return sparse.csr_array((own.data, (near[own.row], own.col)), (len(places[0]), covered.size))


def _lanczos(place: Floats, lobes: int, stretch: float = 1.0) -> tuple[np.ndarray, Floats]:
    """(place, tap): the samples around each place, and their weights, which sum to 1."""
    place = np.where(np.abs(place - np.rint(place)) < SAME_PLACE, np.rint(place), place)
    reach = int(np.ceil(lobes * stretch))
    taps = np.floor(place).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    apart = (taps - place[:, None]) / stretch
    weights = np.sinc(apart) * np.sinc(apart / lobes) * (np.abs(apart) < lobes)
    return taps, weights / weights.sum(axis=1, keepdims=True)


def _matrix(columns: np.ndarray, weights: Floats, count: int) -> sparse.csr_array:
    """A column of -1 has no data. A row that lacks much of its kernel is empty."""
    weights = weights * (columns >= 0) * (np.abs(weights) > 1e-9)
    weights[np.abs(weights.sum(axis=1) - 1) > MOST_MISSING] = 0
    rows, taps = np.nonzero(weights)
    shape = len(columns), count
    return _normalised(sparse.csr_array((weights[rows, taps], (rows, columns[rows, taps])), shape))


def _normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    sums = matrix.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums, sums, 1)) @ matrix, dtype="f4")
