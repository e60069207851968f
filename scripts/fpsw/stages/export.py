"""Write the tables, the summary and the page of an observation."""

from typing import Any

import xarray as xr

from fpsw.cautions import tidied
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.products import pages
from fpsw.products.cube_fits import write_cubes
from fpsw.products.ecsv import write_boards
from fpsw.products.place import Place
from fpsw.products.summary import new_summary, write_json
from fpsw.products.tables import write_tables
from fpsw.products.viewer import view_of
from fpsw.settings.model import Settings
from fpsw.stages import table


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
    write_tables(place, average)
    write_boards(spectrum, place.title, average.attrs["frame"], place.folder / "boards.ecsv")
    summary = new_summary(place.title, spectrum.attrs)
    summary["settings"] |= settings.dump(table.EXPORT.settings)
    summary["average"] = plain(read(Combined, average.attrs))
    summary["warnings"] += [f"Average: {warning}" for warning in average.attrs["warnings"]]
    summary["injection"] = injection
    if cube is not None:
        write_cubes(cube, place.title, place.folder)
        summary["cube"] = cube.attrs["cube"]
        summary["settings"] |= {key: cube.attrs["settings"][key] for key in table.CUBE_KEYS}
        summary["warnings"] += [f"Cube: {warning}" for warning in cube.attrs["warnings"]]
    summary["warnings"] = tidied(summary["warnings"])
    summary |= {"target": place.target, "target_folder": place.target_folder}
    page = place.folder / "index.html"
    pages.write_observation_page(summary, place.plots, page, plain(view_of(average)))
    write_json(summary, place.folder / "summary.json")
