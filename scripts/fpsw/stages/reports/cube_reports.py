"""What is measured and said of a band's cube, and the dataset that holds all bands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, Bools, Floats, Window
from fpsw.facts.cube import CubeBand, CubeSource, MappedLine
from fpsw.facts.lines import Line
from fpsw.findings.doubts import LINE_IN_DIP_OF_MAP
from fpsw.findings.maps import (
    CHANNELS_INTERPOLATED,
    LINE_AT_END_OF_CUBE,
    VOXELS_SCATTER,
)
from fpsw.findings.record import Finding
from fpsw.method.maps.cube import Axes, Cube, blanks, channel_km_s
from fpsw.method.maps.emission import Found
from fpsw.method.maps.gridding import Pixels, gridded_beam
from fpsw.method.maps.moments import line_maps
from fpsw.method.numerics import planes
from fpsw.method.numerics.planes import Planes, blocks
from fpsw.method.numerics.statistics import rms
from fpsw.method.numerics.windows import inside, overlaps_any
from fpsw.results.combined import CombinedSpectrum, Rest
from fpsw.results.cube import PLANES, CubeArrays, LineMapArrays, on_grid
from fpsw.results.header import Header
from fpsw.results.planes import as_data
from fpsw.results.result import variable
from fpsw.results.velocities import velocities
from fpsw.stages.reports.cube_lines import CubeLine, cube_lines

MAX_SCATTER = 1.2
SAMPLED_VOXELS = 2**22
AnyLine = TypeVar("AnyLine", Line, MappedLine)


@dataclass(frozen=True)
class ReportedBand:
    facts: CubeBand
    by_channel: CubeArrays
    by_line: list[LineMapArrays]
    findings: list[Finding]
    pixels: Pixels


def report_band(
    cube: Cube,
    found: Found,
    interpolated: Bools,
    number: int,
    table: Sequence[Line] | None,
    rest: Rest,
    header: Header,
    conventional: Planes | None = None,
) -> ReportedBand:
    """`table` has the lines of the band's spectrum, and `conventional` the channels of its windows.

    `interpolated` are the channels in which flagged voxels were filled.
    """
    axes, by_line, mapped, findings = cube.axes, [], [], []
    empty = ~np.any([np.isnan(cube.noise), *(part.region for part in found.parts)], axis=0)
    spectrum, mask = cube.mean_spectrum(), planes.mapped(np.abs, np.int8, found.signs)
    borders, searched = _beside_gaps(cube, spectrum), header.settings.false_alarm > 0
    for own in cube_lines(cube, found, table, header):
        channels = inside(axes.frequency, [own.window])
        summed = None if conventional is None else _summed(cube, conventional, own.window)
        maps, line = _mapped(cube, found, own, rest, header, summed, empty)
        line = replace(line, interpolated_channels=int(interpolated[channels].sum()))
        by_line.append(maps)
        line = _with_doubt_of_dip(line, found, np.isfinite(cube.noise))
        mapped.append(with_reference_doubt(line, ((n.window_ghz, n) for n in table or ())))
        if mask[borders & channels].any():
            findings.append(LINE_AT_END_OF_CUBE(window_ghz=own.window))
        if count := line.interpolated_channels:
            findings.append(CHANNELS_INTERPOLATED(window_ghz=own.window, channels=count))
    gain, efficiency = header.settings.jy_per_k, header.settings.beam_efficiency
    facts = CubeBand(
        number=number,
        beam_arcsec=gridded_beam(axes.beam),
        pixel_arcsec=axes.pixels.size,
        source_share=float(1 - empty.sum() / np.isfinite(cube.noise).sum()),
        scatter_over_error=_scatter_over_error(cube, empty & searched),
        sources=[
            CubeSource(
                dx_arcsec=peak.east,
                dy_arcsec=peak.north,
                frequency_ghz=peak.frequency,
                snr=peak.snr,
            )
            for peak in found.peaks()
        ],
        lines=mapped,
        windows_ghz=cube.windows,
        rest_frequency_ghz=rest.ghz,
        rest_name=rest.name,
        redshift=rest.redshift,
        beam_efficiency=efficiency,
        jy_per_k=gain and gain * gridded_beam(1.0) ** 2,
    )
    if facts.scatter_over_error > MAX_SCATTER:
        findings.append(VOXELS_SCATTER(ratio=facts.scatter_over_error))
    count = len(axes.frequency)
    by_channel = CubeArrays(
        cube=cube.values,
        cube_err=cube.error,
        mask=mask,
        cube_broad=cube.broad,
        cube_modes=cube.modes,
        cube_slow_modes=cube.slow,
        cube_common=cube.common,
        cube_shared=cube.shared.covariance,
        cube_shared_kept=cube.shared.kept,
        cube_shared_broad=cube.shared.broadly_kept,
        mean_spectrum=spectrum,
        interpolated=interpolated.astype(np.int8),
        velocity=velocities(axes.frequency, rest.ghz or np.nan, header),
        frequency=axes.frequency,
        width=np.full(count, axes.step),
        band=np.full(count, number),
    )
    return ReportedBand(facts, by_channel, by_line, findings, axes.pixels)


def cube_dataset(bands: Sequence[ReportedBand]) -> xr.Dataset:
    by_size: dict[float, list[ReportedBand]] = {}
    for band in bands:
        by_size.setdefault(band.pixels.size, []).append(band)
    whole, *others = map(_of_one_grid, by_size.values())
    for grid, data in enumerate(others, 2):
        whole.update(data.rename({name: on_grid(str(name), grid) for name in {*data, *data.dims}}))
    return whole


def _of_one_grid(bands: Sequence[ReportedBand]) -> xr.Dataset:
    pixels = bands[0].pixels
    arrays = [dict(band.by_channel.by_name) for band in bands]
    of_modes = list(product(arrays, ("cube_modes", "cube_slow_modes")))
    modes = max(1, *(band[name].shape[1] for band, name in of_modes))
    for band, name in of_modes:
        band[name] = np.pad(band[name], [(0, 0), (0, modes - band[name].shape[1])])
    data = {}
    for name in list(arrays[0]):
        parts = [band[name] for band in arrays]
        whole = as_data(planes.joined(parts)) if name in PLANES else np.concatenate(parts)
        data[name] = variable(name, whole)
    lines = [line.by_name for reported in bands for line in reported.by_line]
    for name in next(iter(lines), ()):
        data[name] = variable(name, np.array([line[name] for line in lines], float))
    return xr.Dataset(data, {"x": variable("x", pixels.east), "y": variable("y", pixels.north)})


def band_findings(bands: Sequence[ReportedBand]) -> list[Finding]:
    return [
        finding.in_band(band.facts.number) if len(bands) > 1 else finding
        for band in bands
        for finding in band.findings
    ]


def with_reference_doubt(
    line: AnyLine, others: Iterable[tuple[Window, Line | MappedLine]]
) -> AnyLine:
    """What the reference holds is taken from every pixel, and so from any line at its frequency."""
    other: Line | MappedLine
    for window, other in others:
        if "off" in other.doubts and overlaps_any(window, [line.window_ghz]):
            line = _doubted(line, other.doubt_reasons[other.doubts.index("off")])
    return line


def _with_doubt_of_dip(line: MappedLine, found: Found, covered: Bools) -> MappedLine:
    """Absorption needs a continuum behind it, which seldom fills most of a map."""
    for part in found.parts:
        share = part.region[covered].mean()
        if part.snr < 0 and share > 0.5 and overlaps_any(part.window, [line.window_ghz]):
            dip = LINE_IN_DIP_OF_MAP(ghz=float(np.mean(part.window)), share=float(share))
            return _doubted(line, dip.cause)
    return line


def _doubted(line: AnyLine, reason: str) -> AnyLine:
    if "off" in line.doubts:
        return line
    return replace(line, doubts=[*line.doubts, "off"], doubt_reasons=[*line.doubt_reasons, reason])


def _mapped(
    cube: Cube,
    found: Found,
    own: CubeLine,
    rest: Rest,
    header: Header,
    conventional: Floats | None,
    empty: Bools,
) -> tuple[LineMapArrays, MappedLine]:
    """`empty` are the pixels away from any source."""
    line, middle = own.line, float(np.mean(own.window))
    images = vars(line_maps(cube, found.signs, own.window, own.sign, line)).copy()
    zero, centre = (line and line.rest_frequency_ghz) or rest.ghz, images.pop("centre_ghz")
    moment1 = velocities(centre, zero, header) if zero else C_KM_S * (1 - centre / middle)
    maps = LineMapArrays(**images, moment1=moment1, moment0_conventional=conventional)
    return maps, MappedLine(
        window_ghz=own.window,
        name=line.name if line else None,
        rest_frequency_ghz=zero,
        rest_of_band=bool(zero and not (line and line.own_rest_ghz)) or None,
        doubts=line.doubts if line else [],
        doubt_reasons=line.doubt_reasons if line else [],
        absorption=own.sign < 0 or None,
        multiplet=bool(line and line.hyperfine) or None,
        median_error_k_km_s=float(np.ma.median(np.ma.masked_invalid(maps.moment0_err))),
        scatter_k_km_s=rms(maps.moment0[empty]),
        conventional_scatter_k_km_s=np.nan if conventional is None else rms(conventional[empty]),
    )


def _beside_gaps(cube: Cube, spectrum: Floats) -> Bools:
    """The channels that have no data on one side."""
    place = np.rint((cube.axes.frequency - cube.axes.frequency[0]) / cube.axes.step)
    seen = place[np.isfinite(spectrum)]
    return ~(np.isin(place - 1, seen) & np.isin(place + 1, seen))


def _summed(cube: Cube, conventional: Planes, window: Window) -> Floats:
    protected = np.flatnonzero(inside(cube.axes.frequency, cube.windows))
    total, count = np.zeros((2, *cube.axes.pixels.shape))
    for part in blocks(conventional, inside(cube.axes.frequency[protected], [window])):
        values = conventional[part] * channel_km_s(cube.axes, protected[part])
        total += np.nansum(values, axis=0)
        count += np.isfinite(values).sum(axis=0)
    return np.asarray(total + blanks(count))


def _scatter_over_error(cube: Cube, empty: Bools) -> float:
    """Of the voxels that lie beside the lines, in frequency or on the sky."""
    some = slice(None, None, max(1, len(cube.values) * empty.size // SAMPLED_VOXELS))
    free = ~inside(cube.axes.frequency[some], cube.windows)
    return rms((cube.values[some] / cube.error[some])[free[:, None, None] | empty])


def table_of(spectrum: CombinedSpectrum | None, axes: Axes) -> tuple[Rest, list[Line]] | None:
    """The rest frequency and the lines that a spectrum has in this band, if it has the band."""
    span = axes.frequency[0], axes.frequency[-1]
    for number, band in enumerate(spectrum.facts.bands if spectrum else (), 1):
        if spectrum and overlaps_any(band.range_ghz, [span]):
            return spectrum.rests[number - 1], spectrum.facts.lines_in(number)
    return None
