"""Join a notebook's cubes, and take apertures of them. Only these wait for astropy's WCS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.units import Quantity
from threadpoolctl import threadpool_limits

from fpsw.api.combining import by_name, one_target, refuse_left_out, stacked, with_findings_of
from fpsw.api.results import derived, origin_of, sources_of, staleness
from fpsw.errors import FpswError
from fpsw.facts import codec
from fpsw.results.cube import MapCube
from fpsw.results.spectra import BoardSpectra
from fpsw.stages import aperture as apertures
from fpsw.stages.stack_cubes import stack_cubes


@threadpool_limits.wrap(1)
def mosaic(results: Sequence[xr.Dataset], target: str | None) -> xr.Dataset:
    named = by_name(results)
    cubes = {name: MapCube.of(own) for name, own in named.items()}
    if joined := [name for name, cube in cubes.items() if cube.cube.members is not None]:
        raise FpswError(
            f"fpsw.combine: {joined[0]} is joined already. Give the cubes of its observations."
        )
    name = target or one_target({name: own.header.observation for name, own in cubes.items()})
    spectra = {key: own for key, cube in named.items() for own in sources_of(cube).values()}
    stack = stacked({key: BoardSpectra.of(own) for key, own in spectra.items()})
    mosaic = stack_cubes(cubes, {}, stack)
    refuse_left_out(mosaic.cube.left_out or {})
    if not mosaic.cube.bands:
        raise FpswError(f"fpsw.combine: {' '.join(mosaic.header.warnings)}")
    return derived(mosaic.as_dataset(), name, {name: derived(stack.as_dataset(), name, spectra)})


@threadpool_limits.wrap(1)
def aperture(given: xr.Dataset, radius: Any, offset: Any, position: Any) -> xr.Dataset:
    if given.attrs["kind"] != "cube" or not (whole := MapCube.of(given)).cube.bands:
        raise FpswError(
            "fpsw.aperture: takes a cube, and this result has none. Give it what `make_cube` "
            "gives, or the path of a `cube.zarr`."
        )
    if position is None:
        shift = _arcsec("offset", (0, 0) if offset is None else offset, 2)
        centre = apertures.beside_source(whole, *shift)
    elif offset is None and whole.header.observation.position:
        centre = _sky_position(position)
    else:
        raise FpswError(
            "fpsw.aperture: `position` goes neither with `offset`, nor with a map that has no "
            "RA and Dec. Give `offset` alone."
        )
    spectra, spectrum, circle = apertures.aperture(whole, centre, *_arcsec("radius", radius, 1))
    name, more = origin_of(given).name, {"aperture": codec.plain(circle), **staleness(given)}
    by_band = derived(spectra.as_dataset().assign_attrs(more), name, {})
    spectrum = with_findings_of(spectra, spectrum)
    return derived(spectrum.as_dataset().assign_attrs(more), name, {name: by_band})


def _arcsec(key: str, given: Any, count: int) -> list[float]:
    """So many angles, which are in arcsec unless they have a unit."""
    try:
        values = np.ravel(Quantity(given, "arcsec").value)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != count or not np.isfinite(values).all():
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise FpswError(f"fpsw.aperture: `{key}` is {given!r}. Give {wanted} of arcsec.")
    return list(values.tolist())


def _sky_position(given: Any) -> SkyCoord:
    """RA and Dec are in J2000 degrees, unless they have a unit."""
    try:
        if not isinstance(given, SkyCoord):
            given = SkyCoord(*Quantity(given, "deg"), frame="fk5")
        if given.isscalar and np.isfinite(given.spherical.lon + given.spherical.lat):
            return given
    except (TypeError, ValueError):
        pass
    raise FpswError(
        "fpsw.aperture: `position` is no place. Give one SkyCoord, or RA and Dec in degrees."
    )
