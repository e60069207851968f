"""One band in the FITS dialect that the manual of GILDAS/CLASS gives. Not tried in CLASS.

There channel n lies at RESTFREQ + CRVAL1 + (n - CRPIX1) CDELT1, and in the FITS standard at
CRVAL1 + (n - CRPIX1) CDELT1, so no one header serves both.
"""

from pathlib import Path

import numpy as np
from astropy.io import fits

from fpsw.arrays import C_KM_S, Floats
from fpsw.products.band_fits import add_t_sys, exposure
from fpsw.products.even_band import EvenBand
from fpsw.products.fits_file import FRAME_SUFFIX, as_ascii, write_fits
from fpsw.results.combined import CombinedSpectrum
from fpsw.times import iso_date

BLANK = 2**31 - 1
LEVELS = 2e9  # of the 32-bit integers, on either side of 0
TEXT_LENGTH = 32  # fits a card even if it is all quotes: the manual has no CONTINUE
PIXEL = 1 / 3600  # degrees. It places nothing, but the FITS standard forbids a step of 0


def write_for_class(combined: CombinedSpectrum, band: EvenBand, name: str, path: Path) -> None:
    arrays, observation, known = combined.arrays(band.number), band.observation, band.rest.ghz
    # CLASS has no axis without a RESTFREQ.
    rest = known * 1e9 if known else band.first + band.step * (band.length - 1) / 2
    hdu = _as_integers(band.pixels(arrays.unbiased))
    header = hdu.header
    header["BUNIT"] = "K"
    axes = (
        ("FREQ", 0.0, band.step, 1 + (rest - band.first) / band.step),
        ("RA---GLS", float(observation.ra or 0), -PIXEL, 1.0),
        ("DEC--GLS", float(observation.dec or 0), PIXEL, 1.0),
        ("STOKES", 1.0, 1.0, 1.0),
    )
    for number, axis in enumerate(axes, 1):
        for key, value in zip(("CTYPE", "CRVAL", "CDELT", "CRPIX"), axis, strict=True):
            header[f"{key}{number}"] = value
    header.comments["CRVAL1"] = "offset from RESTFREQ, as CLASS has it"
    header["EQUINOX"] = 2000.0
    header["TELESCOP"] = _short(observation.telescope or "unknown")
    header["OBJECT"] = _short(observation.source or name)
    header["LINE"] = _short(band.rest.name or f"band {band.number}") if known else "NO REST FREQ"
    header["RESTFREQ"] = (rest, "[Hz]" if known else "[Hz] of no line: it only anchors the axis")
    # With no velocity at the reference channel, CLASS's rest frame is the spectrum's own.
    header[f"VELO-{FRAME_SUFFIX[observation.frame_name]}"] = (0.0, "[m/s] at the reference channel")
    header["DELTAV"] = (-C_KM_S * 1e3 * band.step / rest, "[m/s] radio convention")
    add_t_sys(header, arrays)
    header["OBSTIME"] = exposure(arrays)
    header["SCAN-NUM"] = observation.obsnum or 1
    if date := iso_date(observation.start):
        header["DATE-OBS"] = date
    header["ORIGIN"] = f"fpsw {combined.made_by.fpsw_version}"
    header["SIMULATE"] = (observation.simulated, "the data are simulated")
    write_fits([hdu], path)


def _as_integers(values: Floats) -> fits.PrimaryHDU:
    """The manual marks holes by BLANK, which only integers can have."""
    unit = (float(np.nanmax(np.abs(values))) or 1.0) / LEVELS
    levels = np.where(np.isnan(values), BLANK, np.round(values / unit)).astype(np.int32)
    hdu = fits.PrimaryHDU(levels.reshape(1, 1, 1, -1))
    hdu.header["BLANK"] = BLANK
    hdu.header["BSCALE"] = unit
    hdu.header["BZERO"] = 0.0
    hdu.header["DATAMIN"] = float(np.nanmin(values))
    hdu.header["DATAMAX"] = float(np.nanmax(values))
    return hdu


def _short(text: str) -> str:
    return as_ascii(text)[:TEXT_LENGTH]
