"""Draw the spectra of an observation."""

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.combined import combined_spectrum
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.maps import cube_figures
from fpsw.products.plots.spectra import board_spectra
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.cube import MapCube
from fpsw.results.spectra import BoardSpectra
from fpsw.settings.model import Settings


def plot(
    place: Place,
    spectra: BoardSpectra,
    average: CombinedSpectrum,
    cube: MapCube | None,
    settings: Settings,
) -> None:
    figures = sheet(place, settings.plot_formats, spectra.header.observation)
    combined_spectrum(figures, average)
    if spectra.is_of_a_cube:  # it has one method, and no diagnostics
        line_figures(figures, average)
    else:
        for board in spectra.numbers:
            board_spectra(figures, spectra, board)
    if cube and not cube.cube.cutout:
        cube_figures(figures, cube)
