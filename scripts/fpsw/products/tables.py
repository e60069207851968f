"""An average or a stack in every format of table."""

import xarray as xr

from fpsw.datasets.rebinned import stored_rebinned
from fpsw.products import pages
from fpsw.products.band_files import class_name, plain_name
from fpsw.products.band_fits import write_band
from fpsw.products.class_fits import write_for_class
from fpsw.products.ecsv import write_combined
from fpsw.products.even_band import even_bands
from fpsw.products.place import Place
from fpsw.products.sdfits import write_sdfits


def write_tables(place: Place, combined: xr.Dataset) -> None:
    write_combined(combined, place.title, place.folder / "spectrum.ecsv")
    write_sdfits(combined, place.title, place.folder / "spectrum.fits")
    for band in even_bands(combined):
        write_band(band, place.title, place.folder / plain_name(band.number))
        write_for_class(band, place.title, place.folder / class_name(band.number))
    if (rebinned := stored_rebinned(combined)) is not None:
        write_combined(rebinned, place.title, place.folder / pages.REBINNED)
