"""Reading the raw data of any telescope."""

from fpsw.findings.record import Kind, Severity

BOARD_MISSING = Kind(
    "board_missing",
    Severity.CAUTION,
    "Board {board} is missing, and is left out.",
    "Restore its file, or choose the others with `boards`.",
)
BOARD_LEFT_OUT = Kind("board_left_out", Severity.CAUTION, "Board {board} is left out.", "{fault}")
