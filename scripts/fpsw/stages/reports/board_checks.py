"""Each of the method's assumptions that a board's data break."""

from collections.abc import Iterator

from fpsw.facts.board import Board
from fpsw.findings import spectra
from fpsw.findings.record import Finding

MAX_LINE_SHARE = 0.45
MIN_OVER_RADIOMETER, MAX_OVER_RADIOMETER = 0.6, 1.5
WRONG_UNITS = 10.0  # times the radiometer equation
MAX_LOW_RANK = 9
UNLIKELY = 1e-4
MAX_SCATTER = 1.1  # times the errors; in many channels far less is significant, and needs no action


def broken_assumptions(board: Board, lost_to_godec: int, is_map: bool) -> Iterator[Finding]:
    checks, drift, baseline = board.checks, board.drift, board.baseline.size
    if checks.line_share > MAX_LINE_SHARE:
        yield spectra.LINES_FILL_BAND(share=checks.line_share)
    if drift.cycles == 1 and board.lines and not is_map:
        yield spectra.ONE_CYCLE()
    if baseline and 0 < baseline.guard_km_s < baseline.full_guard_km_s / 1.5:
        yield spectra.ROUGH_BASELINE(rms_k=baseline.rms_k, guard_km_s=baseline.guard_km_s)
    noise = 1.0 if checks.white_over_radiometer is None else checks.white_over_radiometer
    if noise > MAX_OVER_RADIOMETER:
        kind = spectra.NOISE_FAR_TOO_HIGH if noise > WRONG_UNITS else spectra.NOISE_HIGH
        yield kind(ratio=noise)
    if noise < MIN_OVER_RADIOMETER:
        yield spectra.NOISE_LOW(ratio=noise)
    if (drift.modes or 0) > MAX_LOW_RANK:
        yield spectra.DRIFT_NOT_LOW_RANK(modes=drift.modes)
    if (null := checks.null) and null.p_value < UNLIKELY:
        yield spectra.NULL_TOO_NOISY(ratio=null.rms_over_error)
    elif null and null.line_false_alarm < UNLIKELY:
        yield spectra.NULL_HAS_FEATURE(false_alarm=null.line_false_alarm)
    free = checks.line_free
    if free and free.p_value < UNLIKELY and free.rms_over_error > MAX_SCATTER:
        yield spectra.CHANNELS_SCATTER(ratio=free.rms_over_error)
    if lost_to_godec:
        yield spectra.BRIGHTER_THAN_ATMOSPHERE(channels=lost_to_godec)
