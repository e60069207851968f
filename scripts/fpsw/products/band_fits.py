"""One band as a one-dimensional FITS spectrum with a standard spectral WCS."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from fpsw.products.even_band import EvenBand
from fpsw.products.fits_file import (
    FRAME_SUFFIX,
    SITE_KEYS,
    SPECSYS,
    add_object,
    add_origin,
    as_ascii,
    write_fits,
)
from fpsw.results.combined import BandArrays, CombinedSpectrum

NO_REST = "No rest frequency is known, so this spectrum has no velocities."


def write_band(combined: CombinedSpectrum, band: EvenBand, name: str, path: Path) -> None:
    arrays = combined.arrays(band.number)
    values = band.pixels(arrays.unbiased)
    spectrum = fits.PrimaryHDU(values)
    # specutils finds errors under several names, but fails on ERR and UNCERT.
    errors = fits.ImageHDU(band.pixels(arrays.unbiased_err), name="STD")
    mask = fits.ImageHDU(np.isnan(values).astype(np.uint8), name="MASK")
    spectrum.header["BUNIT"] = "K"
    errors.header["BUNIT"] = ("K", "1 sigma")
    mask.header["BFORM"] = ("L", "1 where there are no data")
    for hdu in (spectrum, errors, mask):
        add_axis(hdu.header, band, 1)
    _add_source(spectrum.header, band, name)
    _add_calibration(spectrum.header, arrays, "jy" in combined.scales)
    add_origin(spectrum.header, combined)
    write_fits([spectrum, errors, mask], path)


def add_axis(header: fits.Header, band: EvenBand, axis: int) -> None:
    header[f"CTYPE{axis}"] = "FREQ"
    header[f"CUNIT{axis}"] = "Hz"
    header[f"CRPIX{axis}"] = 1.0
    header[f"CRVAL{axis}"] = band.first
    header[f"CDELT{axis}"] = band.step
    header["SPECSYS"] = SPECSYS[band.observation.frame_name]
    if band.rest.ghz:  # not RESTFREQ, which CLASS adds to CRVAL1
        header["RESTFRQ"] = (band.rest.ghz * 1e9, "[Hz]")
    else:
        header.add_comment(NO_REST)
    if (km_s := band.rest.radio_km_s) is not None:
        header["VELOCITY"] = (km_s * 1e3, "[m/s] of the source, as VELDEF says")
        header["VELDEF"] = f"RADI-{FRAME_SUFFIX[band.observation.frame_name]}"


def add_t_sys(header: fits.Header, arrays: BandArrays) -> None:
    """A calibrated sky may come without one."""
    if np.isfinite(t_sys := float(np.median(arrays.t_sys))):
        header["TSYS"] = (t_sys, "[K]")


def _add_source(header: fits.Header, band: EvenBand, name: str) -> None:
    """What is not known is left out."""
    observation = band.observation
    add_object(header, observation, name)
    if band.rest.name:
        header["LINE"] = as_ascii(band.rest.name)
    if observation.position:
        header["RA"] = (observation.ra, "[deg]")
        header["DEC"] = (observation.dec, "[deg]")
        header["RADESYS"] = "FK5"
        header["EQUINOX"] = 2000.0
    # Not OBSGEO-*, with which astropy fetches the Earth's orientation just to give the axis.
    for key, value in zip(SITE_KEYS, observation.site or (), strict=False):
        header[key] = value
    if band.observation.frame_name == "topocentric" and observation.lsrk_factor:
        header["TO_LSRK"] = (observation.lsrk_factor, "LSRK over topocentric frequency")


def exposure(arrays: BandArrays) -> tuple[float, str]:
    """The time in the radiometer equation, as a card."""
    return float(np.median(arrays.effective_time)), "[s] t_on t_off / (t_on + t_off)"


def _add_calibration(header: fits.Header, arrays: BandArrays, has_jansky: bool) -> None:
    add_t_sys(header, arrays)
    header["EXPOSURE"] = exposure(arrays)
    if has_jansky:
        jansky, error = arrays.on_scale("jy")
        gain = float(error[0] / arrays.unbiased_err[0])
        # A stack of several gains weighs its members differently in Jy.
        if np.allclose(gain * arrays.unbiased, jansky, atol=1e-6 * np.median(error)):
            header["JYPERK"] = (gain, "[Jy/K]")
