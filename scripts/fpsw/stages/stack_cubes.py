"""Join the cubes of a target's maps on one grid, in LSRK."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from fpsw.arrays import Window
from fpsw.datasets.cubes import sky_wcs, source_position, stored_axes, stored_cube
from fpsw.facts.codec import plain, read
from fpsw.facts.cube import Cube, CubeBand
from fpsw.facts.lines import read_declared
from fpsw.method.combine.stacking import bands
from fpsw.method.maps.cube import Axes
from fpsw.method.maps.emission import find_emission, line_windows
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.mosaic import Member, common_frequencies, mosaic
from fpsw.method.numerics.windows import is_centred_in, meets, merged
from fpsw.phrases import ghz_range, listed
from fpsw.products.rest import Rest, to_lsrk_of
from fpsw.stages.combining.members import Dish
from fpsw.stages.combining.stack_settings import shared_facts
from fpsw.stages.reports import cube_reports
from fpsw.stages.reports.cube_reports import NamedWindow, ReportedBand

SAME_BEAM = 0.05  # by which two may differ; the peak of a point source then does by a tenth
FURTHEST = 10.0  # degrees between two maps that one plane of projection can hold


@dataclass(frozen=True)
class _Band:
    """One band of one observation."""

    name: str
    data: xr.Dataset
    facts: CubeBand
    factor: float  # to the target's frame

    @property
    def axes(self) -> Axes:
        own = stored_axes(self.data, self.facts.number)
        return replace(own, frequency=own.frequency * self.factor, step=own.step * self.factor)

    def shifted(self, window: Window) -> Window:
        return window[0] * self.factor, window[1] * self.factor


def stack_cubes(cubes: Mapping[str, xr.Dataset], left_out: Mapping[str, str]) -> xr.Dataset:
    """The observations' cube.zarr by name, each shifted to LSRK and weighted by its noise.

    The grid is that of the earliest, extended to hold all. `left_out` says why each other
    observation has no cube. Where no cube can be made, the result has only a warning.
    """
    by_date = sorted(cubes, key=lambda name: (cubes[name].attrs["observation"]["start"] or 0, name))
    factors = {name: to_lsrk_of(cubes[name].attrs) for name in by_date}
    in_lsrk = any(factors.values())
    refused = _refused({name: cubes[name] for name in by_date}, factors if in_lsrk else None)
    used = {name: cubes[name] for name in by_date if name not in refused}
    warnings = [f"{name} is left out. {why}" for name, why in refused.items()]
    if not used:
        return _no_cube(warnings)
    first = next(iter(used.values()))
    chief = read(Cube, first.attrs["cube"])
    attrs: dict[str, Any] = {
        "observation": shared_facts([own.attrs["observation"] for own in used.values()]),
        "settings": {
            key: first.attrs["settings"][key] for key in ("false_alarm", "velocity_system")
        },
        "input_files": [path for own in used.values() for path in own.attrs["input_files"]],
        "frame": "LSRK" if in_lsrk else "topocentric",
    }
    members = [
        _Band(name, data, band, factors[name] or 1.0)
        for name, data in used.items()
        for band in read(Cube, data.attrs["cube"]).bands
    ]
    groups = [[members[i] for i in own] for own in bands([own.axes.frequency for own in members])]
    pixels = _pixels(list(used.values()), attrs, chief)
    grids = [common_frequencies([own.axes for own in group]) for group in groups]
    if fault := cube_reports.too_large(pixels, sum(len(grid) for grid, _ in grids)):
        return _no_cube([f"There is no cube of all maps together, as {fault}"])

    wcs, reported = sky_wcs(attrs["observation"], chief.axes, pixels), []
    for number, (group, grid) in enumerate(zip(groups, grids, strict=True), 1):
        beam = float(np.mean([own.axes.beam for own in group]))
        reported.append(_joined(group, Axes(*grid, pixels, beam), wcs, number, attrs))
    attrs["warnings"] = warnings + cube_reports.band_warnings(reported)
    if warned := [name for name in sorted(used) if used[name].attrs["warnings"]]:
        attrs["warnings"].append(f"The cube of {listed(warned)} has warnings of its own.")
    attrs["cube"] = replace(
        chief,
        bands=[own.facts for own in reported],
        velocities=cube_reports.velocity_system(attrs),
        members=sorted(used),
        left_out=dict(sorted((dict(left_out) | refused).items())),
    )
    return cube_reports.cube_dataset(reported, pixels).assign_attrs(plain(attrs))


def _no_cube(warnings: list[str]) -> xr.Dataset:
    return xr.Dataset(attrs={"warnings": warnings})


def _refused(
    cubes: Mapping[str, xr.Dataset], factors: Mapping[str, float | None] | None
) -> dict[str, str]:
    """Why each of these, which are in order of date, cannot go with the first that can be used."""
    refused, admitted = {}, dict[str, xr.Dataset]()
    for name, own in cubes.items():
        twins = [
            n
            for n, other in admitted.items()
            if set(other.attrs["fingerprints"]) & set(own.attrs["fingerprints"])
        ]
        first = next(iter(admitted), None)
        if factors and not factors[name]:
            refused[name] = "Without position, site and date it has no LSRK."
        elif twins:
            refused[name] = f"It repeats the data of {twins[0]}."
        elif first and (why := _unlike(own, admitted[first])):
            refused[name] = f"It has {why} than {first}. Give it a `target` of its own."
        else:
            admitted[name] = own
    return refused


def _unlike(one: xr.Dataset, other: xr.Dataset) -> str | None:
    facts = [own.attrs["observation"] for own in (one, other)]
    dish, other_dish = (Dish(own.get("telescope"), own.get("site"), own["scale"]) for own in facts)
    if dish.differs_from(other_dish):
        return "another telescope or scale"
    source, other_source = (source_position(own) for own in facts)
    if source.separation(other_source).deg > FURTHEST:
        return "another place on the sky"
    mine, theirs = (
        [stored_axes(own, int(n)) for n in np.unique(own["band"])] for own in (one, other)
    )
    shared = ((a, b) for a in mine for b in theirs if len(bands([a.frequency, b.frequency])) == 1)
    return "another beam" if any(abs(a.beam / b.beam - 1) > SAME_BEAM for a, b in shared) else None


def _wcs_of(data: xr.Dataset) -> WCS:
    return sky_wcs(
        data.attrs["observation"], data.attrs["cube"]["axes"], stored_axes(data, 1).pixels
    )


def _pixels(cubes: Sequence[xr.Dataset], attrs: Mapping[str, Any], chief: Cube) -> Pixels:
    size = chief.pixel_arcsec
    centred = sky_wcs(
        attrs["observation"], chief.axes, Pixels(-size * np.arange(2), size * np.arange(2))
    )
    corners = [
        pixel_to_pixel(_wcs_of(own), centred, *np.meshgrid(*([0, own.sizes[n] - 1] for n in "xy")))
        for own in cubes
    ]
    return Pixels.around(np.moveaxis(np.array(corners), 1, -1).reshape(-1, 2) * [-size, size], size)


def _joined(
    group: list[_Band], axes: Axes, wcs: WCS, number: int, attrs: Mapping[str, Any]
) -> ReportedBand:
    def members() -> Iterator[Member]:
        rows, columns = np.indices(axes.pixels.shape).reshape(2, -1)
        for own in group:
            cube = stored_cube(own.data, own.facts.number)
            east, north = pixel_to_pixel(wcs, _wcs_of(own.data), columns, rows)
            yield Member(
                replace(cube, axes=own.axes, windows=list(map(own.shifted, cube.windows))),
                (north, east),
            )

    cube, shares = mosaic(members(), axes)
    found = find_emission(cube, attrs["settings"]["false_alarm"])
    theirs = [(own, line) for own in group for line in own.facts.lines]
    is_declared = [
        line.window_ghz in [d.window for d in read_declared(own.data.attrs)] for own, line in theirs
    ]
    windows = [own.shifted(line.window_ghz) for own, line in theirs]
    declared = merged(own for own, chosen in zip(windows, is_declared, strict=True) if chosen)
    joined = line_windows(found.parts, declared, [])
    joined += merged(a for a in windows if not meets(a, joined))
    named = []
    for window in joined:
        met = (line for (_, line), own in zip(theirs, windows, strict=True) if meets(own, [window]))
        line = next((own for own in met if own.rest_frequency_ghz or own.name), None)
        own_name = NamedWindow(window, line.name, line.rest_frequency_ghz) if line else None
        named.append(own_name or NamedWindow(window))

    chief = next((own for own in group if own.facts.rest_frequency_ghz), group[0])
    redshift = (
        None if chief.facts.redshift is None else (1 + chief.facts.redshift) / chief.factor - 1
    )
    rest = Rest(chief.facts.rest_frequency_ghz, chief.facts.rest_name, redshift)
    band = cube_reports.report_band(cube, found, number, named, rest, attrs)
    for window in line_windows(found.parts, [], []):
        kept = [is_centred_in(window, map(own.shifted, own.facts.windows_ghz)) for own in group]
        if np.dot(shares, kept) < 0.5:
            band.warnings.append(
                f"The line at {ghz_range(window)} GHz (LSRK) was too faint to get a window in most "
                "of the maps. Their baselines took part of it, so its flux is too low. Declare it "
                "with `velocity` or `line_windows`, and run again."
            )
    return band
