"""Join the cubes of a target's maps on one grid, in LSRK."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from fpsw.arrays import Window
from fpsw.facts.cube import CubeBand, CubeFacts
from fpsw.findings import stacks
from fpsw.findings.maps import CUBE_LACKS_MAPS, CUBE_SCALES_DIFFER, LINE_FAINT_IN_MAPS
from fpsw.findings.merging import serious_of
from fpsw.findings.record import Finding, Kind
from fpsw.method.combine.stacking import bands
from fpsw.method.maps.bridging import bridge_gaps
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.emission import find_emission
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.mosaic import Member, common_frequencies, mosaic
from fpsw.method.maps.tiles import compare_tiles
from fpsw.method.maps.volume import Footprint, pixel_sizes, strays
from fpsw.method.numerics.windows import inside, is_centred_in, merged
from fpsw.results.combined import CombinedSpectrum, Rest
from fpsw.results.cube import MapCube, onto_axes, sky_wcs, source_position
from fpsw.results.header import Header
from fpsw.results.scales import SCALES
from fpsw.results.velocities import velocity_system
from fpsw.settings.model import Settings
from fpsw.stages.combining.members import Dish, without_lsrk
from fpsw.stages.combining.target_header import target_header
from fpsw.stages.reports import cube_reports
from fpsw.stages.reports.cube_reports import ReportedBand
from fpsw.stages.reports.cube_size import too_many_voxels
from fpsw.stages.reports.tile_checks import of_tiles
from fpsw.stages.table import CUBE_KEYS

_SCALE_KEYS = [key for key, _ in SCALES.values()]
SAME_BEAM = 0.05  # by which two may differ; the peak of a point source then does by a tenth
COMPARED_LINES = 4  # the strongest, by which the maps' scales and pointing are compared
FURTHEST = 10.0  # degrees between two maps that one plane of projection can hold


@dataclass(frozen=True)
class _Band:
    """One band of one observation's cube."""

    name: str
    map: MapCube
    facts: CubeBand

    @property
    def factor(self) -> float:
        """To the target's frame."""
        return self.map.header.observation.lsrk_factor or 1.0

    @cached_property
    def axes(self) -> Axes:
        axes = self.map.axes(self.facts.number)
        return replace(axes, frequency=axes.frequency * self.factor, step=axes.step * self.factor)

    @property
    def wcs(self) -> WCS:
        return self.map.wcs(self.facts.number)

    def shifted(self, window: Window) -> Window:
        return window[0] * self.factor, window[1] * self.factor


def stack_cubes(
    cubes: Mapping[str, MapCube], failed: Mapping[str, str], stack: CombinedSpectrum | None = None
) -> MapCube:
    """The observations' cubes by name, each shifted to LSRK and weighted by its noise.

    Each band has the grid of its earliest map, extended to hold all. `failed` says why each other
    observation has no cube. Where no cube can be made, the result has only findings. Lines take
    their names and doubts from the `stack`.
    """
    by_date = sorted(cubes, key=lambda name: (cubes[name].header.observation.start or 0, name))
    refused = _refused({name: cubes[name] for name in by_date})
    used = [cubes[name] for name in by_date if name not in refused]
    findings = [CUBE_LACKS_MAPS(names=sorted(failed))] if failed else []
    findings += refused.values()
    if not used:
        return _no_cube(findings)
    header, of_scales = _header(
        {name: cubes[name].header for name in by_date if name not in refused}
    )
    findings += of_scales
    members = [
        _Band(n, cubes[n], b) for n in by_date if n not in refused for b in cubes[n].cube.bands
    ]
    groups = [[members[i] for i in group] for group in bands([m.axes.frequency for m in members])]
    chief, every_axes = used[0].cube, list[Axes]()
    sizes = pixel_sizes([group[0].axes.pixels.size for group in groups])
    for group, size in zip(groups, sizes, strict=True):
        alike = [
            band for own, its in zip(groups, sizes, strict=True) if its == size for band in own
        ]
        pixels = _pixels(alike, size, chief.axes, header)
        frequency, step = common_frequencies([member.axes for member in group])
        if fault := too_many_voxels(*pixels.shape[::-1], len(frequency)):
            return _no_cube([*findings, fault])
        beam = float(np.mean([member.axes.beam for member in group]))
        every_axes.append(Axes(frequency, step, pixels, beam))

    reported = [
        _joined(
            group, axes, sky_wcs(header.observation, chief.axes, axes.pixels), number, header, stack
        )
        for number, (group, axes) in enumerate(zip(groups, every_axes, strict=True), 1)
    ]
    names = sorted(cubes.keys() - refused)
    findings += cube_reports.band_findings(reported)
    findings += serious_of({name: cubes[name].header.findings for name in names})
    left_out = dict(failed) | {name: finding.message for name, finding in refused.items()}
    return MapCube(
        header=header.with_findings(findings),
        data=cube_reports.cube_dataset(reported),
        frame=header.observation.frame_name,
        member_settings={name: cubes[name].header.settings.only(CUBE_KEYS) for name in names},
        cube=replace(
            chief,
            pixel_arcsec=sizes[0],
            bands=[band.facts for band in reported],
            velocities=str(velocity_system(header)),
            members=names,
            left_out=dict(sorted(left_out.items())),
        ),
    )


