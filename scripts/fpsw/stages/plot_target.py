"""Draw the stack of a target, and the maps of its cube."""

import xarray as xr

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.maps import cube_figures
from fpsw.products.plots.members import member_figures
from fpsw.products.plots.spectra import combined_spectrum
from fpsw.settings.model import Settings


def draw_stack(
    place: Place, stack: xr.Dataset, cube: xr.Dataset | None, settings: Settings
) -> None:
    facts = stack.attrs["observation"] | {"source": None}
    own = sheet(place.folder / "plots", settings.plot_formats, place.title, facts)
    combined_spectrum(own, stack, "stack")
    line_figures(own, stack)
    member_figures(own, stack)
    if cube is not None and "cube" in cube:
        cube_figures(own, cube)
