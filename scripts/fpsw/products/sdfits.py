"""An average or a stack as SDFITS, one row a band."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from fpsw.facts.codec import read
from fpsw.facts.combined import Combined
from fpsw.products.atomic import drafted
from fpsw.products.summary import scale
from fpsw.times import iso_date

_FRAMES = {"topocentric": ("OBS", "TOPOCENT"), "LSRK": ("LSR", "LSRK")}
_PLANES = {"unbiased_err": "1 sigma error of DATA, K", "unbiased_jy": "DATA in Jy"}
_PLANES["unbiased_err_jy"] = "1 sigma error in Jy"
_UNITS = {"DATA": "K", "RMS": "K", "TSYS": "K"}
_UNITS |= dict.fromkeys(("CRVAL1", "CDELT1", "RESTFREQ", "BANDWID", "FREQRES"), "Hz")
_UNITS |= {"EXPOSURE": "s", "DURATION": "s", "CRVAL2": "deg", "CRVAL3": "deg", "VELOCITY": "m/s"}


def write_sdfits(data: xr.Dataset, name: str, path: Path) -> None:
    observation = data.attrs["observation"]
    bands = [data.isel(channel=data["band"].values == n) for n in np.unique(data["band"].values)]
    places = [_places(band) for band in bands]
    length = max(int(place[-1]) + 1 for place in places)
    rows = [_row(band, place, length, name) for band, place in zip(bands, places, strict=True)]
    table = fits.BinTableHDU.from_columns(
        [_column(key, [row[key] for row in rows]) for key in rows[0]], name="SINGLE DISH"
    )
    # dysh takes every extension for a table in which only DATA is an array, so the errors and
    # the Jy go in the primary array: (plane, row, channel).
    planes = [key for key in _PLANES if key in data]
    pairs = list(zip(bands, places, strict=True))
    primary = fits.PrimaryHDU(
        np.array([[_pixels(b, key, p, length) for b, p in pairs] for key in planes])
    )
    for number, key in enumerate(planes, 1):
        primary.header[f"PLANE{number}"] = _PLANES[key]
    for header in (primary.header, table.header):
        header["TELESCOP"] = _ascii(observation.get("telescope") or "unknown")
        header["ORIGIN"] = f"fpsw {data.attrs['fpsw_version']}"
    primary.header["INSTRUME"] = _ascii(observation.get("receiver") or "unknown")
    primary.header["SIMULATE"] = (bool(observation.get("simulated")), "the data are simulated")
    code = data.attrs["fpsw_code"]
    primary.header["HISTORY"] = f"fpsw code {code}; DATA is `unbiased`, in {scale(observation)}"
    for key in ("members", "input_files", "warnings"):
        for item in data.attrs.get(key, []):
            primary.header["HISTORY"] = _ascii(f"{key}: {item}")
    primary.header["HISTORY"] = "settings: " + json.dumps(data.attrs["settings"])
    table.header["NMATRIX"] = 1
    table.header["CTYPE4"] = "STOKES"
    table.header["PROJID"] = _ascii(observation.get("project") or "")
    site = observation.get("site") or ()
    # Given a site, dysh takes any axis for topocentric, and would shift an LSRK one again.
    topocentric = data.attrs["frame"] == "topocentric"
    keys = (
        ("SITELONG", "SITELAT", "SITEELEV") if topocentric else ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H")
    )
    for key, value in zip(keys, site, strict=False):
        table.header[key] = value
    with drafted(path) as draft:
        fits.HDUList([primary, table]).writeto(draft)


def _places(band: xr.Dataset) -> np.ndarray:
    """Each channel's pixel on the even axis; masked channels leave holes."""
    frequency = band["frequency"].values
    return np.round((frequency - frequency[0]) / band["width"].values[0]).astype(int)


def _pixels(band: xr.Dataset, key: str, places: np.ndarray, length: int) -> np.ndarray:
    pixels = np.full(length, np.nan, np.float32)
    pixels[places] = band[key].values
    return pixels


def _row(band: xr.Dataset, places: np.ndarray, length: int, name: str) -> dict[str, Any]:
    observation = band.attrs["observation"]
    suffix, system = _FRAMES[band.attrs["frame"]]
    first, step = (float(band[key].values[0]) * 1e9 for key in ("frequency", "width"))
    number = int(band["band"].values[0])
    lines = [line for line in read(Combined, band.attrs).lines if line.band == number]
    # The user's own first; of the lines that fpsw has named, the strongest.
    lines.sort(key=lambda line: (1, -abs(line.snr)) if line.named_by else (0, 0))
    rests = [line.rest_frequency_ghz for line in lines]
    rest = next(filter(None, rests), None)
    exposure = float(np.median(band["on_time"].values))
    return {
        "OBJECT": observation.get("source") or name,
        "DATE-OBS": (iso_date(observation["start"]) or "2000-01-01T00:00:00") + ".00",
        "EXPOSURE": exposure,
        "DURATION": exposure,
        "TSYS": float(np.median(band["t_sys"].values)),
        "BANDWID": step * (places[-1] + 1),
        "FREQRES": step,
        "DATA": _pixels(band, "unbiased", places, length),
        "TUNIT8": "K",  # SDFITS repeats the unit of DATA, the eighth column, in each row
        "RMS": float(np.median(band["unbiased_err"].values)),
        "TSCALE": scale(observation).replace("_A", "a"),
        "CTYPE1": f"FREQ-{suffix}",
        "CUNIT1": "Hz",
        "CRVAL1": first,
        "CRPIX1": 1.0,
        "CDELT1": step,
        "CTYPE2": "RA",
        "CRVAL2": float(observation.get("ra") or 0),
        "CTYPE3": "DEC",
        "CRVAL3": float(observation.get("dec") or 0),
        "CRVAL4": 1,
        "EQUINOX": 2000.0,
        "RADESYS": "FK5",
        "SPECSYS": system,
        "VELDEF": f"RADI-{suffix}",
        "VELOCITY": float(observation.get("velocity") or 0) * 1e3,
        "RESTFREQ": rest * 1e9 if rest else first + step * places[-1] / 2,
        "SCAN": observation.get("obsnum") or 1,
        "IFNUM": number - 1,
        "PLNUM": 0,
        "FDNUM": 0,
    }


def _column(name: str, values: list[Any]) -> fits.Column:
    if isinstance(values[0], str):
        values = [_ascii(value) for value in values]
        form = f"{max(1, *map(len, values))}A"
    elif isinstance(values[0], np.ndarray):
        form = f"{len(values[0])}E"
    else:
        form = "J" if isinstance(values[0], int) else "D"
    return fits.Column(name, form, _UNITS.get(name), array=np.array(values))


def _ascii(text: str) -> str:
    """FITS holds printable ASCII only. Escapes lose nothing."""
    return text.encode("unicode_escape").decode()
