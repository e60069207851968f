"""An average or a stack in every format of table."""

from fpsw.products import pages
from fpsw.products.band_files import class_name, plain_name
from fpsw.products.band_fits import write_band
from fpsw.products.class_fits import write_for_class
from fpsw.products.ecsv import write_combined
from fpsw.products.even_band import even_bands
from fpsw.products.place import Place
from fpsw.products.sdfits import write_sdfits
from fpsw.results.combined import CombinedSpectrum


def write_tables(place: Place, combined: CombinedSpectrum) -> None:
    write_combined(combined, place.title, place.folder / "spectrum.ecsv")
    write_sdfits(combined, place.title, place.folder / "spectrum.fits")
    for band in even_bands(combined):
        write_band(combined, band, place.title, place.folder / plain_name(band.number))
        write_for_class(combined, band, place.title, place.folder / class_name(band.number))
    if rebinned := combined.rebinned():
        km_s = combined.header.settings.rebin
        write_combined(rebinned, place.title, place.folder / pages.REBINNED, rebin_km_s=km_s)
