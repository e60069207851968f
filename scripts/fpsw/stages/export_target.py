"""Write the tables, the summary and the page of a target."""

from fpsw.findings.stacks import MEMBER_UNPLACED
from fpsw.products import pages
from fpsw.products.atomic import write_json
from fpsw.products.cube_fits import write_cubes
from fpsw.products.place import Place
from fpsw.products.tables import write_tables
from fpsw.products.thumbnail import write_thumbnail
from fpsw.products.viewer import view_of
from fpsw.results.combined import StackedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.summary import Summary


def export_target(place: Place, stack: StackedSpectrum, cube: MapCube | None, _drawn: None) -> None:
    write_tables(place, stack)
    findings = [finding.in_part("cube") for finding in cube.header.findings] if cube else []
    findings += [MEMBER_UNPLACED(names=place.unplaced)] if place.unplaced else []
    if cube and cube.cube.bands:
        write_cubes(cube, place.title, place.folder)
    summary = Summary(
        name=place.title,
        made_by=stack.made_by,
        header=stack.header.with_findings(findings),
        stack=stack.facts,
        membership=stack.membership,
        cube=cube.cube if cube and cube.cube.bands else None,
    )
    write_thumbnail(stack, place.folder / pages.THUMBNAIL)
    pages.write_target_page(summary, place.plots, place.folder / "index.html", view_of(stack))
    write_json(summary, place.folder / "summary.json")
