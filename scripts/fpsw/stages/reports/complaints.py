"""In plain words, each of the method's assumptions that a board's data break."""

from fpsw.facts.board import Board

MAX_LINE_SHARE = 0.45
MIN_OVER_RADIOMETER, MAX_OVER_RADIOMETER = 0.6, 1.5
WRONG_UNITS = 10.0  # times the radiometer equation
MAX_LOW_RANK = 9
UNLIKELY = 1e-4
MAX_SCATTER = 1.1  # times the errors; in many channels far less is significant, and needs no action


def complaints(facts: Board, lost_to_godec: int, is_map: bool) -> list[str]:
    checks, drift, baseline = facts.checks, facts.drift, facts.baseline.size
    said = []
    if checks.line_share > MAX_LINE_SHARE:
        said.append(
            f"Lines fill {checks.line_share:.0%} of the band, and the method needs them "
            "sparse. Look at the baseline's figure, and narrow any declared window."
        )
    if drift.cycles == 1 and facts.lines and not is_map:
        said.append(
            "Too few cycles (1) for a null spectrum, so a line cannot be told from interference "
            "that lasted as long as the ON. Confirm it with another scan."
        )
    if baseline and 0 < baseline.guard_km_s < baseline.full_guard_km_s / 1.5:
        said.append(
            f"The baseline is rough ({baseline.rms_k:.2g} K rms), and had to be taken from as "
            f"near as {baseline.guard_km_s:.3g} km/s. A broader line that was not found is "
            "partly removed with it: declare its window."
        )
    noise = 1.0 if checks.white_over_radiometer is None else checks.white_over_radiometer
    if noise > MAX_OVER_RADIOMETER:
        said.append(
            f"The noise is {noise:.1f} times the radiometer equation. "
            "Look for interference or an unstable receiver."
            + " Check the units of `exposure` and `frequency` too."
            * (noise > WRONG_UNITS)
        )
    if noise < MIN_OVER_RADIOMETER:
        said.append(
            f"The noise is only {noise:.2g} times the radiometer equation, which no receiver can "
            "be, so the kelvins or their errors may be wrong. Look for `power` in dB or with an "
            "offset, or a wrong unit of `exposure`, `frequency` or `t_sys`."
        )
    if drift.modes > MAX_LOW_RANK:
        said.append(
            f"The drift is not low-rank: it takes {drift.modes} modes. Errors on broad lines "
            "may be too small: compare with `conventional`, and flag the worst times."
        )
    null = checks.null
    if null and min(null.p_value, null.line_false_alarm) < UNLIKELY:
        said.append(
            f"The null spectrum is not noise (rms {null.rms_over_error:.2f} times the errors). "
            "The errors are too small, or the signal varies: look at the cycles, and flag bad ones."
        )
    free = checks.line_free
    if free and free.p_value < UNLIKELY and free.rms_over_error > MAX_SCATTER:
        said.append(
            f"Line-free channels scatter {free.rms_over_error:.2f} times their errors. "
            "Faint lines or a ripple may fill the band: raise the errors by as much."
        )
    if lost_to_godec:
        said.append(
            f"The source is brighter than T_atm in {lost_to_godec} channel(s), where `godec` has "
            "no value. `unbiased` and `conventional` are whole."
        )
    return said
