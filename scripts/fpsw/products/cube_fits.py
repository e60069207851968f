"""A cube and its lines' maps as FITS, with a standard WCS and beam."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import erfa
import numpy as np
from astropy.io import fits

from fpsw.arrays import C_KM_S, Floats
from fpsw.facts.cube import CubeBand, MappedLine
from fpsw.facts.observation import Observation
from fpsw.products.band_files import cube_name, moment_name, moments_name
from fpsw.products.band_fits import add_axis
from fpsw.products.even_band import even_bands
from fpsw.products.fits_file import (
    add_object,
    add_origin,
    as_ascii,
    mjd,
    write_fits,
    write_fits_by_blocks,
)
from fpsw.results.cube import ARCSEC, MapCube
from fpsw.results.variables import VARIABLES
from fpsw.times import iso_date

# Variables of the store, by the name of their extension. The first is the primary array.
_CUBE = {"": "cube", "ERROR": "cube_err"}
_PLAIN = {"": "moment0", "ERROR": "moment0_err", "CONVENTIONAL": "moment0_conventional"}
_MASKED = {"": "masked_moment0", "ERROR": "masked_moment0_err"}
_MASKED |= {name.upper(): name for name in ("moment1", "moment2", "peak", "noise")}
_ELLIPSOID = 6378140.0, 1 / 298.2577  # of the IAU, 1976, as the FITS standard has it


def write_cubes(cube: MapCube, name: str, folder: Path) -> None:
    number = 0
    for band, facts in zip(even_bands(cube), cube.cube.bands, strict=True):
        sky = _sky_header(cube, facts, name)
        images = {key: band.planes(cube.arrays(band.number).by_name[key]) for key in _CUBE.values()}
        shapes = {key: np.broadcast_to(np.float32(0), own.shape) for key, own in images.items()}
        hdus = _images(cube, shapes, _CUBE, sky)
        for hdu in hdus:
            add_axis(hdu.header, band, 3)
            _add_way_to_lsrk(hdu.header, cube.header.observation)
        write_fits_by_blocks(hdus, list(images.values()), folder / cube_name(band.number))
        for line in facts.lines:
            number += 1
            for file, extensions in ((moment_name, _PLAIN), (moments_name, _MASKED)):
                hdus = _images(cube, cube.line_maps(number).by_name, extensions, sky)
                hdus += _on_further_scales(hdus[:2], facts)
                _add_line(hdus[0].header, line, cube.cube.velocities)
                write_fits(hdus, folder / file(number))


def _images(
    cube: MapCube,
    arrays: Mapping[str, Floats],
    extensions: Mapping[str, str],
    sky: fits.Header,
) -> list[fits.PrimaryHDU | fits.ImageHDU]:
    hdus: list[fits.PrimaryHDU | fits.ImageHDU] = []
    for name, key in extensions.items():
        if key in cube.data:
            values = np.asarray(arrays[key], np.float32)
            hdus.append(fits.ImageHDU(values, name=name) if name else fits.PrimaryHDU(values))
            hdus[-1].header.extend(sky)
            hdus[-1].header["BUNIT"] = VARIABLES[key][1]
    add_origin(hdus[0].header, cube)
    return hdus


def _on_further_scales(
    moment0: Sequence[fits.PrimaryHDU | fits.ImageHDU], band: CubeBand
) -> Iterator[fits.ImageHDU]:
    """A moment 0 and its error in T_mb and in Jy, where the settings give them."""
    efficiency = band.beam_efficiency
    scales = {"MB": (efficiency and 1 / efficiency, "K"), "JY": (band.jy_per_k, "Jy/beam")}
    for name, (factor, unit) in scales.items():
        for hdu, ending in zip(moment0, ("", "_ERROR"), strict=True) if factor else ():
            scaled = fits.ImageHDU(hdu.data * np.float32(factor), moment0[1].header, name + ending)
            scaled.header["BUNIT"] = f"{unit} km/s"
            yield scaled


def _sky_header(cube: MapCube, band: CubeBand, name: str) -> fits.Header:
    observation, header, wcs = cube.header.observation, fits.Header(), cube.wcs(band.number).wcs
    about = "[deg]" if observation.position else "[deg] the position is unknown"
    for axis in (1, 2):
        header[f"CTYPE{axis}"] = wcs.ctype[axis - 1]
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRPIX{axis}"] = wcs.crpix[axis - 1]
        header[f"CRVAL{axis}"] = (wcs.crval[axis - 1], about)
        header[f"CDELT{axis}"] = wcs.cdelt[axis - 1]
    if cube.cube.axes == "equatorial":
        header["RADESYS"], header["EQUINOX"] = wcs.radesys, wcs.equinox
    header["BMAJ"] = header["BMIN"] = (band.beam_arcsec * ARCSEC, "[deg] with the gridding kernel")
    header["BPA"] = 0.0
    if band.beam_efficiency:
        header["BEAMEFF"] = (band.beam_efficiency, "divide by it for T_mb")
    if band.jy_per_k:
        header["JYPERK"] = (band.jy_per_k, "[Jy/beam/K] in the beam BMAJ")
    add_object(header, observation, name)
    return header


def _add_way_to_lsrk(header: fits.Header, observation: Observation) -> None:
    """A topocentric axis gets its place, its time, and LSRK frequencies as the alternate axis L."""
    factor, site, moment = observation.lsrk_factor, observation.site, observation.frame_moment
    if observation.frame == "lsrk" or not (factor and site and moment):
        return
    header["SSYSOBS"] = "TOPOCENT"
    receding = 1e3 * C_KM_S * (factor**2 - 1) / (factor**2 + 1)
    header["VELOSYS"] = (receding, "[m/s] of the telescope from the source, in LSRK")
    header["TO_LSRK"] = (factor, "LSRK over topocentric frequency")
    longitude, latitude, height = site
    place = erfa.gd2gce(*_ELLIPSOID, *np.radians([longitude, latitude]), height)
    for axis, metres in zip("XYZ", place, strict=True):
        header[f"OBSGEO-{axis}"] = (metres, "[m]")
    header.update({"OBSGEO-L": longitude, "OBSGEO-B": latitude, "OBSGEO-H": height})
    header["DATE-AVG"] = (iso_date(moment), "UTC, at which the frequencies hold")
    header["MJD-AVG"] = mjd(moment)
    of_axes = (key + n for n in "123" for key in ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT"))
    for key in filter(header.__contains__, (*of_axes, "RADESYS", "EQUINOX", "RESTFRQ", "VELOSYS")):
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
    if line.rest_of_band:
        header["RESTBAND"] = (True, "RESTFRQ is only the band's")
    if line.doubts:
        header["DOUBTS"] = ", ".join(line.doubts)
    if line.interpolated_channels:
        header["NINTERP"] = (line.interpolated_channels, "flagged channels that were interpolated")
    header["VELSYS"] = (zero, "of velocities")
