"""The stages that draw."""

from pathlib import Path
from typing import Any

import xarray as xr

from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.maps import moment_maps
from fpsw.products.plots.members import member_figures
from fpsw.products.plots.observation import plot_diagnostics, plot_summary
from fpsw.products.plots.spectra import combined_spectrum
from fpsw.settings.model import Settings


def draw_spectra(
    place: Place,
    spectrum: xr.Dataset,
    average: xr.Dataset,
    cube: xr.Dataset | None,
    settings: Settings,
) -> None:
    own = sheet(_folder(place), settings.plot_formats, place.title, spectrum.attrs["observation"])
    plot_summary(own, spectrum, average)
    if cube is not None:
        moment_maps(own, cube)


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
    own = sheet(_folder(place), settings.plot_formats, place.title, spectrum.attrs["observation"])
    plot_diagnostics(own, binned, x, godec, spectrum, injection)
    line_figures(own, average)


def draw_stack(place: Place, stack: xr.Dataset, settings: Settings) -> None:
    facts = stack.attrs["observation"] | {"source": None}
    own = sheet(_folder(place), settings.plot_formats, place.title, facts)
    combined_spectrum(own, stack, "stack")
    line_figures(own, stack)
    member_figures(own, stack)


def _folder(place: Place) -> Path:
    return place.folder / "plots"
