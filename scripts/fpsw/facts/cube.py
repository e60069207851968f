"""The facts of a map's cube."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CubeSource:
    """A peak of line emission, or of absorption."""

    dx_arcsec: float  # east
    dy_arcsec: float  # north
    frequency_ghz: float
    snr: float


@dataclass(frozen=True, kw_only=True)
class MappedLine:
    """Its moment-0 map, in K km/s of the cube's beam."""

    window_ghz: tuple[float, float]
    name: str | None
    median_error_k_km_s: float
    # Of the pixels away from any source.
    scatter_k_km_s: float
    conventional_scatter_k_km_s: float


@dataclass(frozen=True, kw_only=True)
class CubeBand:
    number: int
    beam_arcsec: float  # FWHM: the telescope's, widened by the gridding
    source_share: float  # of the map's dumps, that were too near a source to count as sky
    scatter_over_error: float  # of the voxels away from any source
    sources: list[CubeSource]  # the strongest first
    lines: list[MappedLine]


@dataclass(frozen=True, kw_only=True)
class Cube:
    pixel_arcsec: float
    bands: list[CubeBand]
