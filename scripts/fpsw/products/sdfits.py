"""An average or a stack as SDFITS, one row a band."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from fpsw.products.band_fits import exposure
from fpsw.products.even_band import EvenBand, even_bands
from fpsw.products.fits_file import (
    FRAME_SUFFIX,
    SITE_KEYS,
    SPECSYS,
    add_origin,
    as_ascii,
    write_fits,
)
from fpsw.results.combined import BandArrays, CombinedSpectrum, StackedSpectrum
from fpsw.times import iso_date

_PLANES = {"unbiased_err": "1 sigma error of DATA, K", "unbiased_jy": "DATA in Jy"}
_PLANES |= {"unbiased_err_jy": "1 sigma error in Jy", "unbiased_mb": "DATA as T_mb, K"}
_PLANES["unbiased_err_mb"] = "1 sigma error of T_mb, K"
_UNITS = {"DATA": "K", "RMS": "K", "TSYS": "K"}
_UNITS |= dict.fromkeys(("CRVAL1", "CDELT1", "RESTFREQ", "BANDWID", "FREQRES"), "Hz")
_UNITS |= {"EXPOSURE": "s", "DURATION": "s", "CRVAL2": "deg", "CRVAL3": "deg", "VELOCITY": "m/s"}


def write_sdfits(combined: CombinedSpectrum, name: str, path: Path) -> None:
    observation = combined.header.observation
    bands = even_bands(combined)
    arrays = [combined.arrays(band.number) for band in bands]
    length = max(band.length for band in bands)
    rows = [_row(band, its, length, name) for band, its in zip(bands, arrays, strict=True)]
    table = fits.BinTableHDU.from_columns(
        [_column(key, [row[key] for row in rows]) for key in rows[0]], name="SINGLE DISH"
    )
    # dysh takes every extension for a table in which only DATA is an array, so the errors and
    # the Jy go in the primary array: (plane, row, channel).
    planes = [key for key in _PLANES if key in combined.data]
    primary = fits.PrimaryHDU(
        np.array(
            [
                [band.pixels(arrays[band.number - 1].by_name[key], length) for band in bands]
                for key in planes
            ],
            np.float32,
        )
    )
    for number, key in enumerate(planes, 1):
        primary.header[f"PLANE{number}"] = _PLANES[key]
    members = combined.membership.members if isinstance(combined, StackedSpectrum) else []
    add_origin(primary.header, combined, members=members, input_files=combined.header.input_files)
    for key in ("TELESCOP", "ORIGIN"):
        table.header[key] = primary.header[key]
    table.header["NMATRIX"] = 1
    table.header["PROJID"] = as_ascii(observation.project or "")
    table.header.add_comment("RESTFREQ and VELOCITY are 0 where they are not known.")
    site = observation.site or ()
    # Given a site, dysh takes any axis for topocentric, and would shift an LSRK one again.
    topocentric = observation.frame == "topocentric"
    keys = SITE_KEYS if topocentric else ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H")
    for key, value in zip(keys, site, strict=False):
        table.header[key] = value
    write_fits([primary, table], path)


def _row(band: EvenBand, arrays: BandArrays, length: int, name: str) -> dict[str, Any]:
    observation, frame = band.observation, band.observation.frame_name
    suffix = FRAME_SUFFIX[frame]
    return {
        "OBJECT": observation.source or name,
        "DATE-OBS": (iso_date(observation.start) or "2000-01-01T00:00:00") + ".00",
        "EXPOSURE": exposure(arrays)[0],
        "DURATION": float(np.median(arrays.on_time)),
        "TSYS": float(np.median(arrays.t_sys)),
        "BANDWID": band.step * band.length,
        "FREQRES": band.step,
        "DATA": band.pixels(arrays.unbiased, length).astype(np.float32),
        "TUNIT8": "K",  # SDFITS repeats the unit of DATA, the eighth column, in each row
        "RMS": float(np.median(arrays.unbiased_err)),
        "TSCALE": observation.scale.replace("_A", "a"),
        "CTYPE1": f"FREQ-{suffix}",
        "CUNIT1": "Hz",
        "CRVAL1": band.first,
        "CRPIX1": 1.0,
        "CDELT1": band.step,
        "CTYPE2": "RA",
        "CRVAL2": float(observation.ra or 0),
        "CTYPE3": "DEC",
        "CRVAL3": float(observation.dec or 0),
        "CRVAL4": 1,
        "EQUINOX": 2000.0,
        "RADESYS": "FK5",
        "SPECSYS": SPECSYS[frame],
        "VELDEF": f"RADI-{suffix}",
        "VELOCITY": (band.rest.radio_km_s or 0.0) * 1e3,
        "RESTFREQ": (band.rest.ghz or 0.0) * 1e9,
        "SCAN": observation.obsnum or 1,
        "IFNUM": band.number - 1,
        "PLNUM": 0,
        "FDNUM": 0,
        "CTYPE4": "STOKES",
    }


def _column(name: str, values: list[Any]) -> fits.Column:
    if isinstance(values[0], str):
        values = [as_ascii(value) for value in values]
        form = f"{max(1, *map(len, values))}A"
    elif isinstance(values[0], np.ndarray):
        form = f"{len(values[0])}E"
    else:
        form = "J" if isinstance(values[0], int) else "D"
    return fits.Column(name, form, _UNITS.get(name), array=np.array(values))
