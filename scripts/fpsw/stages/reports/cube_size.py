"""Whether a map's cube is too large to make. Planning asks, so this needs numpy alone."""

from collections.abc import Sequence

from fpsw.arrays import Window
from fpsw.findings.maps import CUBE_TOO_LARGE, PIXELS_TOO_FINE
from fpsw.findings.record import Finding
from fpsw.method.maps import volume
from fpsw.method.numerics.windows import merged, to_km_s
from fpsw.settings.model import Settings


def too_large(
    footprint: volume.Footprint, channels: int, dumps: int, settings: Settings
) -> Finding | None:
    """`dumps` are those of all boards."""
    size = settings.pixel_size or footprint.beam / volume.PIXELS_A_BEAM
    if size < (finest := volume.finest_pixel(footprint.beam, dumps)):
        return PIXELS_TOO_FINE(pixel_arcsec=size, finest_arcsec=finest)
    return too_many_voxels(*footprint.sides(size), channels)


def too_many_voxels(columns: int, rows: int, channels: int) -> Finding | None:
    if volume.is_too_large(columns, rows, channels):
        return CUBE_TOO_LARGE(columns=columns, rows=rows, channels=channels)
    return None


def fewest_channels(bands: Sequence[Window], bins: int, tuned: bool, settings: Settings) -> int:
    """That the widest band's cube will have. Each board has one of the `bands`, in so many `bins`.

    `cube_velocities` cuts it only where there can be a rest frequency, as in `tuned` data.
    """
    if not bands:
        return 0
    step = max(high - low for low, high in bands) / max(bins, 1)
    low, high = max(merged(bands), key=lambda band: band[1] - band[0])
    channels, wanted = (high - low) / step, settings.cube_velocities
    named = settings.rest_frequency or settings.line_windows or settings.source_redshift is not None
    if wanted and (tuned or named):
        channels = min(channels, (wanted[1] - wanted[0]) / to_km_s(step, low))
    return round(channels)
