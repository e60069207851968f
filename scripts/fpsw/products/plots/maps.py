"""The figures of a cube: each line's maps, and the mean spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fpsw.arrays import C_KM_S, Floats
from fpsw.facts.cube import CubeBand, MappedLine
from fpsw.method.numerics.planes import by_plane, mapped
from fpsw.phrases import ghz_range
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import Sheet
from fpsw.products.plots.parts import part_figures
from fpsw.results.cube import CubeArrays, LineMapArrays, MapCube

MOST_MAPS = 12
MOST_CONTRAST = 15.0  # times the error; a brighter compact source would hide the stripes
CHANNEL_ROWS, CHANNEL_COLUMNS = 3, 4
EDGE_NOISE = 2.0  # times the usual; noisier pixels do not set the range of the colours
SIDE = 2.9  # inches
_MEAN = ", mean spectrum of the map"
_LABELS = {
    "equatorial": ("East (arcsec)", "North (arcsec)"),
    "galactic": ("Galactic longitude offset (arcsec)", "Latitude offset (arcsec)"),
}


@dataclass(frozen=True)
class _Sky:
    """Draws images (north, east) of one band."""

    east: Floats
    north: Floats
    beam: float
    labels: tuple[str, str]
    inner: np.ndarray  # the pixels that are not at the noisy edge

    def draw(
        self, panel: Axes, image: Floats, title: str, cmap: str, span: tuple[float, float]
    ) -> None:
        east, north, half = self.east, self.north, (self.north[1] - self.north[0]) / 2
        extent = east[0] + half, east[-1] - half, north[0] - half, north[-1] + half
        canvas.picture(panel, image, extent, cmap, *span)
        side = max(extent[0] - extent[1], extent[3] - extent[2]) / 2
        x, y = np.mean(extent[:2]), np.mean(extent[2:])
        corner = x + side - 0.8 * self.beam, y - side + 0.8 * self.beam
        panel.add_patch(Circle(corner, self.beam / 2, facecolor="white", edgecolor="black"))
        panel.set(
            xlim=(x + side, x - side), ylim=(y - side, y + side), title=title, facecolor="0.6"
        )

    def span(self, image: Floats, share: float = 0.001) -> tuple[float, float]:
        known = image[..., self.inner][np.isfinite(image[..., self.inner])]
        low, high = np.quantile(known, [share, 1 - share]) if len(known) else (0, 0)
        return float(low), float(high if high > low else low + 1)


def cube_figures(sheet: Sheet, cube: MapCube) -> None:
    facts = cube.cube
    lines = [(line, band) for band in facts.bands for line in band.lines]
    for number, (line, band) in enumerate(lines[:MOST_MAPS], 1):
        maps, of = cube.line_maps(number), _subtitle(line)
        sky = _sky(cube, band, maps)
        if (usual := maps.moment0_conventional) is not None:
            sheet.save(_compared(sky, maps.moment0, usual, line, band), f"map{number}", of)
        axes = canvas.blank(_panels, 2)
        sheet.save(_moments(axes, sky, maps, line, facts.velocities), f"moments{number}", of)
        planes = cube.arrays(band.number, line.window_ghz)
        sheet.save(_channels(sky, planes, line, band), f"channels{number}", of)
    axes = canvas.blank(_spectrum_panels, len(facts.bands))
    sheet.save(_mean_spectra(axes, sheet, cube), "mean_spectrum", _MEAN)
    part_figures(sheet, cube)


def cube_figure(sheet: Sheet, cube: MapCube, number: int | None) -> Figure:
    """On a new figure: the moments of a line, which count from 1, or else the mean spectrum."""
    facts = cube.cube
    if number is None:
        axes = canvas.new(_spectrum_panels, len(facts.bands))
        return sheet.headed(_mean_spectra(axes, sheet, cube), _MEAN)
    line, band = [(line, band) for band in facts.bands for line in band.lines][number - 1]
    maps, axes = cube.line_maps(number), canvas.new(_panels, 2)
    _moments(axes, _sky(cube, band, maps), maps, line, facts.velocities)
    return sheet.headed(axes, _subtitle(line))


def _subtitle(line: MappedLine) -> str:
    return f", {line.name or ghz_range(line.window_ghz) + ' GHz'}"


def _sky(cube: MapCube, band: CubeBand, maps: LineMapArrays) -> _Sky:
    pixels, inner = cube.pixels(band.number), maps.noise < EDGE_NOISE * np.nanmedian(maps.noise)
    return _Sky(pixels.east, pixels.north, band.beam_arcsec, _LABELS[cube.cube.axes], inner)


def _panels(figure: Figure, rows: int) -> list[Axes]:
    """Three maps a row, each followed by its colour bar."""
    axes = canvas.grid(
        figure, [SIDE, 0.1, 0.75] * 2 + [SIDE, 0.1], [SIDE] * rows, (0.06, 0.75), 0.8, 0.7
    )
    for spacer in axes[2::8] + axes[5::8]:
        spacer.set_visible(False)
    return [panel for panel in axes if panel.get_visible()]


def _with_bars(
    axes: Sequence[Axes], sky: _Sky, images: list[tuple[Floats, str, str, str, tuple[float, float]]]
) -> Sequence[Axes]:
    for panel, bar, (image, title, unit, cmap, span) in zip(
        axes[::2], axes[1::2], images, strict=True
    ):
        sky.draw(panel, image, f"{title} ({unit})", cmap, span)
        canvas.as_colour_bar(bar, "")
        canvas.colour_bar(bar, cmap, *span)
        panel.set_xlabel(sky.labels[0])
    for panel in axes[::6]:
        panel.set_ylabel(sky.labels[1])
    return axes


def _compared(
    sky: _Sky, ours: Floats, theirs: Floats, line: MappedLine, band: CubeBand
) -> Sequence[Axes]:
    error, (low, high) = line.median_error_k_km_s, sky.span(ours)
    reach = MOST_CONTRAST * error + 3 * abs(float(np.nanmedian(ours)))
    span = max(min(low, -2 * error), -reach) if low < 0 else low, min(max(high, 4 * error), reach)
    apart = max(map(abs, sky.span(theirs - ours)))
    usual = "From the neighbouring references" if band.referenced else "From the ends of each row"
    return _with_bars(
        canvas.blank(_panels, 1),
        sky,
        [
            (ours, "fpsw's moment 0", "K km/s", "viridis", span),
            (theirs, usual, "K km/s", "viridis", span),
            (theirs - ours, "Their difference", "K km/s", "RdBu_r", (-apart, apart)),
        ],
    )


def _moments(
    axes: Sequence[Axes], sky: _Sky, maps: LineMapArrays, line: MappedLine, system: str
) -> Sequence[Axes]:
    zero = f"km/s, {system}" if line.rest_frequency_ghz else "km/s from the window's middle"
    panels = [
        (maps.masked_moment0, "Masked moment 0", "K km/s", "viridis", 0.0),
        (maps.moment1, "Velocity", zero, "RdBu_r", 0.02),
        (maps.moment2, "Velocity dispersion", "km/s", "magma", 0.02),
        (maps.masked_moment0_err, "Error of masked moment 0", "K km/s", "cividis", 0.0),
        (maps.peak, "Peak", "K", "viridis", 0.0),
        (maps.noise, "Noise in a channel", "K", "cividis", 0.0),
    ]
    images = [
        (image, title, unit, cmap, sky.span(image, share))
        for image, title, unit, cmap, share in panels
    ]
    return _with_bars(axes, sky, images)


def _channel_panels(figure: Figure) -> list[Axes]:
    axes = canvas.grid(
        figure, [2.2] * CHANNEL_COLUMNS + [0.12], [2.2] * CHANNEL_ROWS, (0.1, 0.3), 0.8, 0.7
    )
    bars = axes[CHANNEL_COLUMNS :: CHANNEL_COLUMNS + 1]
    panels = [panel for panel in axes if panel not in bars]
    for bar in bars[1:]:
        bar.set_visible(False)
    for number, panel in enumerate(panels):
        is_last_row = number >= len(panels) - CHANNEL_COLUMNS
        panel.tick_params(labelleft=number % CHANNEL_COLUMNS == 0, labelbottom=is_last_row)
    canvas.as_colour_bar(bars[0], "K")
    return [*panels, bars[0]]


def _channels(sky: _Sky, cube: CubeArrays, line: MappedLine, band: CubeBand) -> list[Axes]:
    """Means of as many channels as fill the panels, over the part of the window with emission."""
    *panels, bar = axes = list(canvas.blank(_channel_panels))
    frequency, values = cube.frequency, cube.cube
    masked = mapped(np.multiply, np.float32, values, cube.mask)
    flux = np.abs(by_plane(masked, lambda block: np.nansum(block[:, sky.inner], axis=1)))
    strong = np.flatnonzero(flux >= 0.05 * flux.max())
    size = -(-(np.ptp(strong) + 1) // len(panels))
    first = max((strong[0] + strong[-1] + 1 - size * len(panels)) // 2, 0)
    starts = range(first, min(first + size * len(panels), len(values)), size)[::-1]
    means = (np.ma.masked_invalid(values[start : start + size]).mean(axis=0) for start in starts)
    planes = np.array([mean.filled(np.nan) for mean in means])
    span, is_of_band = sky.span(planes), line.rest_frequency_ghz == band.rest_frequency_ghz
    velocity = cube.velocity if is_of_band else np.nan * frequency
    for number, panel in enumerate(panels):
        panel.set_visible(number < len(planes))
        if number < len(planes):
            run = slice(starts[number], starts[number] + size)
            km_s, ghz = velocity[run].mean(), frequency[run].mean()
            sky.draw(
                panel,
                planes[number],
                f"{ghz:.5f} GHz" if np.isnan(km_s) else f"{km_s:.1f} km/s",
                "viridis",
                span,
            )
    panels[-CHANNEL_COLUMNS].set(xlabel=sky.labels[0], ylabel=sky.labels[1])
    width = size * C_KM_S * float(cube.width[0]) / frequency[0]
    bar.set_ylabel(f"K, in {width:.3g} km/s")
    canvas.colour_bar(bar, "viridis", *span)
    return axes


def _spectrum_panels(figure: Figure, count: int) -> list[Axes]:
    return canvas.grid(figure, [8.0], [2.4] * count, (0, 0.6))


def _mean_spectra(axes: Sequence[Axes], sheet: Sheet, cube: MapCube) -> Sequence[Axes]:
    facts = cube.cube
    for panel, band in zip(axes, facts.bands, strict=True):
        arrays = cube.arrays(band.number)
        frequency, mean, velocity = arrays.frequency, arrays.mean_spectrum, arrays.velocity
        has_velocity = bool(band.rest_frequency_ghz)
        along = velocity if has_velocity else frequency
        for line in band.lines:
            ends = np.interp(line.window_ghz, frequency, along)
            panel.axvspan(*ends, color=canvas.COLOURS["window"], zorder=0)
        panel.plot(along, mean, color=canvas.COLOURS["unbiased"], drawstyle="steps-mid")
        label = (
            f"Velocity of {band.rest_name or band.rest_frequency_ghz}, {facts.velocities} (km/s)"
        )
        panel.set(
            xlim=(along.min(), along.max()),
            ylim=canvas.limits(mean),
            xlabel=label if has_velocity else f"Frequency, {cube.frame} (GHz)",
            ylabel=f"{sheet.scale} (K)",
        )
    return axes
