"""Compare each map of a target with the sky that the others give where they overlap.

As for the rows of one map, a wrong scale leaves the sky's own pattern, and a wrong pointing its
slope. Here the maps are images already, and both sides of the comparison are noisy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from fpsw.arrays import Floats, Window
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.emission import NOISE_AREA
from fpsw.method.maps.mosaic import Member
from fpsw.method.maps.parts import LEAST_GAIN, LEAST_GAIN_ERROR, Measured, sigmas
from fpsw.method.numerics.planes import by_plane
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, inside

LEAST_POINTING = 0.1  # beams. Less lowers a point source by under 1 %
SMOOTHING = 0.5  # beams FWHM, which keeps the noise out of the slopes
INNER = 0.97  # of that kernel must lie in a map. Its rim is extrapolated
STEPS, PASSES = 8, 4


@dataclass(frozen=True)
class Agreement:
    """Of one map with the others."""

    gain: Measured = field(default_factory=Measured)
    # Arcsec along the cube's axes, by which its sky lies beside theirs.
    east: Measured = field(default_factory=Measured)
    north: Measured = field(default_factory=Measured)
    others: list[int] = field(default_factory=list)
    is_off_scale: bool = False
    is_off_place: bool = False


@dataclass(frozen=True)
class _Tile:
    """Images (line, north, east) of a box of the whole's pixels."""

    box: tuple[slice, slice, slice]
    values: Floats
    weight: Floats  # 1 / variance, and 0 outside the map
    common: Floats  # (line): the variance that all pixels share

    def mended(self, gain: float, shift: Floats) -> "_Tile":
        moved = (0, *-shift)
        weight = ndimage.minimum_filter(ndimage.shift(self.weight, moved, order=0), (1, 3, 3))
        values = ndimage.shift(self.values, moved, mode="nearest")
        return _Tile(self.box, values / gain, weight * gain**2, self.common / gain**2)


def compare_tiles(
    members: Iterable[Member], axes: Axes, windows: Sequence[Window]
) -> list[Agreement]:
    """By the sums over these `windows`. The worst is set right before the rest are judged; of two
    that disagree, that is the later one."""
    tiles = [_tile(member, axes, windows) for member in members]
    mended, beam, count = list(tiles), axes.beam / axes.pixels.size, len(tiles)
    total, weight = np.zeros((2, len(windows), *axes.pixels.shape))

    def add(tile: _Tile, sign: int) -> None:
        total[tile.box] += sign * tile.values * tile.weight
        weight[tile.box] += sign * tile.weight

    def compared(n: int, mend: bool = False) -> Agreement:
        add(mended[n], -1)
        box = tiles[n].box
        theirs = np.where(weight[box] > 1e-6 * tiles[n].weight.max(initial=0), weight[box], 0)
        sky = total[box] / np.where(theirs > 0, theirs, np.inf)
        gain, down, right = _fitted(tiles[n], replace(tiles[n], values=sky, weight=theirs), beam)
        scale = gain.differs(1, LEAST_GAIN_ERROR, count)
        place = any(own.differs(0, 0, 2 * count) for own in (down, right))
        shift = np.nan_to_num([down.value, right.value])
        place &= bool(np.hypot(*shift) > LEAST_POINTING * beam)
        if mend:
            mended[n] = tiles[n].mended(gain.value if scale else 1, shift * place)
        add(mended[n], 1)
        size = axes.pixels.size
        east, north = (
            Measured(s * own.value, size * own.error) for s, own in ((-size, right), (size, down))
        )
        return Agreement(gain, east, north, _met(n, tiles), scale, place)

    def badness(own: Agreement) -> float:
        of_place = np.hypot(own.east.value, own.north.value) / axes.beam if own.is_off_place else 0
        return float(of_place + (abs(np.log(own.gain.value)) if own.is_off_scale else 0))

    for tile in tiles:
        add(tile, 1)
    wrong: set[int] = set()
    for _ in range(PASSES):
        found = [compared(n) for n in range(count)]
        left = np.array([badness(own) * (n not in wrong) for n, own in enumerate(found)])
        if not left.any():
            break
        # Maps that only meet each other are equally bad, but for rounding.
        for n in sorted(
            np.flatnonzero(left >= left.max() / 2).tolist(),
            key=lambda n: -left[n] * 1.1 ** (n / count),
        ):
            found[n] = compared(n, mend=True)
            wrong |= {n} if badness(found[n]) else set()
    return found


def _met(number: int, tiles: Sequence[_Tile]) -> list[int]:
    mine = tiles[number].box[1:]
    return [
        n
        for n, tile in enumerate(tiles)
        if n != number
        and all(
            a.start < b.stop and b.start < a.stop for a, b in zip(mine, tile.box[1:], strict=True)
        )
    ]


