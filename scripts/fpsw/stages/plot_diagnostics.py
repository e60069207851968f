"""Draw the checks of an observation."""

from fpsw.facts.injection import InjectionReport
from fpsw.products.place import Place
from fpsw.products.plots.canvas import sheet
from fpsw.products.plots.lines import line_figures
from fpsw.products.plots.observation import plot_diagnostics as draw
from fpsw.results.binned import BinnedScan
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.spectra import BoardSpectra, GodecParts
from fpsw.settings.model import Settings


def plot_diagnostics(
    place: Place,
    binned: BinnedScan,
    x: CalibratedScan,
    godec: GodecParts,
    spectra: BoardSpectra,
    average: CombinedSpectrum,
    injection: InjectionReport | None,
    settings: Settings,
) -> None:
    figures = sheet(
        place.folder / "plots", settings.plot_formats, place.title, spectra.header.observation
    )
    draw(figures, binned, x, godec, spectra, injection)
    line_figures(figures, average)
