"""Draw the spectra of an observation."""

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.maps import cube_figures
from fpsw.products.plots.observation import plot_summary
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
    figures = sheet(
        place.folder / "plots", settings.plot_formats, place.title, spectra.header.observation
    )
    plot_summary(figures, spectra, average)
    if cube:
        cube_figures(figures, cube)
