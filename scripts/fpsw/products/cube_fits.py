"""A map's cube and its moment-0 maps as FITS, with a standard WCS and beam."""

from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from fpsw.arrays import Floats
from fpsw.facts.codec import read
from fpsw.facts.cube import Cube
from fpsw.products.band_files import cube_name, moment_name
from fpsw.products.band_fits import add_axis, add_date
from fpsw.products.even_band import EvenBand
from fpsw.products.fits_file import add_history, add_origin, as_ascii, write_fits
from fpsw.products.summary import scale

ARCSEC = 1 / 3600


def write_cubes(cube: xr.Dataset, bands: list[EvenBand], name: str, folder: Path) -> None:
    """`bands` are those of the average, whose channels the cube has."""
    facts, number = read(Cube, cube.attrs["cube"]), 0
    for band, own in zip(bands, facts.bands, strict=True):
        sky = _sky_header(cube, facts.pixel_arcsec, own.beam_arcsec, name)
        rows = np.flatnonzero(cube["band"].values == band.number)
        planes = [_even(cube[key][rows].values, band) for key in ("cube", "cube_err")]
        hdus = _images(planes, ["ERROR"], sky, "K", cube)
        for hdu in hdus:
            add_axis(hdu.header, band, 3)
        write_fits(hdus, folder / cube_name(band.number))

        for line in own.lines:
            keys = ("moment0", "moment0_err", "moment0_conventional")
            maps = [cube[key].values[number] for key in keys]
            hdus = _images(maps, ["ERROR", "CONVENTIONAL"], sky, "K km/s", cube)
            for key, end in zip(("FREQLOW", "FREQHIGH"), line.window_ghz, strict=True):
                hdus[0].header[key] = (end * 1e9, "[Hz] of the line's window")
            number += 1
            write_fits(hdus, folder / moment_name(number))


def _even(planes: Floats, band: EvenBand) -> Floats:
    if len(planes) == band.length:
        return planes
    whole = np.full((band.length, *planes.shape[1:]), np.nan, planes.dtype)
    whole[band.places] = planes
    return whole


def _images(
    arrays: list[Floats], names: list[str], sky: fits.Header, unit: str, cube: xr.Dataset
) -> list[fits.PrimaryHDU | fits.ImageHDU]:
    first, *others = (np.asarray(own, np.float32) for own in arrays)
    hdus = [fits.PrimaryHDU(first)]
    hdus += [fits.ImageHDU(own, name=name) for own, name in zip(others, names, strict=True)]
    for hdu in hdus:
        hdu.header.extend(sky)
        hdu.header["BUNIT"] = unit
    add_origin(hdus[0].header, cube.attrs)
    add_history(hdus[0].header, cube.attrs, ["warnings"])
    return hdus


def _sky_header(cube: xr.Dataset, pixel: float, beam: float, name: str) -> fits.Header:
    """Without a position, the source is put at RA and Dec 0."""
    observation, header = cube.attrs["observation"], fits.Header()
    known = None not in (observation.get("ra"), observation.get("dec"))
    about = "[deg]" if known else "[deg] the position is unknown"
    axes = (("RA---TAN", "ra", "x", -pixel), ("DEC--TAN", "dec", "y", pixel))
    for axis, (kind, key, offsets, step) in enumerate(axes, 1):
        header[f"CTYPE{axis}"] = kind
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRPIX{axis}"] = 1.0 + round(-float(cube[offsets][0]) / step)
        header[f"CRVAL{axis}"] = (float(observation[key]) if known else 0.0, about)
        header[f"CDELT{axis}"] = step * ARCSEC
    header["RADESYS"] = "FK5"
    header["EQUINOX"] = 2000.0
    header["BMAJ"] = header["BMIN"] = (beam * ARCSEC, "[deg] with the gridding kernel")
    header["BPA"] = 0.0
    header["OBJECT"] = as_ascii(observation.get("source") or name)
    header["TEMPSCAL"] = as_ascii(scale(observation))
    add_date(header, observation)
    return header
