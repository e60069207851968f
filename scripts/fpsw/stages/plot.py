"""Draw the spectra of an observation."""

import xarray as xr

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.maps import cube_figures
from fpsw.products.plots.observation import plot_summary
from fpsw.settings.model import Settings


def draw_spectra(
    place: Place,
    spectrum: xr.Dataset,
    average: xr.Dataset,
    cube: xr.Dataset | None,
    settings: Settings,
) -> None:
    own = sheet(
        place.folder / "plots", settings.plot_formats, place.title, spectrum.attrs["observation"]
    )
    plot_summary(own, spectrum, average)
    if cube is not None:
        cube_figures(own, cube)
