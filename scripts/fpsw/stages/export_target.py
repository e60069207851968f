"""Write the tables, the summary and the page of a target."""

from dataclasses import replace

from fpsw.findings.stacks import MEMBER_UNPLACED
from fpsw.products.front_page import THUMBNAIL
from fpsw.products.place import Place
from fpsw.products.publishing import publish
from fpsw.products.thumbnail import write_thumbnail
from fpsw.results.combined import StackedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.summary import Summary
from fpsw.stages.table import CUBE_KEYS


def export_target(place: Place, stack: StackedSpectrum, cube: MapCube | None, _drawn: None) -> None:
    said = cube.header.findings if cube else []
    findings = [own if own.place.observations else own.in_part("cube") for own in said]
    findings += [MEMBER_UNPLACED(names=place.unplaced)] if place.unplaced else []
    cube = cube if cube and cube.cube.bands else None  # that of maps which could not be joined
    provenance = dict(stack.provenance or {})
    for name, of_cube in (cube.member_settings or {} if cube else {}).items():
        if made := provenance.get(name):  # the spectrum of a map without references came first
            provenance[name] = replace(made, settings=made.settings.including(of_cube, CUBE_KEYS))
    summary = Summary(
        name=place.title,
        made_by=stack.made_by,
        header=stack.header.with_findings(findings),
        stack=stack.facts,
        membership=stack.membership,
        provenance=provenance,
        cube=cube.cube if cube else None,
    )
    write_thumbnail(stack, place.folder / THUMBNAIL)
    publish(place, summary, stack, cube)
