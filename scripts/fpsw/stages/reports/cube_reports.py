"""What is measured and said of a band's cube, and the dataset that holds all bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, MAX_VOXELS, Bools, Floats, Window
from fpsw.datasets.layout import Arrays, variable
from fpsw.facts.cube import CubeBand, CubeSource, MappedLine
from fpsw.method.lines.velocity import chosen_system
from fpsw.method.maps.cube import Cube, blanks, channel_km_s, line_maps
from fpsw.method.maps.emission import Found
from fpsw.method.maps.gridding import Pixels, gridded_beam
from fpsw.method.numerics.windows import inside
from fpsw.phrases import ghz_range
from fpsw.products.rest import Rest, to_lsrk_of

MAX_SCATTER = 1.2
SAMPLED_PLANES = 256
SAME_LINE_KM_S = 1000.0  # from where a band's rest frequency is expected; further off it is another


@dataclass(frozen=True)
class NamedWindow:
    window: Window
    name: str | None = None
    rest_ghz: float | None = None


@dataclass(frozen=True)
class ReportedBand:
    facts: CubeBand
    by_channel: Arrays
    by_line: list[Arrays]
    warnings: list[str] = field(default_factory=list)


def velocities(frequency: Floats, rest_ghz: float, attrs: Mapping[str, Any]) -> Floats:
    """km/s in the `velocity_system`, of frequencies in the frame of `attrs`."""
    to_lsrk = to_lsrk_of(attrs)
    system = chosen_system(attrs, to_lsrk)
    return system.of_ratio(system.factor * (to_lsrk or 1.0) * frequency / rest_ghz)


def velocity_system(attrs: Mapping[str, Any]) -> str:
    system = chosen_system(attrs, to_lsrk_of(attrs))
    return f"{system.frame} {system.convention}"


def too_large(pixels: Pixels, channels: int) -> str | None:
    if np.prod(pixels.shape) * channels <= MAX_VOXELS:
        return None
    return (
        f"a cube of {pixels.shape[1]} x {pixels.shape[0]} pixels and {channels} channels is too "
        "large. Set `cube_velocities`, raise `bin` or `pixel_size`, or set `cube: false`."
    )


def report_band(
    cube: Cube,
    found: Found,
    number: int,
    lines: Sequence[NamedWindow],
    rest: Rest,
    attrs: Mapping[str, Any],
    conventional: Floats | None = None,
) -> ReportedBand:
    """`conventional` has the channels of the cube's windows."""
    axes, by_line, mapped, warnings = cube.axes, [], [], []
    empty = ~np.any([np.isnan(cube.noise), *(own.region for own in found.parts)], axis=0)
    spectrum, mask = cube.mean_spectrum(), found.signs != 0
    borders, searched = _beside_gaps(cube, spectrum), attrs["settings"]["false_alarm"] > 0
    for line in (own for own in lines if inside(axes.frequency, [own.window]).any()):
        zero = line.rest_ghz or _rest_near(line.window, rest)
        middle = float(np.mean(line.window))
        speeds = (
            velocities(axes.frequency, zero, attrs)
            if zero
            else C_KM_S * (1 - axes.frequency / middle)
        )
        maps = dict(vars(line_maps(cube, line.window, mask, speeds)))
        if conventional is not None:
            maps["moment0_conventional"] = _summed(cube, conventional, line.window)
        by_line.append(maps)
        mapped.append(
            MappedLine(
                window_ghz=line.window,
                name=line.name or (rest.name if zero and zero == rest.ghz else None),
                rest_frequency_ghz=zero,
                median_error_k_km_s=float(np.ma.median(np.ma.masked_invalid(maps["moment0_err"]))),
                scatter_k_km_s=_rms(maps["moment0"][empty]),
                conventional_scatter_k_km_s=_rms(
                    maps.get("moment0_conventional", np.nan * empty)[empty]
                ),
            )
        )
        if mask[borders & inside(axes.frequency, [line.window])].any():
            warnings.append(
                f"The line at {ghz_range(line.window)} GHz reaches the end of the cube or flagged "
                "channels, so its moments may be too low. Check `cube_velocities` and the flags."
            )
    facts = CubeBand(
        number=number,
        beam_arcsec=gridded_beam(axes.beam),
        source_share=float(1 - empty.sum() / np.isfinite(cube.noise).sum()),
        scatter_over_error=_scatter_over_error(cube, empty & searched),
        sources=[
            CubeSource(
                dx_arcsec=own.east, dy_arcsec=own.north, frequency_ghz=own.frequency, snr=own.snr
            )
            for own in found.peaks()
        ],
        lines=mapped,
        windows_ghz=cube.windows,
        rest_frequency_ghz=rest.ghz,
        rest_name=rest.name,
        redshift=rest.redshift,
    )
    if facts.scatter_over_error > MAX_SCATTER:
        warnings.append(
            f"Empty voxels scatter {facts.scatter_over_error:.1f} times their errors, which are "
            "then too small. Faint emission may fill the map, or the drift was not removed."
        )
    count = len(axes.frequency)
    by_channel = {
        "cube": cube.values,
        "cube_err": cube.error,
        "mask": mask.view(np.int8),
        "cube_broad": cube.broad,
        "cube_modes": cube.modes,
        "cube_common": cube.common,
        "mean_spectrum": spectrum,
        "velocity": velocities(axes.frequency, rest.ghz or np.nan, attrs),
        "frequency": axes.frequency,
        "width": np.full(count, axes.step),
        "band": np.full(count, number),
    }
    return ReportedBand(facts, by_channel, by_line, warnings)


