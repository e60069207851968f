"""Write the tables, the summary and the page of an observation."""

from dataclasses import replace

from fpsw.facts.injection import InjectionReport
from fpsw.findings.merging import of_observation
from fpsw.products.ecsv import write_boards
from fpsw.products.place import Place
from fpsw.products.publishing import publish
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.spectra import BoardSpectra
from fpsw.results.summary import Summary
from fpsw.settings.model import Settings
from fpsw.stages import table


def export(
    place: Place,
    spectra: BoardSpectra,
    average: CombinedSpectrum,
    injection: InjectionReport | None,
    cube: MapCube | None,
    _spectra_drawn: None,
    _diagnostics_drawn: None,
    settings: Settings,
) -> None:
    write_boards(spectra, place.title, place.folder / "boards.ecsv")
    header = spectra.header.using(settings, table.EXPORT.settings)
    if cube:
        header = header.using(cube.header.settings, table.CUBE_KEYS)
    said = header.findings  # a spectrum that is taken from the cube has all of its findings
    of_cube = [own for own in cube.header.findings if own not in said] if cube else []
    cube = None if cube and cube.cube.cutout else cube
    findings = of_observation(header.findings, average.header.findings, of_cube)
    summary = Summary(
        name=place.title,
        target=place.target,
        target_folder=place.target_folder,
        made_by=spectra.made_by,
        header=replace(header, findings=findings),
        boards=spectra.boards,
        average=average.facts,
        injection=injection,
        cube=cube.cube if cube else None,
    )
    publish(place, summary, average, cube)
