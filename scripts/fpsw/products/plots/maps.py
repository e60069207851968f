"""Each line's moment-0 map, beside the conventional one."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fpsw.facts.codec import read
from fpsw.facts.cube import Cube, MappedLine
from fpsw.method.numerics.windows import ghz_range
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import Sheet

MOST_MAPS = 12
MOST_CONTRAST = 15.0  # times the error; a brighter peak would hide the stripes
_PANELS = {"moment0": "Drift removed", "moment0_conventional": "Each row less its ends"}


def _layout(figure: Figure) -> list[Axes]:
    axes = canvas.grid(figure, [3.0, 3.0, 0.12], [3.0], (0.12, 0), right=0.8, top=0.7)
    axes[0].set_ylabel("North (arcsec)")
    axes[1].tick_params(labelleft=False)
    canvas.as_colour_bar(axes[2], "K km/s")
    return axes


def moment_maps(sheet: Sheet, cube: xr.Dataset) -> None:
    facts = read(Cube, cube.attrs["cube"])
    lines = [(line, band.beam_arcsec) for band in facts.bands for line in band.lines]
    for number, (line, beam) in enumerate(lines[:MOST_MAPS], 1):
        axes = _drawn(cube.isel(line=number - 1), line, facts.pixel_arcsec, beam)
        sheet.save(axes, f"map{number}", f", {line.name or ghz_range(line.window_ghz) + ' GHz'}")


def _drawn(maps: xr.Dataset, line: MappedLine, pixel: float, beam: float) -> list[Axes]:
    *panels, bar = axes = list(canvas.blank(_layout))
    east, north = maps["x"].values, maps["y"].values
    half, error = pixel / 2, line.median_error_k_km_s
    extent = east[0] + half, east[-1] - half, north[0] - half, north[-1] + half
    peak = np.fmax.reduce(np.abs(maps["moment0"].values), axis=None)
    reach = float(np.nan_to_num(np.clip(peak, 4 * error, MOST_CONTRAST * error), nan=1.0))
    side = max(extent[0] - extent[1], extent[3] - extent[2]) / 2
    middle = np.mean(extent[:2]), np.mean(extent[2:])
    scatters = line.scatter_k_km_s, line.conventional_scatter_k_km_s
    for panel, (name, title), scatter in zip(panels, _PANELS.items(), scatters, strict=True):
        canvas.picture(panel, maps[name].values, extent, "RdBu_r", -reach, reach)
        corner = middle[0] + side - 0.7 * beam, middle[1] - side + 0.7 * beam
        panel.add_patch(Circle(corner, beam / 2, fill=False))
        panel.set(
            xlim=(middle[0] + side, middle[0] - side),
            ylim=(middle[1] - side, middle[1] + side),
            xlabel="East (arcsec)",
            title=title + f": rms {scatter:.2g}" * bool(np.isfinite(scatter)),
            facecolor="0.6",
        )
    canvas.colour_bar(bar, "RdBu_r", -reach, reach)
    return axes