def _header(members: Mapping[str, Header]) -> tuple[Header, list[Finding]]:
    """As a stack's, but with the further scales that all its maps share."""
    defaults, findings = Settings(), []
    headers = {name: own.using(defaults, ("cosmology", "rebin")) for name, own in members.items()}
    header = replace(target_header(headers), findings=[]).using(defaults, _SCALE_KEYS)
    for key, scale in SCALES.values():
        first, *others = (getattr(own.settings, key) for own in members.values())
        if all(other == first for other in others):
            header = header.resolving(**{key: first})
        else:
            findings.append(CUBE_SCALES_DIFFER(key=key, scale=scale))
    return header, findings


def _no_cube(findings: list[Finding]) -> MapCube:
    nothing = CubeFacts(pixel_arcsec=np.nan, bands=[])
    return MapCube(header=Header(findings=findings), data=xr.Dataset(), frame="LSRK", cube=nothing)


def _refused(cubes: Mapping[str, MapCube]) -> dict[str, Finding]:
    """Why each of these, which are in order of date, cannot go with the first that can be used."""
    refused = without_lsrk({name: cube.header.observation for name, cube in cubes.items()})
    admitted: list[str] = []
    for name in [name for name in cubes if name not in refused]:
        prints = set(cubes[name].fingerprints)
        if twins := [other for other in admitted if prints & set(cubes[other].fingerprints)]:
            refused[name] = stacks.MEMBER_REPEATS(name=name, first=twins[0])
        elif admitted and (kind := _difference(cubes[name], cubes[admitted[0]])):
            refused[name] = kind(name=name, first=admitted[0])
        else:
            admitted.append(name)
    apart = strays({name: _footprint(cubes[name]) for name in admitted})
    first = next((name for name in admitted if name not in apart), None)
    return refused | {name: stacks.MAP_ELSEWHERE(name=name, first=first) for name in apart}


def _footprint(cube: MapCube) -> Footprint:
    axes, observation = cube.axes(cube.cube.bands[-1].number), cube.header.observation
    offset = axes.pixels.corners @ onto_axes(observation, cube.cube.axes).T
    return Footprint.around(offset, axes.beam, observation.position)


def _difference(one: MapCube, other: MapCube) -> Kind | None:
    first, second = one.header.observation, other.header.observation
    if Dish.of(first).differs_from(Dish.of(second)):
        return stacks.MAP_OF_OTHER_DISH
    if source_position(first).separation(source_position(second)).deg > FURTHEST:
        return stacks.MAP_ELSEWHERE
    mine, theirs = ([cube.axes(band.number) for band in cube.cube.bands] for cube in (one, other))
    shared = ((a, b) for a in mine for b in theirs if len(bands([a.frequency, b.frequency])) == 1)
    is_unlike = any(abs(a.beam / b.beam - 1) > SAME_BEAM for a, b in shared)
    return stacks.MAP_OF_OTHER_BEAM if is_unlike else None


def _pixels(bands: Sequence[_Band], size: float, axes: str, header: Header) -> Pixels:
    centred = sky_wcs(header.observation, axes, Pixels(-size * np.arange(2), size * np.arange(2)))
    corners = [
        pixel_to_pixel(
            band.wcs, centred, *np.meshgrid(*([0, n - 1] for n in band.axes.pixels.shape[::-1]))
        )
        for band in bands
    ]
    return Pixels.around(np.moveaxis(np.array(corners), 1, -1).reshape(-1, 2) * [-size, size], size)


def _joined(
    group: list[_Band],
    axes: Axes,
    wcs: WCS,
    number: int,
    header: Header,
    stack: CombinedSpectrum | None,
) -> ReportedBand:
    def members() -> Iterator[Member]:
        rows, columns = np.indices(axes.pixels.shape).reshape(2, -1)
        for band in group:
            cube = band.map.band_cube(band.facts.number)
            east, north = pixel_to_pixel(wcs, band.wcs, columns, rows)
            windows = list(map(band.shifted, cube.windows))
            yield Member(replace(cube, axes=band.axes, windows=windows), (north, east))

    cube, shares = mosaic(members(), axes)
    false_alarm = header.settings.false_alarm
    interpolated, found = bridge_gaps(cube, find_emission(cube, false_alarm), false_alarm)
    for band in group:
        filled = band.axes.frequency[band.map.arrays(band.facts.number).interpolated == 1]
        reach = max(axes.step, band.axes.step) / 2
        interpolated |= inside(axes.frequency, zip(filled - reach, filled + reach, strict=True))

    chief = next((band for band in group if band.facts.rest_frequency_ghz), group[0])
    redshift = chief.facts.redshift
    redshift = None if redshift is None else (1 + redshift) / chief.factor - 1
    rest = Rest(chief.facts.rest_frequency_ghz, chief.facts.rest_name, redshift)
    rest, table = cube_reports.table_of(stack, axes) or (rest, None)
    reported = cube_reports.report_band(cube, found, interpolated, number, table, rest, header)
    theirs = [(band.shifted(line.window_ghz), line) for band in group for line in band.facts.lines]
    lines = reported.facts.lines
    lines[:] = [cube_reports.with_reference_doubt(line, theirs) for line in lines]
    for window in merged(part.window for part in found.parts):
        kept = [is_centred_in(window, map(band.shifted, band.facts.windows_ghz)) for band in group]
        if np.dot(shares, kept) < 0.5:
            reported.findings.append(LINE_FAINT_IN_MAPS(window_ghz=window))
    if len(group) < 2 or not found.parts:
        return reported
    agreements = compare_tiles(
        members(), axes, merged(own.window for own in found.parts[:COMPARED_LINES])
    )
    maps = [(band.name, band.map.header) for band in group]
    tiles, findings = of_tiles(maps, agreements, header, group[0].map.cube.axes)
    reported.findings.extend(findings)
    return replace(reported, facts=replace(reported.facts, tiles=tiles))
