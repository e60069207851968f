"""What every FITS file that fpsw writes has in common."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from fpsw.facts.observation import Observation
from fpsw.method.numerics.planes import Planes, slices
from fpsw.products.atomic import drafted
from fpsw.results.result import Result
from fpsw.times import iso_date

SPECSYS = {"topocentric": "TOPOCENT", "LSRK": "LSRK"}
FRAME_SUFFIX = {"topocentric": "OBS", "LSRK": "LSR"}  # in SDFITS, and in CLASS
SITE_KEYS = ("SITELONG", "SITELAT", "SITEELEV")
CARD_LENGTH = 80


def as_ascii(text: str) -> str:
    """FITS holds printable ASCII only. Escapes lose nothing."""
    return text.encode("unicode_escape").decode()


def add_object(header: fits.Header, observation: Observation, name: str) -> None:
    """The source, the scale of its temperatures, and the date."""
    header["OBJECT"] = as_ascii(observation.source or name)
    header["TEMPSCAL"] = as_ascii(observation.scale)
    if observation.start and (date := iso_date(observation.start)):
        header["DATE-OBS"] = (date, "UTC")
        header["MJD-OBS"] = mjd(observation.start)


def mjd(unix_s: float) -> float:
    """Of the whole second, as dates are written."""
    return 40587 + int(unix_s) / 86400


def add_origin(header: fits.Header, result: Result, **lists: Sequence[str]) -> None:
    """The telescope and the code; and as history these lists, the warnings and the settings."""
    observation, made_by = result.header.observation, result.made_by
    header["TELESCOP"] = as_ascii(observation.telescope or "unknown")
    header["ORIGIN"] = f"fpsw {made_by.fpsw_version}"
    header["INSTRUME"] = as_ascii(observation.receiver or "unknown")
    header["SIMULATE"] = (observation.simulated, "the data are simulated")
    lists["warnings"] = result.header.warnings
    entries = [f"fpsw code {made_by.fpsw_code}; DATA is `unbiased`, in {observation.scale}"]
    entries += [as_ascii(f"{key}: {item}") for key in lists for item in lists[key]]
    entries.append("settings: " + json.dumps(result.header.settings.dump()))
    for entry in entries:
        header.add_history(entry)


def write_fits(
    hdus: Sequence[fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU], path: Path
) -> None:
    _escape(hdus)
    with drafted(path) as draft:
        fits.HDUList(list(hdus)).writeto(draft)


def write_fits_by_blocks(
    hdus: Sequence[fits.PrimaryHDU | fits.ImageHDU], images: Sequence[Planes], path: Path
) -> None:
    """The `hdus` give only their headers, and the `images` their data."""
    _escape(hdus)
    with drafted(path) as draft:
        for hdu, planes in zip(hdus, images, strict=True):
            with fits.StreamingHDU(str(draft), hdu.header) as stream:
                for part in slices(planes):
                    stream.write(np.asarray(planes[part], ">f4"))


def _escape(hdus: Sequence[fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU]) -> None:
    for hdu in hdus:
        texts = [c for c in hdu.header.cards if c.keyword != "HISTORY" and isinstance(c.value, str)]
        for card in texts:
            # astropy may part a doubled quote between two cards, drops a long text's last
            # ampersand, and takes a quote and a slash for the start of the comment.
            if len(card.image) > CARD_LENGTH or re.search("' */", card.value):
                card.value = card.value.replace("'", r"\x27").replace("&", r"\x26")
        if any(len(card.image) > CARD_LENGTH for card in texts):
            hdu.header["LONGSTRN"] = ("OGIP 1.0", "long text goes on in CONTINUE cards")
