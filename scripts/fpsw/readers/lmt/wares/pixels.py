"""Where SEQUOIA's pixels stand: four by four, in a grid that turns with the elevation."""

import numpy as np

from fpsw.arrays import Floats

SPACING = 27.9  # arcsec
UPRIGHT_AT = np.radians(46.0)  # the elevation at which the grid lies along the horizon


def grid_place(pixel: int, tracking: int | None) -> Floats:
    """Arcsec right and up from the tracking pixel, or else from the array's centre."""
    column, row = np.subtract(divmod(pixel, 4), 1.5 if tracking is None else divmod(tracking, 4))
    return SPACING * np.array([column, -row])


def pixel_aim(pixel: int, tracking: int | None, elevation: Floats) -> Floats:
    """For each elevation, the offsets in azimuth and elevation that put a pixel on the source."""
    right, up = grid_place(pixel, tracking)
    cos, sin = np.cos(UPRIGHT_AT - elevation), np.sin(UPRIGHT_AT - elevation)
    return np.column_stack([right * cos - up * sin, right * sin + up * cos])