def cube_dataset(bands: Sequence[ReportedBand], pixels: Pixels) -> xr.Dataset:
    modes = max(1, *(band.by_channel["cube_modes"].shape[1] for band in bands))
    for own in (band.by_channel for band in bands):
        own["cube_modes"] = np.pad(
            own["cube_modes"], [(0, 0), (0, modes - own["cube_modes"].shape[1])]
        )
    data = {}
    for name in list(bands[0].by_channel):
        first, *others = (band.by_channel.pop(name) for band in bands)
        data[name] = variable(name, np.concatenate([first, *others]) if others else first)
    lines = [own for band in bands for own in band.by_line]
    for name in next(iter(lines), ()):
        data[name] = variable(name, np.array([own[name] for own in lines], float))
    return xr.Dataset(data, {"x": variable("x", pixels.east), "y": variable("y", pixels.north)})


def band_warnings(bands: Sequence[ReportedBand]) -> list[str]:
    return [
        f"Band {band.facts.number}: " * (len(bands) > 1) + said
        for band in bands
        for said in band.warnings
    ]


def _rest_near(window: Window, rest: Rest) -> float | None:
    """The band's rest frequency, if the source's velocity puts it near this window."""
    if not rest.ghz:
        return None
    expected = rest.ghz / (1 + (rest.redshift or 0))
    return rest.ghz if abs(np.mean(window) / expected - 1) * C_KM_S < SAME_LINE_KM_S else None


def _beside_gaps(cube: Cube, spectrum: Floats) -> Bools:
    """The channels that have no data on one side."""
    place = np.rint((cube.axes.frequency - cube.axes.frequency[0]) / cube.axes.step)
    seen = place[np.isfinite(spectrum)]
    return ~(np.isin(place - 1, seen) & np.isin(place + 1, seen))


def _summed(cube: Cube, conventional: Floats, window: Window) -> Floats:
    protected = inside(cube.axes.frequency, cube.windows)
    channels = inside(cube.axes.frequency, [window]) & protected
    values = conventional[channels[protected]] * channel_km_s(cube.axes, channels)
    return np.nansum(values, axis=0) + blanks(values)


def _scatter_over_error(cube: Cube, empty: Bools) -> float:
    """Of the voxels that lie beside the lines, in frequency or on the sky."""
    some = slice(None, None, max(1, len(cube.values) // SAMPLED_PLANES))
    free = ~inside(cube.axes.frequency[some], cube.windows)
    return _rms((cube.values[some] / cube.error[some])[free[:, None, None] | empty])


def _rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan
