"""All that an observation and a target both publish: tables, FITS files, a page and a summary."""

from fpsw.products import pages
from fpsw.products.atomic import write_json
from fpsw.products.band_files import class_name, plain_name
from fpsw.products.band_fits import write_band
from fpsw.products.class_fits import write_for_class
from fpsw.products.cube_fits import write_cubes
from fpsw.products.ecsv import write_combined
from fpsw.products.even_band import even_bands
from fpsw.products.place import Place
from fpsw.products.sdfits import write_sdfits
from fpsw.products.viewer import view_of
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.summary import SUMMARY, Summary


def publish(
    place: Place, summary: Summary, combined: CombinedSpectrum, cube: MapCube | None
) -> None:
    folder, name = place.folder, place.title
    write_combined(combined, name, folder / "spectrum.ecsv")
    write_sdfits(combined, name, folder / "spectrum.fits")
    for band in even_bands(combined):
        write_band(combined, band, name, folder / plain_name(band.number))
        write_for_class(combined, band, name, folder / class_name(band.number))
    if rebinned := combined.rebinned():
        km_s = combined.header.settings.rebin
        write_combined(rebinned, name, folder / pages.REBINNED, rebin_km_s=km_s)
    if cube:
        write_cubes(cube, name, folder)
    is_target = summary.stack is not None
    pages.write_page(summary, folder / "index.html", is_target, place.plots, view_of(combined))
    write_json(summary, folder / SUMMARY)
