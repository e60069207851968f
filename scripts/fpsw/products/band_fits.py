"""One band as a one-dimensional FITS spectrum with a standard spectral WCS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from fpsw.products.even_band import EvenBand
from fpsw.products.fits_file import (
    FRAME_SUFFIX,
    SITE_KEYS,
    SPECSYS,
    add_history,
    add_origin,
    as_ascii,
    write_fits,
)
from fpsw.products.summary import scale
from fpsw.times import iso_date

UNIX_EPOCH_MJD = 40587
NO_REST = "No rest frequency is known, so this spectrum has no velocities."


def write_band(band: EvenBand, name: str, path: Path) -> None:
    values = band.pixels("unbiased")
    spectrum = fits.PrimaryHDU(values)
    # specutils finds errors under several names, but fails on ERR and UNCERT.
    errors = fits.ImageHDU(band.pixels("unbiased_err"), name="STD")
    mask = fits.ImageHDU(np.isnan(values).astype(np.uint8), name="MASK")
    spectrum.header["BUNIT"] = "K"
    errors.header["BUNIT"] = ("K", "1 sigma")
    mask.header["BFORM"] = ("L", "1 where there are no data")
    for hdu in (spectrum, errors, mask):
        add_axis(hdu.header, band, 1)
    _add_source(spectrum.header, band, name)
    _add_calibration(spectrum.header, band)
    add_origin(spectrum.header, band.channels.attrs)
    add_history(spectrum.header, band.channels.attrs, ["warnings"])
    write_fits([spectrum, errors, mask], path)


def add_axis(header: fits.Header, band: EvenBand, axis: int) -> None:
    header[f"CTYPE{axis}"] = "FREQ"
    header[f"CUNIT{axis}"] = "Hz"
    header[f"CRPIX{axis}"] = 1.0
    header[f"CRVAL{axis}"] = band.first
    header[f"CDELT{axis}"] = band.step
    header["SPECSYS"] = SPECSYS[band.channels.attrs["frame"]]
    if band.rest.ghz:  # not RESTFREQ, which CLASS adds to CRVAL1
        header["RESTFRQ"] = (band.rest.ghz * 1e9, "[Hz]")
    else:
        header.add_comment(NO_REST)
    if (km_s := band.rest.radio_km_s) is not None:
        header["VELOCITY"] = (km_s * 1e3, "[m/s] of the source, as VELDEF says")
        header["VELDEF"] = f"RADI-{FRAME_SUFFIX[band.channels.attrs['frame']]}"


def add_date(header: fits.Header, observation: Mapping[str, Any]) -> None:
    if date := iso_date(observation["start"]):
        header["DATE-OBS"] = (date, "UTC")
        header["MJD-OBS"] = UNIX_EPOCH_MJD + int(observation["start"]) / 86400


def add_t_sys(header: fits.Header, band: EvenBand) -> None:
    """A calibrated sky may come without one."""
    if np.isfinite(t_sys := band.median("t_sys")):
        header["TSYS"] = (t_sys, "[K]")


def _add_source(header: fits.Header, band: EvenBand, name: str) -> None:
    """What is not known is left out."""
    observation = band.channels.attrs["observation"]
    header["OBJECT"] = as_ascii(observation.get("source") or name)
    if band.rest.name:
        header["LINE"] = as_ascii(band.rest.name)
    if None not in (observation.get("ra"), observation.get("dec")):
        header["RA"] = (float(observation["ra"]), "[deg]")
        header["DEC"] = (float(observation["dec"]), "[deg]")
        header["RADESYS"] = "FK5"
        header["EQUINOX"] = 2000.0
    add_date(header, observation)
    # Not OBSGEO-*, with which astropy fetches the Earth's orientation just to give the axis.
    for key, value in zip(SITE_KEYS, observation.get("site") or (), strict=False):
        header[key] = value
    if band.channels.attrs["frame"] == "topocentric" and observation.get("lsrk_factor"):
        header["TO_LSRK"] = (observation["lsrk_factor"], "LSRK over topocentric frequency")


def _add_calibration(header: fits.Header, band: EvenBand) -> None:
    header["TEMPSCAL"] = as_ascii(scale(band.channels.attrs["observation"]))
    add_t_sys(header, band)
    header["EXPOSURE"] = (band.exposure, "[s] t_on t_off / (t_on + t_off)")
    if "unbiased_jy" in band.channels:
        gain = (band.channels["unbiased_err_jy"] / band.channels["unbiased_err"]).values
        kelvin, jansky = band.channels["unbiased"].values, band.channels["unbiased_jy"].values
        # A stack of several gains weighs its members differently in Jy.
        if np.allclose(gain[0] * kelvin, jansky, atol=1e-6 * band.median("unbiased_err_jy")):
            header["JYPERK"] = (float(gain[0]), "[Jy/K]")
