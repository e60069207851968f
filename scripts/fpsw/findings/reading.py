"""Raw data of any telescope."""

from fpsw.findings.record import caution, name_kinds, serious

BOARD_MISSING = caution(
    "Board {board} is missing, and is left out.",
    "Restore its file, or choose the others with `boards`.",
)
BOARD_LEFT_OUT = caution("Board {board} is left out.", "{fault}")
BOARDS_SHARE_SIGNAL = serious(
    "Boards {one} and {other} record the same signal where their bands overlap, so the errors of "
    "their average are too small there.",
    "Keep one with `boards`.",
)
NIGHTS_UNSHIFTED = serious(
    "`time` spans {days:.3g} days, in which the Earth's motion may smear a line over "
    "{smear_km_s:.2g} km/s.",
    "Give the position and the site, or `frame` if the axis is LSRK. Write each night to a file of "
    "its own: their target's stack shifts each to LSRK.",
)
SCAN_SMEARED = serious(
    "Over the scan's `time`, the shift to LSRK changes by {smear_km_s:.3g} km/s, and channels are "
    "{channel_km_s:.3g} km/s wide. Narrow lines are smeared.",
    "Write shorter scans to files of their own, and take their stack.",
)

name_kinds(globals())
