"""cube.zarr: a map's cube for each band, with the maps of its lines."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from typing import Literal

import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from fpsw.arrays import Floats, Ints, Window
from fpsw.facts.cube import CubeFacts
from fpsw.facts.observation import Observation
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.gridding import Pixels, gridded_beam
from fpsw.method.maps.shared_noise import CELLS, SharedNoise
from fpsw.method.maps.spectrum import SkySpectrum
from fpsw.method.numerics.planes import Planes
from fpsw.method.numerics.windows import inside
from fpsw.results.combined import Rest
from fpsw.results.planes import planes_of
from fpsw.results.result import Arrays, Result, Selection, band_rows
from fpsw.settings.model import Settings

ARCSEC = 1 / 3600
PLANES = ("cube", "cube_err", "mask")  # the variables that have a value for each voxel


class CubeArrays(Arrays):
    """Of one band."""

    frequency: Floats
    width: Floats
    velocity: Floats
    band: Ints
    cube: Planes
    cube_err: Planes
    cube_broad: Floats
    cube_modes: Floats
    cube_common: Floats
    cube_slow_modes: Floats | None = None
    cube_shared: Floats | None = None
    cube_shared_kept: Floats | None = None
    cube_shared_broad: Floats | None = None
    mask: Planes
    mean_spectrum: Floats
    interpolated: Ints | None = None
    # Of a map whose spectrum is taken from its cube.
    position_spectrum: Floats | None = None
    position_spectrum_err: Floats | None = None
    t_sys: Floats | None = None
    off_spectrum: Floats | None = None


class LineMapArrays(Arrays):
    """Of one line."""

    moment0: Floats
    moment0_err: Floats
    moment0_conventional: Floats | None = None  # of an observation
    masked_moment0: Floats
    masked_moment0_err: Floats
    moment1: Floats
    moment2: Floats
    peak: Floats
    noise: Floats


@dataclass(frozen=True, kw_only=True)
class MapCube(Result):
    """Of a target whose maps cannot be joined, it has no `bands`, and its findings say why."""

    kind = "cube"

    frame: Literal["LSRK", "topocentric"]
    fingerprints: list[str] = field(default_factory=list)  # of an observation's boards
    cube: CubeFacts
    member_settings: dict[str, Settings] | None = None  # of a target's maps: the keys of a cube

    @cached_property
    def _grids(self) -> dict[int, xr.Dataset]:
        """By band: the variables of its grid, under the names that those of the first have."""
        grids: dict[int, xr.Dataset] = {}
        for grid in takewhile(lambda number: on_grid("band", number) in self.data, count(1)):
            own, suffix = self.data, on_grid("", grid)
            if suffix:
                own = own[[name for name in own.data_vars if str(name).endswith(suffix)]]
                own = own.rename({n: str(n).removesuffix(suffix) for n in {*own, *own.dims}})
            grids |= dict.fromkeys(np.unique(own["band"].values).tolist(), own)
        return grids

    def pixels(self, band: int) -> Pixels:
        return Pixels(self._grids[band]["x"].values, self._grids[band]["y"].values)

    def wcs(self, band: int) -> WCS:
        return sky_wcs(self.header.observation, self.cube.axes, self.pixels(band))

    @property
    def rests(self) -> list[Rest]:
        return [Rest(b.rest_frequency_ghz, b.rest_name, b.redshift) for b in self.cube.bands]

    def arrays(self, band: int, window: Window | None = None) -> CubeArrays:
        """Of a band, which count from 1, or of a window in it."""
        rows = band_rows(data := self._grids[band], band)
        if window:
            within = np.flatnonzero(inside(data["frequency"].values[rows], [window]))
            rows = slice(rows.start + within[0], rows.start + within[-1] + 1)
        planes = {name: planes_of(data.variables[name], rows) for name in PLANES}
        first = CELLS * sum(self._grids[earlier] is data for earlier in range(1, band))
        own = Selection(data, channel=rows, cell=slice(first, first + CELLS))
        return CubeArrays.of(own).updated(**planes)

    def line_maps(self, line: int) -> LineMapArrays:
        """Lines count from 1, through all bands."""
        grids = [self._grids[band.number] for band in self.cube.bands for _ in band.lines]
        *earlier, own = grids[:line]
        return LineMapArrays.of(Selection(own, line=sum(grid is own for grid in earlier)))

    def row_noise(self) -> tuple[Ints, Floats, Floats] | None:
        """Of an observation: its boards, and the time and the noise (board, row) of their rows."""
        if "row_noise" not in self.data:
            return None
        boards, time, noise = (self.data[key].values for key in ("board", "row_time", "row_noise"))
        return boards, time, noise

    def axes(self, band: int) -> Axes:
        arrays, beam = self.arrays(band), self.cube.bands[band - 1].beam_arcsec
        return Axes(
            arrays.frequency, float(arrays.width[0]), self.pixels(band), beam / gridded_beam(1.0)
        )

    def position_spectrum(self, band: int) -> SkySpectrum:
        arrays, windows = self.arrays(band), self.cube.bands[band - 1].windows_ghz
        values, error = (arrays.by_name[f"position_spectrum{end}"] for end in ("", "_err"))
        noise = error, arrays.cube_broad, arrays.cube_modes, arrays.cube_common
        return SkySpectrum(arrays.frequency, float(arrays.width[0]), values, *noise, windows)

    def band_cube(self, band: int) -> Cube:
        arrays, windows = self.arrays(band), self.cube.bands[band - 1].windows_ghz
        noise = arrays.cube_err, arrays.cube_broad, arrays.cube_modes, arrays.cube_common
        names = ("cube_shared", "cube_shared_kept", "cube_shared_broad")
        parts = [arrays.by_name[name] for name in names if name in arrays.by_name]
        shared = SharedNoise(*parts) if parts else None
        return Cube(self.axes(band), arrays.cube, *noise, windows, shared, arrays.cube_slow_modes)


def on_grid(name: str, grid: int) -> str:
    """Of a variable or a dimension. Bands of very different beams have grids of their own."""
    return name if grid == 1 else f"{name}_grid{grid}"


def source_position(observation: Observation) -> SkyCoord:
    """Without a position, the source is put at RA and Dec 0."""
    return SkyCoord(*observation.position or (0, 0), unit="deg", frame="fk5")


def onto_axes(observation: Observation, axes: str) -> np.ndarray:
    """The matrix that turns (east, north) at the source into offsets along a cube's axes."""
    if axes == "equatorial":
        return np.eye(2)
    pole = SkyCoord(0, 90, unit="deg", frame="galactic")
    angle = source_position(observation).position_angle(pole).rad
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def sky_wcs(observation: Observation, axes: str, pixels: Pixels) -> WCS:
    """The plane that touches the sky at the source."""
    wcs, source = WCS(naxis=2), source_position(observation)
    if axes == "galactic":
        wcs.wcs.ctype, source = ["GLON-TAN", "GLAT-TAN"], source.galactic
    else:
        wcs.wcs.ctype, wcs.wcs.radesys, wcs.wcs.equinox = ["RA---TAN", "DEC--TAN"], "FK5", 2000.0
    wcs.wcs.crval = source.spherical.lon.deg, source.spherical.lat.deg
    wcs.wcs.cdelt = np.array([-1, 1]) * pixels.size * ARCSEC
    wcs.wcs.crpix = 1 + np.rint(np.array([pixels.east[0], -pixels.north[0]]) / pixels.size)
    return wcs
