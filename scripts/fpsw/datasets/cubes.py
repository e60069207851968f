"""Between cube.zarr and the cube of each band."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from fpsw.facts.codec import read
from fpsw.facts.cube import Cube as Facts
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.gridding import Pixels, gridded_beam

ARCSEC = 1 / 3600


def stored_axes(data: xr.Dataset, number: int) -> Axes:
    rows, facts = data["band"].values == number, read(Facts, data.attrs["cube"])
    pixels, beam = Pixels(data["x"].values, data["y"].values), facts.bands[number - 1].beam_arcsec
    step = float(data["width"].values[rows][0])
    return Axes(data["frequency"].values[rows], step, pixels, beam / gridded_beam(1.0))


def band_rows(data: xr.Dataset, number: int) -> slice:
    rows = np.flatnonzero(data["band"].values == number)
    return slice(rows[0], rows[-1] + 1)


def stored_cube(data: xr.Dataset, number: int) -> Cube:
    """Of a lazily opened store, only this band is read."""
    names = "cube", "cube_err", "cube_broad", "cube_modes", "cube_common"
    values, error, *noise = (data[name][band_rows(data, number)].values for name in names)
    windows = read(Facts, data.attrs["cube"]).bands[number - 1].windows_ghz
    return Cube(stored_axes(data, number), values, error, noise[0], noise[1], noise[2], windows)


def source_position(observation: Mapping[str, Any]) -> SkyCoord:
    """Without a position, the source is put at RA and Dec 0."""
    ra, dec = observation.get("ra"), observation.get("dec")
    return SkyCoord(*((0, 0) if None in (ra, dec) else (ra, dec)), unit="deg", frame="fk5")


def onto_axes(observation: Mapping[str, Any], axes: str) -> np.ndarray:
    """The matrix that turns (east, north) at the source into offsets along a cube's axes."""
    if axes == "equatorial":
        return np.eye(2)
    pole = SkyCoord(0, 90, unit="deg", frame="galactic")
    angle = source_position(observation).position_angle(pole).rad
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def sky_wcs(observation: Mapping[str, Any], axes: str, pixels: Pixels) -> WCS:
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