def _tile(member: Member, axes: Axes, windows: Sequence[Window]) -> _Tile:
    cube, own = member.cube, member.cube.axes
    places = np.reshape(member.places, (2, *axes.pixels.shape))
    within = ((places > -1) & (places < np.reshape(own.pixels.shape, (2, 1, 1)))).all(axis=0)
    rows, columns = ndimage.find_objects(within.astype(int))[0]
    places, sigma = (
        places[:, rows, columns],
        SMOOTHING * own.beam / own.pixels.size / FWHM_PER_SIGMA,
    )
    values, weight = np.zeros((2, len(windows), *places.shape[1:]), "f4")
    common = np.zeros(len(windows))
    for n, (low, high) in enumerate(windows):
        channels = inside(own.frequency, [(low, high)])
        # A map that lacks a part of the line cannot be compared in it.
        if channels.sum() < max((high - low) / own.step - 1, 1):
            continue
        if not by_plane(
            cube.values, lambda part: np.isfinite(part).any(axis=(1, 2)), channels
        ).all():
            continue
        image, error = cube.summed(channels)
        seen = np.isfinite(image)
        share = ndimage.gaussian_filter(1.0 * seen, sigma, mode="constant")
        image = ndimage.gaussian_filter(np.nan_to_num(image), sigma, mode="constant") / share.clip(
            1e-3
        )
        values[n] = ndimage.map_coordinates(image, places, mode="nearest")
        weight[n] = ndimage.map_coordinates(
            np.where(share > INNER, np.nan_to_num(error**-2.0), 0), places, order=0
        )
        shared = cube.common[channels].sum() + (cube.slow[channels].sum(axis=0) ** 2).sum()
        common[n] = np.nanmedian(error) ** 2 * shared / cube.broad[channels].sum()
    return _Tile((slice(None), rows, columns), values, weight, common)


def _fitted(tile: _Tile, sky: _Tile, beam: float) -> tuple[Measured, Measured, Measured]:
    """The gain, and the shift in rows and in columns, that make `sky` into `tile`.

    The patterns of one side are multiplied by those of the other, so that noise adds nothing to
    what they can tell. A pattern that is not clear in both is not fitted.
    """
    amounts, errors = np.zeros(3), np.full(3, np.inf)  # ln gain, rows, columns
    area = max(NOISE_AREA * beam**2, 1)
    for _ in range(STEPS):
        mine, theirs = tile.mended(np.exp(amounts[0]), amounts[1:]), sky.mended(1, np.zeros(2))
        if not (both := (mine.weight > 0) & (theirs.weight > 0)).any():
            return Measured(), Measured(), Measured()
        weight = 1 / (1 / mine.weight[both] + 1 / theirs.weight[both])
        one, other = (
            np.array([own.values, *(-np.array(np.gradient(own.values, axis=(1, 2))))])[:, both]
            for own in (mine, theirs)
        )
        pattern, rest = (one + other) / 2, one[0] - other[0]
        shared, spread = (one * weight) @ other.T, (pattern * weight) @ pattern.T
        # Noise alone would give the product this scatter.
        chance = np.sqrt(((one * other * weight) ** 2).sum(axis=1) * area)
        clear = np.diag(shared) > np.minimum(chance, np.sqrt(np.diag(spread) * area)) * sigmas(1)
        if not clear[0]:
            return Measured(), Measured(), Measured()
        inverse = np.linalg.pinv((shared + shared.T)[np.ix_(clear, clear)] / 2)
        step = inverse @ (pattern * weight)[clear] @ rest
        amounts[clear] += step.clip(-beam / 2, beam / 2) if len(step) > 1 else step
        amounts[0] = np.clip(amounts[0], np.log(LEAST_GAIN), -np.log(LEAST_GAIN))
        sums = np.array(
            [np.bincount(both.nonzero()[0], own, len(both)) for own in pattern * weight]
        )
        # Where a bright source fits badly, as between sparse rows, it tells less.
        chi2 = rest**2 * weight
        misfit = np.where(chi2 > sigmas(1) ** 2, chi2, max(chi2.mean(), 1))
        scatter = (pattern * weight * misfit) @ pattern.T * area
        scatter += (sums * (mine.common + theirs.common)) @ sums.T
        errors[:] = np.inf
        errors[clear] = np.sqrt(np.diag(inverse @ scatter[np.ix_(clear, clear)] @ inverse))
        if (np.abs(step) < errors[clear] / 4).all():
            break
    gain = float(np.exp(amounts[0]))
    down, right = (
        Measured(float(own), float(error)) if np.isfinite(error) else Measured()
        for own, error in zip(amounts[1:], errors[1:], strict=True)
    )
    return Measured(gain, gain * float(errors[0])), down, right
