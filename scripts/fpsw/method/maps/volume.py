"""How large a cube will be, and which maps can share one. Planning asks, so it needs only numpy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.maps.coverage import in_map

PIXELS_A_BEAM = 3
SHARED_GRID = 1.5  # the ratio of two bands' pixels, up to which both take the finer
MAX_VOXELS = 10**9  # 8 GB in FITS, and as much in the store
MAX_PIXELS = 10**6  # of a plane. The few hundred that are held at a time take 2 GB
MAX_WEIGHTS = 2 * 10**7  # that pixels finer than usual may add to the gridding, for 2 GB
KERNEL_AREA = 1.77  # square beams, within which a dump has weight
MOST_BLANK = 0.96  # of a target's plane, unless that has few pixels anyway
FEW_PIXELS = 2**17
ARCSEC_A_RADIAN = 180 * 3600 / np.pi


@dataclass(frozen=True)
class Footprint:
    """The box around a map, in arcsec east and north of its source."""

    low: tuple[float, float]
    high: tuple[float, float]
    beam: float  # FWHM in arcsec; the finest, if there are several
    position: tuple[float, float] | None = None  # of the source: RA and Dec in degrees

    @classmethod
    def around(
        cls, offset: Floats, beam: float, position: tuple[float, float] | None = None
    ) -> "Footprint":
        """`offset` is (dump, 2)."""
        low, high = offset.min(axis=0).tolist(), offset.max(axis=0).tolist()
        return cls(tuple(low), tuple(high), beam, position)

    @classmethod
    def of_map(
        cls, offset: Floats, beam: float, position: tuple[float, float] | None
    ) -> "Footprint | None":
        """Of those dumps that cover an area."""
        mapped = offset[in_map(offset, beam)]
        return cls.around(mapped, beam, position) if len(mapped) else None

    def sides(self, pixel: float) -> tuple[int, int]:
        """Its columns and rows."""
        columns, rows = np.subtract(self.high, self.low) / pixel + 1
        return int(columns), int(rows)

    def seen_from(self, position: tuple[float, float] | None) -> Floats:
        """(2, 2): its corners, from another source."""
        if not (position and self.position):
            return np.array([self.low, self.high])
        (ra, dec), (its_ra, its_dec) = np.radians([position, self.position])
        east, towards = np.cos(its_dec) * np.array([np.sin(its_ra - ra), np.cos(its_ra - ra)])
        north = np.cos(dec) * np.sin(its_dec) - np.sin(dec) * towards
        angle = np.arctan2(
            np.hypot(east, north), np.sin(dec) * np.sin(its_dec) + np.cos(dec) * towards
        )
        shift = ARCSEC_A_RADIAN * angle * np.exp(1j * np.arctan2(north, east))
        return np.add([self.low, self.high], [shift.real, shift.imag])


def pixel_sizes(wanted: Sequence[float]) -> list[float]:
    """For each band. Those that want much the same share the finest, and so have one grid."""
    grids: list[float] = []
    for size in sorted(wanted):
        if not grids or size > SHARED_GRID * grids[-1]:
            grids.append(size)
    return [max(grid for grid in grids if grid <= size) for size in wanted]


def is_too_large(columns: int, rows: int, channels: int) -> bool:
    return columns * rows > MAX_PIXELS or columns * rows * channels > MAX_VOXELS


def finest_pixel(beam: float, dumps: int) -> float:
    """In arcsec: that for which the weights of so many dumps still fit in memory."""
    return beam / np.sqrt(PIXELS_A_BEAM**2 + MAX_WEIGHTS / (KERNEL_AREA * max(dumps, 1)))


def union(maps: Sequence[Footprint]) -> Footprint:
    """About the source of the first."""
    corners = np.concatenate([own.seen_from(maps[0].position) for own in maps])
    return Footprint.around(corners, min(own.beam for own in maps), maps[0].position)


def strays(maps: Mapping[str, Footprint]) -> list[str]:
    """The maps that would make a large cube nearly all blank: any that adjoin neither most of the
    others nor a chain that leads to those. Of equal groups, that of the first map stays."""
    if len(maps) < 2:
        return []
    whole = union(list(maps.values()))
    low, high = np.stack([own.seen_from(whole.position) for own in maps.values()], axis=1)
    sides, size = high - low, whole.beam / PIXELS_A_BEAM
    pixels = np.prod(whole.sides(size), dtype=float)
    if pixels <= max(FEW_PIXELS, (sides / size).prod(axis=1).sum() / (1 - MOST_BLANK)):
        return []
    gap = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=2)
    adjoin = gap <= np.maximum.outer(sides.max(axis=1), sides.max(axis=1))
    group, before = np.arange(len(maps)), np.zeros(0)
    while not np.array_equal(group, before):
        group, before = np.where(adjoin, group, len(maps)).min(axis=1), group
    return [
        name for name, own in zip(maps, group, strict=True) if own != np.bincount(group).argmax()
    ]
