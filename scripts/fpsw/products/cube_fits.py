"""A cube and its lines' maps as FITS, with a standard WCS and beam."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import erfa
import numpy as np
import xarray as xr
from astropy.io import fits

from fpsw.arrays import C_KM_S, Floats
from fpsw.datasets.cubes import ARCSEC, band_rows, sky_wcs
from fpsw.facts.codec import read
from fpsw.facts.cube import Cube, CubeBand, MappedLine
from fpsw.method.maps.gridding import Pixels
from fpsw.products.band_files import cube_name, moment_name, moments_name
from fpsw.products.band_fits import UNIX_EPOCH_MJD, add_axis, add_date
from fpsw.products.even_band import EvenBand, even_bands
from fpsw.products.fits_file import add_history, add_origin, as_ascii, write_fits
from fpsw.products.rest import Rest
from fpsw.products.summary import scale
from fpsw.times import iso_date

# Variables of the store, by the name of their extension. The first is the primary array.
_PLAIN = {"": "moment0", "ERROR": "moment0_err", "CONVENTIONAL": "moment0_conventional"}
_MASKED = {"": "masked_moment0", "ERROR": "masked_moment0_err"}
_MASKED |= {name.upper(): name for name in ("moment1", "moment2", "peak", "noise")}
_ELLIPSOID = 6378140.0, 1 / 298.2577  # of the IAU, 1976, as the FITS standard has it


def write_cubes(cube: xr.Dataset, name: str, folder: Path) -> None:
    facts, number = read(Cube, cube.attrs["cube"]), 0
    rests = [Rest(own.rest_frequency_ghz, own.rest_name, own.redshift) for own in facts.bands]
    for band, own in zip(even_bands(cube, rests), facts.bands, strict=True):
        sky, rows = _sky_header(cube, facts.axes, own, name), band_rows(cube, band.number)
        planes = {"": cube["cube"][rows], "ERROR": cube["cube_err"][rows]}
        hdus = _images(planes, sky, cube.attrs, band)
        for hdu in hdus:
            add_axis(hdu.header, band, 3)
            _add_way_to_lsrk(hdu.header, cube.attrs)
        write_fits(hdus, folder / cube_name(band.number))
        del hdus

        for line in own.lines:
            number += 1
            for file, keys in ((moment_name, _PLAIN), (moments_name, _MASKED)):
                maps = {ext: cube[key][number - 1] for ext, key in keys.items() if key in cube}
                hdus = _images(maps, sky, cube.attrs)
                _add_line(hdus[0].header, line, facts.velocities)
                write_fits(hdus, folder / file(number))


def _even(planes: Floats, band: EvenBand | None) -> Floats:
    if band is None or len(planes) == band.length:
        return planes
    whole = np.full((band.length, *planes.shape[1:]), np.nan, planes.dtype)
    whole[band.places] = planes
    return whole


def _images(
    arrays: Mapping[str, xr.DataArray],
    sky: fits.Header,
    attrs: Mapping[str, Any],
    band: EvenBand | None = None,
) -> list[fits.PrimaryHDU | fits.ImageHDU]:
    hdus: list[fits.PrimaryHDU | fits.ImageHDU] = []
    for name, own in arrays.items():
        values = _even(np.asarray(own.values, np.float32), band)
        hdus.append(fits.ImageHDU(values, name=name) if name else fits.PrimaryHDU(values))
        hdus[-1].header.extend(sky)
        hdus[-1].header["BUNIT"] = own.attrs["units"]
    add_origin(hdus[0].header, attrs)
    add_history(hdus[0].header, attrs, ["warnings"])
    return hdus


def _sky_header(cube: xr.Dataset, axes: str, band: CubeBand, name: str) -> fits.Header:
    observation, header = cube.attrs["observation"], fits.Header()
    wcs = sky_wcs(observation, axes, Pixels(cube["x"].values, cube["y"].values)).wcs
    known = None not in (observation.get("ra"), observation.get("dec"))
    about = "[deg]" if known else "[deg] the position is unknown"
    for axis in (1, 2):
        header[f"CTYPE{axis}"] = wcs.ctype[axis - 1]
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRPIX{axis}"] = wcs.crpix[axis - 1]
        header[f"CRVAL{axis}"] = (wcs.crval[axis - 1], about)
        header[f"CDELT{axis}"] = wcs.cdelt[axis - 1]
    if axes == "equatorial":
        header["RADESYS"], header["EQUINOX"] = wcs.radesys, wcs.equinox
    header["BMAJ"] = header["BMIN"] = (band.beam_arcsec * ARCSEC, "[deg] with the gridding kernel")
    header["BPA"] = 0.0
    header["OBJECT"] = as_ascii(observation.get("source") or name)
    header["TEMPSCAL"] = as_ascii(scale(observation))
    add_date(header, observation)
    return header


def _add_way_to_lsrk(header: fits.Header, attrs: Mapping[str, Any]) -> None:
    """A topocentric axis gets its place, its time, and LSRK frequencies as the alternate axis L."""
    observation = attrs["observation"]
    if attrs["frame"] != "topocentric" or not (factor := observation.get("lsrk_factor")):
        return
    header["SSYSOBS"] = "TOPOCENT"
    receding = 1e3 * C_KM_S * (factor**2 - 1) / (factor**2 + 1)
    header["VELOSYS"] = (receding, "[m/s] of the telescope from the source, in LSRK")
    header["TO_LSRK"] = (factor, "LSRK over topocentric frequency")
    longitude, latitude, height = observation["site"]
    place = erfa.gd2gce(*_ELLIPSOID, *np.radians([longitude, latitude]), height)
    for axis, metres in zip("XYZ", place, strict=True):
        header[f"OBSGEO-{axis}"] = (metres, "[m]")
    header.update({"OBSGEO-L": longitude, "OBSGEO-B": latitude, "OBSGEO-H": height})
    moment = observation.get("frame_time") or (observation["start"] + observation["end"]) / 2
    header["DATE-AVG"] = (iso_date(moment), "UTC, at which the frequencies hold")
    header["MJD-AVG"] = UNIX_EPOCH_MJD + int(moment) / 86400
    keys = [
        f"{key}{axis}" for axis in "123" for key in ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")
    ]
    for key in (
        key for key in (*keys, "RADESYS", "EQUINOX", "RESTFRQ", "VELOSYS") if key in header
    ):
        header[key + "L"] = header[key] * factor if key in ("CRVAL3", "CDELT3") else header[key]
    header["SPECSYSL"] = "LSRK"


def _add_line(header: fits.Header, line: MappedLine, velocities: str) -> None:
    for key, end in zip(("FREQLOW", "FREQHIGH"), line.window_ghz, strict=True):
        header[key] = (end * 1e9, "[Hz] of the line's window")
    if line.name:
        header["LINE"] = as_ascii(line.name)
    if line.rest_frequency_ghz:
        header["RESTFRQ"] = (line.rest_frequency_ghz * 1e9, "[Hz]")
    zero = velocities if line.rest_frequency_ghz else "from the middle of the window"
    header["VELSYS"] = (zero, "of velocities")
