"""Cubes."""

from fpsw.findings.record import caution, name_kinds, serious

SOURCE_FILLS_MAP = serious(
    "The source fills too much of the map: {share:.0%} of the dumps are on or near it, and there "
    "is no reference position. Emission that reaches the rest is taken from every pixel, so "
    "fluxes may be too low.",
    "Quote them as lower limits.",
)
LINE_IN_MAP_SKY = serious(
    "The map's own sky has a line at {centres_ghz:list.4f} GHz, and there is no reference "
    "position. Unless that line is the atmosphere's, the source fills too much of the map, and "
    "its fluxes are too low.",
    "If it is the source's, quote them as lower limits.",
)
LINES_FILL_CUBE = serious(
    "Lines fill up to {share:.0%} of the band, which leaves little to learn the drift from, so "
    "some may be false.",
    "If they are a ripple on bright continuum, declare the true ones, and set `false_alarm: 0`.",
)
MAP_UNDERSAMPLED = serious(
    'The map is undersampled: in its middle, a pixel is {hole_arcsec:.2g}" from the nearest dump. '
    "Fluxes and positions in the cube suffer from that.",
    "Take the flux of a point source from the spectrum, which does not suffer.",
)
NOISY_BOARD = caution(
    "Board {board} has {ratio:.1f} times the noise of the others, and only {weight:.1%} of the "
    "weight.",
    "Leave it out of `boards` if its calibration is in doubt too.",
)
NOISY_ROWS = caution(
    "Noisy rows count for less: in board {boards:list}, those that begin {start_s:list} s into the "
    "scan.",
    "`flag_times` leaves them out altogether.",
)
POWER_CHANGES_IN_MAP = serious(
    "The power of board {boards:list} changes by up to {change:.0%} during the map. That is taken "
    "for a change of the sky. If it was the gain, the kelvin scale is wrong by about as much.",
    "In that case, set `t_sys`.",
)
LINE_AT_END_OF_CUBE = serious(
    "The line at {window_ghz:ghz} GHz reaches the end of the cube or flagged channels, so its "
    "moments may be too low.",
    "Check `cube_velocities` and the flags.",
)
VOXELS_SCATTER = serious(
    "Empty voxels scatter {ratio:.1f} times their errors, which are then too small. Faint emission "
    "may fill the map, or the drift was not removed.",
    "Raise the errors by as much.",
)
LINE_FAINT_IN_MAPS = serious(
    "The line at {window_ghz:ghz} GHz (LSRK) was too faint to get a window in most of the maps. "
    "Their baselines took part of it, so its flux is too low.",
    "Declare it with `velocity` or `line_windows`, and run again.",
)
CUBE_TOO_LARGE = caution(
    "There is no cube, as one of {columns} x {rows} pixels and {channels} channels is too large.",
    "Set `cube_velocities`, raise `bin` or `pixel_size`, or set `cube: false`.",
)

name_kinds(globals())
