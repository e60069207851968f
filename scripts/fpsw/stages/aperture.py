"""The spectrum of a cube within a circle on the sky. No campaign makes one: it is for notebooks."""

from dataclasses import fields, replace

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.facts.board import CalibratedBoard, Flags
from fpsw.facts.cube import Aperture, ApertureBand, CubeBand, CubePosition
from fpsw.facts.lines import Declared
from fpsw.findings.calibration import SOURCE_OUTSIDE_MAP
from fpsw.findings.maps import APERTURE_BEYOND_MAP, APERTURE_ERRORS_ROUGH
from fpsw.method.maps.gridding import gridded_beam
from fpsw.method.maps.spectrum import region_spectrum
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.cube import MapCube, source_position
from fpsw.results.header import Header
from fpsw.results.spectra import BoardSpectra
from fpsw.settings.model import Settings
from fpsw.stages.cube_spectrum import PositionBand, position_spectra
from fpsw.stages.reports.cube_reports import with_reference_doubt

LEAST_SEEN = 0.95  # of the aperture, that a channel must have
_NO_FLAGS = Flags(**dict.fromkeys((f.name for f in fields(Flags)), 0) | {"instrument": {}})  # type: ignore[arg-type]


def aperture(
    cube: MapCube, centre: SkyCoord, radius: float
) -> tuple[BoardSpectra, CombinedSpectrum, Aperture]:
    """The mean in K within `radius` arcsec: by band, and as one with the cube's lines measured.

    On the Jy scale it is the total, jy_per_k T area / beam, with the telescope's own beam.
    """
    source = source_position(cube.header.observation)
    centre = centre.transform_to(source)
    east, north = (round(float(own.arcsec), 3) + 0 for own in source.spherical_offsets_to(centre))
    shares = {band.number: _shares(cube, band, centre, radius) for band in cube.cube.bands}
    seen = [band for band in cube.cube.bands if shares[band.number].any()]
    if not seen:
        raise FpswError(
            f'fpsw.aperture: the cube has no data within {radius:g}" of the place {east:.0f}" '
            f'east and {north:.0f}" north of the source. Give a place within the map.'
        )
    areas = [float(shares[b.number].sum()) * cube.pixels(b.number).size ** 2 for b in seen]
    sizes = [
        ApertureBand(area, min(round(area / (np.pi * radius**2), 2), 1.0), band.beam_arcsec)
        for band, area in zip(seen, areas, strict=True)
    ]
    bands = [_band(cube, b, shares[b.number], size) for b, size in zip(seen, sizes, strict=True)]
    header = _header(cube, centre, (east, north))
    if (covered := min(size.covered for size in sizes)) < 1:
        header = header.with_findings([APERTURE_BEYOND_MAP(covered=covered)])
    if cube.arrays(1).cube_shared is None:
        header = header.with_findings([APERTURE_ERRORS_ROUGH()])
    spectra, combined = position_spectra(bands, header, Settings())
    mapped = [(line.window_ghz, line) for band in seen for line in band.lines]
    lines = [with_reference_doubt(line, mapped) for line in combined.facts.lines]
    combined = replace(combined, facts=replace(combined.facts, lines=lines))
    return spectra, combined, Aperture(radius, east, north, sizes)


def beside_source(cube: MapCube, east: float, north: float) -> SkyCoord:
    """The place that lies so many arcsec from the source."""
    source = source_position(cube.header.observation)
    return source.spherical_offsets_by(east * units.arcsec, north * units.arcsec)


def _shares(cube: MapCube, band: CubeBand, centre: SkyCoord, radius: float) -> Floats:
    """(north, east): of each pixel, within the circle. One that a moment map lacks has none.

    But a line that few of them have, as at the end of a mosaic's band, loses its channels instead.
    """
    pixels = cube.pixels(band.number)
    if radius < pixels.size / 2:
        raise FpswError(
            f'fpsw.aperture: a radius of {radius:g}" is under half a pixel of {pixels.size:.3g}". '
            "Give a larger one, in arcsec."
        )
    column, row = cube.wcs(band.number).world_to_pixel(centre)
    shares = pixels.within((float(row), float(column)), radius)
    first = sum(len(earlier.lines) for earlier in cube.cube.bands[: band.number - 1])
    seen = [np.isfinite(cube.line_maps(first + n + 1).moment0) for n in range(len(band.lines))]
    if not (most := max((np.vdot(shares, own) for own in seen), default=0)):
        return shares * np.isfinite(cube.band_cube(band.number).noise)
    return shares * np.all(
        [own for own in seen if np.vdot(shares, own) > LEAST_SEEN * most], axis=0
    )


def _band(cube: MapCube, band: CubeBand, shares: Floats, size: ApertureBand) -> PositionBand:
    spectrum, correlation = region_spectrum(cube.band_cube(band.number), shares, LEAST_SEEN)
    off, unknown = cube.arrays(band.number).off_spectrum, np.full(len(spectrum.values), np.nan)
    beam = band.beam_arcsec / gridded_beam(1.0)
    board = CalibratedBoard(
        name=None,
        flags=_NO_FLAGS,
        t_sys_k=np.nan,
        t_on_s=np.nan,
        t_off_s=np.nan,
        beams=size.area_arcsec2 / (np.pi / np.log(16) * beam**2),
    )
    facts = CubePosition(
        boards=[band.number],
        board=board,
        rows=int(shares.any(axis=1).sum()),
        correlation=correlation.tolist(),
        windows_ghz=[],
        whole_band=False,  # so the cube's own polynomial stands
    )
    return PositionBand(spectrum, unknown, np.zeros(len(unknown)) if off is None else off, facts)


def _header(cube: MapCube, centre: SkyCoord, offset: tuple[float, float]) -> Header:
    """The cube's lines are declared, so that every aperture sums the same channels."""
    header, observation = cube.header, cube.header.observation
    listed = {line.name: line.listed for line in header.declared_lines if line.name}
    declared = [
        Declared(
            window=line.window_ghz,
            name=line.name,
            rest_frequency=None if line.rest_of_band else line.rest_frequency_ghz,
            listed=listed.get(line.name or ""),
        )
        for band in cube.cube.bands
        for line in band.lines
    ]
    place = (centre.ra.deg, centre.dec.deg) if observation.position else None
    return replace(
        header,
        observation=replace(observation, pointed_at=place, spectrum_offset=offset),
        settings=Settings().including(header.settings, vars(header.settings)),
        declared_lines=declared,
        findings=[own for own in header.findings if own.code != SOURCE_OUTSIDE_MAP.code],
    )
