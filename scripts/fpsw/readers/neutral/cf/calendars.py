"""Times that say what they count from, as Unix seconds."""

import re
from datetime import UTC, datetime
from typing import Any

import erfa
import netCDF4
import numpy as np

from fpsw.arrays import Floats
from fpsw.readers.neutral.cf.field import Field, as_text, folded, text_in
from fpsw.readers.neutral.cf.units import unit_like

DAY = 86400.0
# The Unix time at which each count is 0.
EPOCHS = {"Unix": 0.0, "MJD": -40587 * DAY, "JD": -2440587.5 * DAY}
_NAMED = {
    **dict.fromkeys(("mjd", "mjdday", "mjddays", "modifiedjuliandate", "modifiedjulianday"), "MJD"),
    **dict.fromkeys(("jd", "juliandate", "julianday"), "JD"),
    **dict.fromkeys(("unix", "unixtime", "unixseconds", "posix"), "Unix"),
}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_AHEAD_OF_TAI = {"tai": 0.0, "tt": 32.184, "tdb": 32.184, "gps": -19.0}  # s
# Not left to xarray or cftime, which take "since 2019-1-2 3" for midnight, and "JST" for UTC.
_SINCE = re.compile(
    r"(?P<step>.+?)\s+since\s+(?P<day>-?\d+-\d+-\d+)"
    r"(?:[T\s]+(?P<clock>\d\d?(?::\d\d?(?::\d\d?(?:\.\d*)?)?)?))?"
    r"\s*(?:Z|UTC|GMT|UT)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_CURE = 'Give it in UTC, as datetime64 or with `units` such as "seconds since 1970-01-01".'


def dated(time: Field) -> Floats | None:
    """None for numbers that do not say what they count from."""
    values = time.variable.values
    if values.dtype.kind == "M":
        seconds = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif values.dtype.kind in "OSU" and time.units != "s":
        seconds = np.array([_moment(time, value) for value in values.tolist()])
    elif "since" in time.units.lower():
        seconds = _since(time)
    elif count := _NAMED.get(folded(time.units)):
        seconds = time.numbers() * (1 if count == "Unix" else DAY) + EPOCHS[count]
    else:
        return None
    return np.asarray(seconds, float)


def in_utc(time: Field, seconds: Floats, scale: str) -> Floats:
    """`scale` is the dataset's, for a variable that names none."""
    attrs = time.variable.attrs
    scale = text_in(attrs, "timesys", "time_scale", "time_zone") or scale or "utc"
    scale = "tai" if _calendar(time) == "tai" else scale.lower()
    if scale in ("utc", "ut", "ut1", "gmt", "z"):
        return seconds
    if scale not in _AHEAD_OF_TAI:
        raise time.fault(f"is on the clock {scale.upper()}, which fpsw does not know. {_CURE}")
    day = datetime.fromtimestamp(float(np.nanmedian(seconds)), UTC)
    return seconds - _AHEAD_OF_TAI[scale] - erfa.dat(day.year, day.month, day.day, 0.0)


def _calendar(time: Field) -> str:
    return text_in(time.variable.encoding | time.variable.attrs, "calendar").lower() or "standard"


def _since(time: Field) -> Floats:
    parts = _SINCE.fullmatch(time.units)
    step = parts and unit_like(parts["step"], "s")
    if not parts or step is None or step.to("s") > 7 * DAY:  # months and years vary
        raise time.fault(f"is in unknown units {time.units}. {_CURE}")
    calendar = "standard" if _calendar(time) in ("utc", "tai") else _calendar(time)
    _require_real(time, calendar)
    try:
        midnight = np.asarray(netCDF4.num2date([0], f"days since {parts['day']}", calendar))[0]
    except ValueError:
        raise time.fault(f"counts from {parts['day']}, which is no date. {_CURE}") from None
    clock = sum(float(n) * 60 ** (2 - i) for i, n in enumerate((parts["clock"] or "0").split(":")))
    zone = 3600 * int(parts["hours"] or 0) + 60 * int(parts["minutes"] or 0)
    start = _moment(time, midnight) + clock + (zone if parts["sign"] == "-" else -zone)
    # Through whole microseconds, to give the bits of a datetime64: copies are known by them.
    return np.asarray(np.rint((start + time.numbers() * step.to("s")) * 1e6) * 1e3 / 1e9)


def _moment(time: Field, value: Any) -> float:
    if hasattr(value, "calendar"):  # cftime's, whose ordinal is the Julian day
        _require_real(time, value.calendar)
        clock = value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
        return float((value.toordinal() - 0.5) * DAY + EPOCHS["JD"] + clock)
    if as_text(value) in ("", "NaT", "nan", "None"):
        return np.nan
    try:
        moment = datetime.fromisoformat(as_text(value))
    except ValueError:
        raise time.fault(f"holds {as_text(value)[:40]!r}, which is no ISO date. {_CURE}") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _require_real(time: Field, calendar: str) -> None:
    if calendar not in _REAL_CALENDARS:
        raise time.fault(f"is in the calendar {calendar}, whose dates are not real ones. {_CURE}")
