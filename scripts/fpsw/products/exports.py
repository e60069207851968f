"""The stages that write the tables, the summary and the page of an observation or a target."""

from typing import Any

import xarray as xr

from fpsw.cautions import tidied
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.products import pages
from fpsw.products.band_files import class_name, plain_name
from fpsw.products.band_fits import write_band
from fpsw.products.class_fits import write_for_class
from fpsw.products.cube_fits import write_cubes
from fpsw.products.ecsv import write_boards, write_combined
from fpsw.products.even_band import even_bands
from fpsw.products.place import Place
from fpsw.products.sdfits import write_sdfits
from fpsw.products.summary import new_summary, write_json
from fpsw.products.thumbnail import write_thumbnail
from fpsw.products.viewer import view_of
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.rebinned import stored_rebinned


def export_observation(
    place: Place,
    spectrum: xr.Dataset,
    average: xr.Dataset,
    injection: dict[str, Any] | None,
    cube: xr.Dataset | None,
    _spectra_drawn: None,
    _diagnostics_drawn: None,
    settings: Settings,
) -> None:
    _write_tables(place, average)
    write_boards(spectrum, place.title, average.attrs["frame"], place.folder / "boards.ecsv")
    summary = new_summary(place.title, spectrum.attrs)
    summary["settings"] |= settings.dump(table.EXPORT.settings)
    summary["average"] = plain(read(Combined, average.attrs))
    summary["warnings"] += [f"Average: {warning}" for warning in average.attrs["warnings"]]
    summary["injection"] = injection
    if cube is not None:
        write_cubes(cube, even_bands(average), place.title, place.folder)
        summary["cube"] = cube.attrs["cube"]
        summary["settings"] |= {key: cube.attrs["settings"][key] for key in table.CUBE.settings}
        summary["warnings"] += [f"Cube: {warning}" for warning in cube.attrs["warnings"]]
    summary["warnings"] = tidied(summary["warnings"])
    summary |= {"target": place.target, "target_folder": place.target_folder}
    page = place.folder / "index.html"
    pages.write_observation_page(summary, place.plots, page, plain(view_of(average)))
    write_json(summary, place.folder / "summary.json")


def export_target(place: Place, stack: xr.Dataset, _drawn: None) -> None:
    _write_tables(place, stack)
    summary = new_summary(place.title, stack.attrs)
    if place.unplaced:
        names = ", ".join(place.unplaced[:5]) + ", ..." * (len(place.unplaced) > 5)
        summary["warnings"].append(f"{names} failed, of unknown target, and may be missing here.")
    write_thumbnail(stack, place.folder / pages.THUMBNAIL)
    pages.write_target_page(
        summary, place.plots, place.folder / "index.html", plain(view_of(stack))
    )
    write_json(summary, place.folder / "summary.json")


def _write_tables(place: Place, combined: xr.Dataset) -> None:
    write_combined(combined, place.title, place.folder / "spectrum.ecsv")
    write_sdfits(combined, place.title, place.folder / "spectrum.fits")
    for band in even_bands(combined):
        write_band(band, place.title, place.folder / plain_name(band.number))
        write_for_class(band, place.title, place.folder / class_name(band.number))
    if (rebinned := stored_rebinned(combined)) is not None:
        write_combined(rebinned, place.title, place.folder / pages.REBINNED)
