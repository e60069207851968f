"""Draw the checks of an observation."""

from typing import Any

import xarray as xr

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.observation import plot_diagnostics
from fpsw.settings.model import Settings


def draw_diagnostics(
    place: Place,
    binned: xr.Dataset,
    x: xr.Dataset,
    godec: xr.Dataset,
    spectrum: xr.Dataset,
    average: xr.Dataset,
    injection: dict[str, Any] | None,
    settings: Settings,
) -> None:
    own = sheet(
        place.folder / "plots", settings.plot_formats, place.title, spectrum.attrs["observation"]
    )
    plot_diagnostics(own, binned, x, godec, spectrum, injection)
    line_figures(own, average)
