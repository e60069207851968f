"""The times of the dumps, held against their exposures."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.findings.neutral import (
    DECLARE_TIME,
    EPOCH_GUESSED,
    EXPOSURE_UNLIKE_STEP,
    TIME_CONSTANT,
    TIME_NO_DATE,
)
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers.neutral.cf.calendars import DAY, EPOCHS, dated, in_utc
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.cf.units import unit_like
from fpsw.times import FIRST_DATE, iso_date

LAST_DATE = 3.8e9  # Unix s, in 2090; MJD seconds lie beyond it
# What bare numbers may count. No two give a date in that range for the same number.
_COUNTS = {
    "Unix seconds": (1.0, "Unix"),
    "MJD seconds": (1.0, "MJD"),
    "Unix milliseconds": (1e-3, "Unix"),
    "Unix microseconds": (1e-6, "Unix"),
    "Unix nanoseconds": (1e-9, "Unix"),
    "MJD days": (DAY, "MJD"),
    "Julian days": (DAY, "JD"),
}
# Of the exposure over the step from dump to dump.
USUAL_DUTY, POSSIBLE_DUTY = (0.02, 1.2), (0.002, 10.0)
MAX_UNDATED_DUTY = 100.0  # such a time may be only the dump's number


def exposures(exposure: Field) -> Floats:
    seconds = exposure.to("s")
    if not (seconds > 0).any():
        raise exposure.fault("is nowhere above 0. Give each dump's integration time, in seconds.")
    return seconds


def unix_times(time: Field, exposure: Floats, scale: str, findings: list[Finding]) -> Floats:
    """In UTC; or, if there is no date, seconds from any start. NaN where unknown."""
    typical = float(np.median(exposure[exposure > 0]))
    seconds = dated(time)
    if seconds is not None:
        step = _stored_step(time)
    elif time.units:
        step = float(time.unit("s").to("s"))
        seconds = _from_likely_epoch(time, findings)
    else:
        seconds, step = _guessed(time, typical, findings)
    if not np.isfinite(seconds).any():
        return seconds
    _refuse_rounded(time, seconds, step, typical)
    if np.nanmedian(seconds) > LAST_DATE:
        raise time.fault(f"lies after the year 2090. Correct what it counts from. {DECLARE_TIME}")
    if is_dated(seconds):
        stray = (seconds < FIRST_DATE) | (seconds > LAST_DATE)
        seconds = in_utc(time, np.where(stray, np.nan, seconds), scale)
        if stray.any():
            findings.append(TIME_NO_DATE(dumps=stray.sum()))
    _check_duty(time, seconds, exposure * np.ones(len(seconds)), findings)
    return seconds


def is_dated(seconds: Floats) -> bool:
    return bool((seconds > FIRST_DATE).sum() > np.isfinite(seconds).sum() / 2)


def _from_likely_epoch(time: Field, findings: list[Finding]) -> Floats:
    seconds = time.to("s")
    for name, epoch in EPOCHS.items():
        if FIRST_DATE < finite_median(seconds) + epoch < LAST_DATE:
            if epoch:
                findings.append(
                    EPOCH_GUESSED(count=name, date=iso_date(finite_median(seconds) + epoch))
                )
            return seconds + epoch
    return seconds


def _guessed(time: Field, exposure: float, findings: list[Finding]) -> tuple[Floats, float]:
    """Also gives the seconds in its unit."""
    values = time.numbers()
    for name, (step, epoch) in _COUNTS.items():
        seconds = values * step + EPOCHS[epoch]
        # 58813 is also a second of the day, but then the dumps are not a day apart.
        is_seconds = step == DAY and _cadence(values) > exposure / MAX_UNDATED_DUTY
        if FIRST_DATE < finite_median(seconds) < LAST_DATE and not is_seconds:
            if name != "Unix seconds":
                findings.append(EPOCH_GUESSED(count=name, date=iso_date(finite_median(seconds))))
            return seconds, step
    if abs(finite_median(values)) > FIRST_DATE:
        raise time.fault(
            f"is about {finite_median(values):.3g}, no date that fpsw knows. {DECLARE_TIME}"
        )
    return values, 1.0


def _stored_step(time: Field) -> float:
    """The seconds in the unit of a time that has a date. xarray may have decoded it already."""
    units = time.units or str(time.variable.encoding.get("units", "s"))
    unit = unit_like(units.lower().partition("since")[0], "s")
    return float(unit.to("s")) if unit else 1.0 if "unix" in units.lower() else DAY


def _refuse_rounded(time: Field, seconds: Floats, step: float, exposure: float) -> None:
    stored = np.dtype(time.variable.encoding.get("dtype", time.variable.dtype))
    if time.variable.dtype.kind == "f" and stored.kind == "f" and stored.itemsize < 8:
        grain = float(np.spacing(np.nanmax(np.abs(time.numbers())).astype(stored))) * step
    elif stored == np.float32:  # decoded, so only the stamps that fell together show it
        grain = np.nan_to_num(_cadence(seconds), nan=np.inf) * (np.diff(seconds) == 0).any()
    else:
        return
    if grain > exposure:
        raise time.fault(
            f"is stored as {stored}, too coarsely to tell dumps of {exposure:g} s apart. "
            "Write it as float64 or datetime64, from the original times."
        )


def _check_duty(time: Field, seconds: Floats, exposure: Floats, findings: list[Finding]) -> None:
    """Each dump's exposure is held against the step to the next, and the median dump is judged."""
    known = np.isfinite(seconds) & (exposure > 0)
    stamps, dumps = np.unique(seconds[known], return_index=True)
    if len(stamps) < 2:
        if known.sum() > 1 and is_dated(seconds):
            findings.append(TIME_CONSTANT())
        return
    steps, exposed = np.diff(stamps), exposure[known][dumps[:-1]]
    median = np.argsort(exposed / steps)[len(steps) // 2]
    duty = exposed[median] / steps[median]
    if USUAL_DUTY[0] <= duty <= USUAL_DUTY[1]:
        return
    unlike = EXPOSURE_UNLIKE_STEP(step_s=steps[median], exposure_s=exposed[median])
    repeats = (np.diff(seconds) == 0).mean() > 0.5  # stamps that are coarser than the dumps
    too_long = duty >= (POSSIBLE_DUTY[1] if is_dated(seconds) else MAX_UNDATED_DUTY)
    if too_long or (duty < POSSIBLE_DUTY[0] and not repeats and len(seconds) > 4):
        raise FpswError(f"{time.origin}: {unlike}")
    findings.append(unlike)


def _cadence(times: Floats) -> float:
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else np.nan
