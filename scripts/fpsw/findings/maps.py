"""Cubes."""

from fpsw.findings.record import caution, name_kinds, note, serious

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
BOARD_GAIN_CORRECTED = caution(
    "Board {board} sees {gain:±} of the sky that the others see. Its kelvins and its noise in the "
    "cube were multiplied by {factor:.2f}.",
    "Check its calibration, or leave it out of `boards`.",
)
BOARD_GAINS_DIFFER = serious(
    "Board {board} sees {ratio:.2f} times the sky that board {other} sees, and no third board "
    "tells which is right. The cube's scale lies between theirs.",
    "Check their calibration, and leave the wrong one out of `boards`.",
)
QUIET_BOARD = caution(
    "Board {board} has only {ratio:.2f} of the usual noise, and the map has too little signal to "
    "check its scale. It weighs no more than the usual board.",
    "Leave it out of `boards` if its calibration is wrong.",
)
POSITIONS_LAG = caution(
    "The two directions of scanning disagree: the dumps belong to the positions of {lag_s:±} s "
    'later. They were moved by that, which is {shift_arcsec:.2g}" along the rows.',
    "Check the clocks of the spectrometer and the telescope.",
)
ROWS_CONTRADICTED = caution(
    "The other rows contradict {count:#row} of board {boards:list}, by up to {kelvin:.3g} K near "
    "{ghz:.4f} GHz, as interference or a jump in gain would. Those that begin {start_s:list} s "
    "into the scan now count for next to nothing.",
    "`flag_times` leaves them out altogether.",
)
REFERENCES_CONTRADICTED = caution(
    "The other references contradict {count:#reference} of board {boards:list}, by up to "
    "{kelvin:.3g} K near {ghz:.4f} GHz. Those that begin {start_s:list} s into the scan now "
    "count for next to nothing.",
    "`flag_times` leaves them out altogether.",
)
BIRDIE_IN_REFERENCES = caution(
    "The references of board {boards:list} differ by up to {kelvin:.3g} K in channels within "
    "{range_ghz:ghz} GHz, as under a birdie that moves or flickers. Up to {count:#channel} of each "
    "such board were left out of the cube.",
    "Nothing need be done, unless the cube shows a line beside them.",
)
REFERENCE_ON_SOURCE = serious(
    "The reference lies on the source: it has up to {kelvin:.3g} K more of a line than the map's "
    "edges. The sky was taken from those instead, so emission that reaches them is lost.",
    "If it does, quote the fluxes as lower limits.",
)
STEADY_RIPPLE = caution(
    "In board {boards:list}, a steady ripple of up to {rms_k:.2g} K rms lies between the map and "
    "its reference. It was fitted beside the lines and taken out, and the errors allow for that.",
    "Nothing need be done, unless you expect a very broad line that fills the map. Then declare "
    "its window.",
)
MAP_SCALE_DIFFERS = serious(
    "Where they overlap, {name} has {gain:±} times the brightness of {others:list}. The target's "
    "cube mixes those scales.",
    "If {name} is the wrong one, set `cube_scale: {setting:.3g}` in its YAML.",
)
MAP_POINTING_DIFFERS = serious(
    'Where they overlap, the sky of {name} lies {east_arcsec:+.1f}" east and {north_arcsec:+.1f}" '
    "north of that of {others:list}. That blurs the target's cube.",
    "If {name} is the wrong one, set `pointing_offset: [{setting_east:.1f}, {setting_north:.1f}]` "
    "in its YAML.",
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
CHANNELS_INTERPOLATED = caution(
    "The line at {window_ghz:ghz} GHz has {channels} flagged channel(s), which were interpolated. "
    "The errors of its voxels and moments allow for that.",
    "Do not trust a feature as narrow as the gap. `interpolated` in cube.zarr marks the channels.",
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
CUBE_SCALES_DIFFER = note(
    "Its maps differ in `{key}`, so the cube is not given in {scale}.",
    "Set the same value for all, or take each map's own cube.",
)
_LIMITS = "A cube may have 1,000 million voxels, and a million pixels."
CUBE_TOO_LARGE = caution(
    "There is no cube, as one of {columns} x {rows} pixels and {channels} channels is too large. "
    + _LIMITS,
    "Set `cube_velocities`, or raise `bin` or `pixel_size`.",
)
TARGET_CUBE_TOO_LARGE = caution(
    "The target {target} will get no cube, as one of {columns} x {rows} pixels is too large. "
    + _LIMITS,
    "Set `cube_velocities`, raise `bin` or `pixel_size`, or part its maps with `target`.",
)
PIXELS_TOO_FINE = caution(
    'There is no cube, as pixels of {pixel_arcsec:g}" would take too much memory to grid these '
    'dumps on. The finest that fit are {finest_arcsec:.2g}".',
    "Raise `pixel_size`, or leave it out for a third of the beam.",
)
MAPS_APART = caution(
    "{names:list} lies so far from the other maps of {target} that their cube would be nearly all "
    "blank. It is left out of that cube.",
    "Give it a `target` of its own.",
)
CUBE_LACKS_MAPS = caution(
    "The cube lacks {names:list}, of which no cube was made.",
    "Mend what failed there, or remove `cube: false`, and run again.",
)
APERTURE_BEYOND_MAP = caution(
    "The map has data in only {covered:.0%} of the aperture, so the spectrum and the flux are "
    "those of that part.",
    "Take a smaller radius, unless you want the whole map.",
)
APERTURE_ERRORS_ROUGH = caution(
    "This cube was written without the noise that its pixels share, so the errors of a large "
    "aperture rest on an upper limit of that.",
    "Make the cube again.",
)

name_kinds(globals())
