"""Draw the stack of a target, and the maps of its cube."""

from dataclasses import replace

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.combined import combined_spectrum
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.maps import cube_figures
from fpsw.products.plots.members import member_figures
from fpsw.results.combined import StackedSpectrum
from fpsw.results.cube import MapCube
from fpsw.settings.model import Settings


def plot_target(
    place: Place, stack: StackedSpectrum, cube: MapCube | None, settings: Settings
) -> None:
    figures = sheet(place, settings.plot_formats, replace(stack.header.observation, source=None))
    combined_spectrum(replace(figures, formats=("png", "pdf")), stack)  # the one for a paper
    line_figures(figures, stack)
    member_figures(figures, stack)
    if cube and cube.cube.bands:
        cube_figures(figures, cube)
