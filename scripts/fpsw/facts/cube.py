"""The facts of a map's cube."""

from dataclasses import dataclass, field

from fpsw.facts.board import CalibratedBoard, Flags
from fpsw.facts.lines import Doubt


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
    # Velocities count from it. Without one they count from the window's middle.
    rest_frequency_ghz: float | None = None
    # As in the table of lines.
    rest_of_band: bool | None = None
    doubts: list[Doubt] = field(default_factory=list)
    doubt_reasons: list[str] = field(default_factory=list)
    absorption: bool | None = None
    multiplet: bool | None = None  # its velocity and width are those of a hyperfine fit
    interpolated_channels: int = 0


@dataclass(frozen=True, kw_only=True)
class CubeBoard:
    board: int
    name: str | None
    noise_k: float  # of a channel in one second, as a broad line sees it
    weight: float  # its share of the band's
    bad_rows: list[int]  # that count for less. From 0, and a stay at the reference is a row too
    # Over that of the usual board, where the map has signal enough.
    gain: float | None = None
    gain_err: float | None = None
    scale: float = 1.0  # by which its kelvins were multiplied, to correct that
    t_sys_k: float | None = None
    t_on_s: float | None = None  # on the map
    flags: Flags | None = None


@dataclass(frozen=True, kw_only=True)
class CubePosition:
    """What went into a band's spectrum at one position."""

    boards: list[int]
    board: CalibratedBoard  # all of them as one
    rows: int  # of the map
    correlation: list[float]  # of the white noise, 1, 2, ... channels apart
    windows_ghz: list[tuple[float, float]]  # of the lines that the cube shows anywhere
    whole_band: bool  # `cube_velocities` has cut nothing


@dataclass(frozen=True)
class CubeTile:
    """One of a target's maps, against the others where they overlap."""

    name: str
    gain: float
    gain_err: float
    # By which its sky lies beside theirs, where that has structure enough.
    east_arcsec: float | None = None
    north_arcsec: float | None = None
    offset_err_arcsec: float | None = None


@dataclass(frozen=True, kw_only=True)
class CubeBand:
    number: int
    beam_arcsec: float  # FWHM: the telescope's, widened by the gridding
    source_share: float  # of the map's dumps, that were too near a source to count as sky
    scatter_over_error: float  # of the voxels away from any source
    sources: list[CubeSource]  # the strongest first
    lines: list[MappedLine]
    windows_ghz: list[tuple[float, float]] = field(default_factory=list)  # that no fit has touched
    rest_frequency_ghz: float | None = None
    rest_name: str | None = None
    redshift: float | None = None  # of the source, in the cube's frame
    pixel_arcsec: float | None = None
    beam_efficiency: float | None = None
    jy_per_k: float | None = None  # Jy in the cube's beam, which is wider than the telescope's
    referenced: bool | None = None  # the level is that of a reference position
    # By which the dish was ahead of its logged positions, where the map has signal enough.
    lag_s: float | None = None
    lag_err_s: float | None = None
    boards: list[CubeBoard] = field(default_factory=list)  # of an observation's cube
    tiles: list[CubeTile] = field(default_factory=list)  # of a target's
    position: CubePosition | None = None  # of a map whose spectrum is taken from its cube


@dataclass(frozen=True, kw_only=True)
class CubeFacts:
    pixel_arcsec: float  # of the first band
    bands: list[CubeBand]
    axes: str = "equatorial"  # or "galactic": along which x and y run
    velocities: str = "LSRK radio"  # the frame and convention of the moments
    cutout: bool | None = None  # with `cube: false`, only what the spectrum needs
    # Of a target's cube.
    members: list[str] | None = None
    left_out: dict[str, str] | None = None


@dataclass(frozen=True)
class ApertureBand:
    area_arcsec2: float  # that has data
    covered: float  # its share of the circle
    beam_arcsec: float  # the cube's


@dataclass(frozen=True)
class Aperture:
    """A circle on the sky."""

    radius_arcsec: float
    east_arcsec: float  # of its centre, from the source
    north_arcsec: float
    bands: list[ApertureBand]  # as its spectrum counts them
