"""Write the tables, the summary and the page of a target."""

import xarray as xr

from fpsw.facts.codec import plain
from fpsw.products import pages
from fpsw.products.cube_fits import write_cubes
from fpsw.products.place import Place
from fpsw.products.summary import new_summary, write_json
from fpsw.products.tables import write_tables
from fpsw.products.thumbnail import write_thumbnail
from fpsw.products.viewer import view_of


def export_target(place: Place, stack: xr.Dataset, cube: xr.Dataset | None, _drawn: None) -> None:
    write_tables(place, stack)
    summary = new_summary(place.title, stack.attrs)
    if cube is not None:
        summary["warnings"] += [f"Cube: {warning}" for warning in cube.attrs["warnings"]]
    if cube is not None and "cube" in cube:
        write_cubes(cube, place.title, place.folder)
        summary["cube"] = cube.attrs["cube"]
    if place.unplaced:
        names = ", ".join(place.unplaced[:5]) + ", ..." * (len(place.unplaced) > 5)
        summary["warnings"].append(f"{names} failed, of unknown target, and may be missing here.")
    write_thumbnail(stack, place.folder / pages.THUMBNAIL)
    pages.write_target_page(
        summary, place.plots, place.folder / "index.html", plain(view_of(stack))
    )
    write_json(summary, place.folder / "summary.json")
