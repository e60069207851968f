"""One band's cube and moment-0 maps, from the boards that share it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fpsw.arrays import C_KM_S, Bools, Floats, Window
from fpsw.method.combine.stacking import overlap
from fpsw.method.maps.coverage import in_map
from fpsw.method.maps.emission import Emission, emission
from fpsw.method.maps.gridding import Pixels, weights
from fpsw.method.maps.rows import less_row_ends
from fpsw.method.maps.sky import Dumps, gridded
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import inside, legendre_terms, merged

ROUNDS = 6
SETTLED = 0.2  # the share by which windows and sources may still change
RINGING = 0.3  # of the strongest
AROUND = 1.0  # beams from where a source is sure, within which no dump counts as sky
LEAST_FREE = 0.25  # of the channels, to fit the drift in
LEAST_SKY = 0.1  # of a pair's OFF dumps


@dataclass(frozen=True)
class Board:
    dumps: Callable[[], Dumps]  # read anew each time, so that only one board is held
    model: Difference
    off: Bools
    offset: Floats


@dataclass(frozen=True)
class Moment:
    """Images (north, east), K km/s."""

    window: Window
    values: Floats
    error: Floats
    conventional: Floats


@dataclass(frozen=True)
class BandCube:
    values: Floats  # (channel, north, east)
    error: Floats
    moments: list[Moment]
    sources: list[Emission]
    empty: Bools  # the pixels that are away from every source
    source_share: float


@dataclass(frozen=True)
class Layout:
    frequency: Floats  # on an even grid, which may have gaps
    step: float
    pixels: Pixels
    beam: float


def band_cube(boards: Sequence[Board], layout: Layout, lines: Sequence[Window]) -> BandCube:
    """Lines that the cube shows are protected like those that are known, and it is made again."""
    others: list[Window] = []
    taken = np.zeros(layout.pixels.shape, bool)
    for _ in range(ROUNDS):
        cube = _made(boards, layout, [*lines, *others], taken)
        found = emission(cube.values, cube.error, layout.frequency, layout.pixels, layout.beam)
        trusted = _trusted(found, [*lines, *others], layout.beam)
        before, others = others, _windows(trusted, lines, layout.frequency)
        regions = np.any([np.zeros_like(taken), *(own.region for own in trusted)], axis=0)
        protected, wanted = (inside(layout.frequency, own) for own in (before, others))
        if _alike(protected, wanted) and _alike(taken, regions):
            break
        taken = regions
    return replace(cube, sources=trusted)


def _trusted(found: list[Emission], windows: list[Window], beam: float) -> list[Emission]:
    """A line that is not yet protected bends the fit, and so raises false ones."""
    trusted: list[Emission] = []
    new: list[Emission] = []
    for own in found:
        beside = any(own.is_beside(other, 2 * beam) for other in new)
        if not (beside or (new and abs(own.snr) < RINGING * abs(new[0].snr))):
            trusted.append(own)
            new += [own] * (not inside(np.array(own.centre), windows))
    return trusted


def _windows(found: list[Emission], lines: Sequence[Window], frequency: Floats) -> list[Window]:
    """Of those that are at no known line, the strongest first, while enough channels stay free."""
    windows: list[Window] = []
    for own in found:
        is_new = not inside(np.array(own.centre), [*lines, *windows])
        if is_new and inside(frequency, [*lines, *windows, own.window]).mean() < 1 - LEAST_FREE:
            windows.append(own.window)
    return merged(windows)


def _alike(before: Bools, after: Bools) -> bool:
    return bool(np.count_nonzero(before != after) <= SETTLED * np.count_nonzero(before))


def _made(boards: Sequence[Board], layout: Layout, windows: list[Window], taken: Bools) -> BandCube:
    """The boards' mean, by one weight for each pixel."""
    count, shape = len(layout.pixels.centres), layout.pixels.shape
    total, variance, weight = np.zeros((3, len(layout.frequency), count), np.float32)
    sums = np.zeros((4, len(windows), count))
    near_share, near_pixels = [], np.zeros(count)
    for board in boards:
        dumps, model = board.dumps(), board.model
        mapped = in_map(dumps.offset, layout.beam)
        offset = np.where(mapped[:, None], dumps.offset, np.nan)
        grid = weights(layout.pixels, offset, dumps.weight, layout.beam)
        away = _away(dumps, board.off, layout.pixels.near(taken, offset, AROUND * layout.beam))
        protected = inside(model.frequency, windows)
        protected &= protected.mean() < 1 - LEAST_FREE / 2
        own = gridded(dumps, model, protected, away, grid)
        near_share.append(np.mean(~away[mapped]))
        near_pixels += abs(grid) @ (1.0 * ~away)

        by_pixel = np.nan_to_num(1 / (own.pixel_noise * np.median(own.broad_noise)))
        shares = overlap(model.frequency, model.width, layout.frequency, layout.step)
        noise = np.nan_to_num(own.pixel_noise) * by_pixel**2
        total += shares @ np.nan_to_num(own.values.T) * by_pixel
        weight += shares @ np.isfinite(own.values.T).astype(np.float32) * by_pixel
        variance += np.outer(shares**2 @ own.channel_noise, noise)
        for line, window in enumerate(windows):
            speeds = inside(model.frequency, [window]) * model.width / model.frequency * C_KM_S
            plain = _conventional(dumps, model, speeds, protected, grid, mapped, layout.beam)
            seen = by_pixel * speeds.any()
            flux = np.nan_to_num(own.values[:, speeds > 0]) @ speeds[speeds > 0]
            sums[:, line] += [seen, seen * flux, noise * own.sum_noise(speeds), seen * plain]

    weight[weight <= 0] = sums[0][sums[0] <= 0] = np.nan
    moments = [
        Moment(
            window, *(own.reshape(shape) / seen.reshape(shape) for own in (flux, noise**0.5, plain))
        )
        for window, seen, flux, noise, plain in zip(windows, *sums, strict=True)
    ]
    values, error = ((own / weight).reshape(-1, *shape) for own in (total, np.sqrt(variance)))
    empty = (near_pixels < 0.05).reshape(shape) & np.isfinite(values).any(axis=0)
    return BandCube(values, error, moments, [], empty, float(np.mean(near_share)))


def _away(dumps: Dumps, off: Bools, near: Bools) -> Bools:
    """A pair needs some sky for its level, even if a source is in it."""
    pair = np.unique(dumps.pair, return_inverse=True)[1]
    enough = np.bincount(pair, off & ~near) > LEAST_SKY * np.bincount(pair, off)
    return off & ~(near & enough[pair])


def _conventional(
    dumps: Dumps,
    model: Difference,
    speeds: Floats,
    protected: Bools,
    grid: sparse.csr_array,
    mapped: Bools,
    beam: float,
) -> Floats:
    """The line's flux over a polynomial baseline, in each row less its ends."""
    terms = legendre_terms(model.frequency, model.order or 0)
    flux = dumps.kelvin @ (speeds - speeds @ terms @ np.linalg.pinv(terms * ~protected[:, None]))
    return np.asarray(grid @ less_row_ends(flux, dumps.time, dumps.offset, mapped, beam))
