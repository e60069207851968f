"""The kinds of value that settings take, each lenient in form and strict in meaning."""

import difflib
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fpsw.rest_frequencies import ANY_REDSHIFT, SPECIES, spelling

MIN_GHZ, MAX_GHZ = 1e-3, 5000.0
MAX_COUNT = 2**31 - 1  # of channels, scans and the like: the stores' integers hold no more
HALF_THE_SKY = 648_000.0  # arcsec
MAX_SHIFT = 3600.0  # arcsec; more is no error of pointing
LIGHT_KM_S = 300_000.0
MAX_BASELINE_ORDER = 20
PIXELS = 16  # of SEQUOIA
MAX_TRIMMED = 0.9  # of the band
MAX_VELOCITY = 30_000.0  # km/s
MIN_REDSHIFT = -0.01
COSMOLOGIES = ("Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7", "WMAP5", "WMAP3", "WMAP1")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def listed_pairs(value: Any) -> Any:
    """Let a single range be written without the outer brackets."""
    items = _listed(value)
    nested = any(isinstance(item, list | tuple | dict) for item in items)
    return items if nested or not items else [items]


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("a range is two values in brackets, with decimal points: [129.4, 129.9]")
    return value


def _east_and_north(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give the arcsec east and north in brackets, as in [-3.5, 2]")
    return value


def _ordered(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if type(pair[0]) is not type(pair[1]):
        raise ValueError("give both ends in seconds, or both as dates")
    if pair[0] == pair[1]:
        raise ValueError("the two ends of the range are the same")
    return min(pair), max(pair)


def _ghz(value: float) -> float:
    if value > MAX_GHZ:
        raise ValueError("frequencies are in GHz, and this looks like MHz or Hz. Convert it")
    if value < MIN_GHZ:
        raise ValueError(f"frequencies are in GHz, from {MIN_GHZ:g} up")
    return value


def _air_kelvin(value: float) -> float:
    if -80 <= value <= 60:
        raise ValueError(f"must be in kelvin. If this is Celsius, write {value + 273.15:.2f}")
    if not 150 <= value <= 400:
        raise ValueError("must be in kelvin, between 150 and 400")
    return value


def _count_or_auto(value: Any) -> Any:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    if not text.removesuffix(".0").removeprefix("+").isdecimal():
        raise ValueError("must be `auto`, or a whole number from 0 up")
    if int(text.removesuffix(".0")) > MAX_COUNT:
        raise ValueError("is more than any spectrum has. Use `auto`")
    return int(text.removesuffix(".0"))


def _baseline(value: Any) -> Any:
    text = str(value).strip().lower().removesuffix(".0")
    if text in ("auto", "none"):
        return text
    if not text.isdecimal() or int(text) > MAX_BASELINE_ORDER:
        raise ValueError(
            f"must be `auto`, `none`, or a polynomial order from 0 to {MAX_BASELINE_ORDER}"
        )
    return int(text)


def _edge_trim(value: Any) -> Any:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    ends = [0] if text == "none" else _listed(value)
    try:
        low, high = (float(end) for end in (list(ends) * 2 if len(ends) == 1 else ends))
    except (TypeError, ValueError):
        low = high = -1.0
    if not (low >= 0 and high >= 0 and low + high <= MAX_TRIMMED):
        raise ValueError(
            "must be `auto`, or the share of the band to drop at each end, as 0.1 or [0.1, 0.05]"
        )
    return low, high


def _moment(value: Any) -> float | datetime:
    try:
        return float(value)
    except (TypeError, ValueError):
        pass
    try:
        return _utc(value)
    except ValueError:
        raise ValueError("must be seconds into the scan, or UTC as 2019-11-26T05:12:00") from None


def _utc(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("must be UTC, as 2019-11-26T05:12:00") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _scan_range(value: Any) -> Any:
    return _pair(value) if isinstance(value, list | tuple) else (value, value)


def _channel_range(value: Any) -> Any:
    """A channel, a pair in brackets, or a range as 1020-1030."""
    ends = re.fullmatch(r"\s*(\d+)\s*[-–]\s*(\d+)\s*", str(value))
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError("a range is its first and last channel, as in [512, [1020, 1030]]")
    return ends.groups() if ends else _scan_range(value)


def _numbers(value: Any) -> Any:
    """Also without the brackets, as lmtoy has them: 13,14"""
    return value.split(",") if isinstance(value, str) else _listed(value)


def _pixel(value: int) -> int:
    if not 0 <= value < PIXELS:
        raise ValueError(f"SEQUOIA's pixels are 0 to {PIXELS - 1}. Name those to leave out")
    return value


def _redshift(value: float) -> float:
    if not MIN_REDSHIFT <= value <= ANY_REDSHIFT:
        raise ValueError(
            f"must lie between {MIN_REDSHIFT} and {ANY_REDSHIFT:g}. For km/s, use `velocity`"
        )
    return value


def _velocity(value: float) -> float:
    if abs(value) > MAX_VELOCITY:
        raise ValueError(
            "is in km/s, and this looks like m/s. For a distant source, use `redshift`"
        )
    return value


def _width_or_auto(value: Any) -> Any:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    try:
        width = float(text)
    except ValueError:
        width = 0.0
    if not 0 < width <= MAX_VELOCITY:
        raise ValueError(f"must be `auto`, or a width in km/s of up to {MAX_VELOCITY:g}")
    return width


def _guard_width(value: Any) -> Any:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    with suppress(ValueError):
        if 0 <= float(text) <= LIGHT_KM_S:
            return float(text)
    raise ValueError(f"must be `auto`, or a width in km/s from 0 to {LIGHT_KM_S:g}")


def _species(value: Any) -> Any:
    """YAML reads [CII] as a list, whose text then has the brackets that `spelling` ignores."""
    text = str(value).replace("'", "")
    if known := spelling(text):
        return known
    close = difflib.get_close_matches(text.upper(), SPECIES, 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise ValueError(
        f"is not in the list. {hint}It has {', '.join(SPECIES)}, and their lines, as 'CO(4-3)' or "
        "'NH3(1,1)' in quotes. Add others under `extra_lines`"
    )


def _cosmology(value: Any) -> Any:
    """In one spelling, so that equal cosmologies compare equal."""
    names = {name.lower(): name for name in COSMOLOGIES}
    if (text := str(value).strip().lower()) in names:
        return names[text]
    try:
        given = {str(key).lower(): float(number) for key, number in value.items()}
    except (AttributeError, TypeError, ValueError):
        given = {}
    if given.keys() == {"h0", "om0"} and 10 <= given["h0"] <= 200 and 0 < given["om0"] <= 1:
        return {"H0": given["h0"], "Om0": given["om0"]}
    raise ValueError(
        f"must be one of {', '.join(COSMOLOGIES)}, or a flat one as {{H0: 70, Om0: 0.3}}"
    )


def _velocity_system(value: Any) -> Any:
    """In one spelling: the frame, and then the convention. Either may be left out."""
    words = re.findall(r"\w+", str(value).lower())
    frames = [_FRAMES[word] for word in words if word in _FRAMES]
    conventions = [_CONVENTIONS[word] for word in words if word in _CONVENTIONS]
    if not words or len(frames + conventions) < len(words) or frames[1:] or conventions[1:]:
        raise ValueError(
            "must name a frame (LSRK, LSRD or barycentric), a convention (radio, optical or "
            "relativistic), or one of each, as in `barycentric optical`"
        )
    return f"{next(iter(frames), 'LSRK')} {next(iter(conventions), 'radio')}"


_FRAMES = {"lsrk": "LSRK", "lsr": "LSRK", "lsrd": "LSRD", "lsd": "LSRD"}
_FRAMES |= dict.fromkeys(("barycentric", "bar", "heliocentric", "hel"), "barycentric")
_CONVENTIONS = {key: own for own in ("radio", "optical", "relativistic") for key in (own, own[:4])}

Listed = BeforeValidator(_listed)
Positive = Annotated[float, Field(gt=0)]
Ghz = Annotated[Positive, AfterValidator(_ghz)]
GhzPair = Annotated[tuple[Ghz, Ghz], BeforeValidator(_pair)]
GhzRange = Annotated[GhzPair, AfterValidator(_ordered)]
GhzRanges = Annotated[list[GhzRange], BeforeValidator(listed_pairs)]
AirKelvin = Annotated[float, AfterValidator(_air_kelvin)]
CountOrAuto = Annotated[int | Literal["auto"], BeforeValidator(_count_or_auto)]
BaselineChoice = Annotated[int | Literal["auto", "none"], BeforeValidator(_baseline)]
EdgeTrim = Annotated[tuple[float, float] | Literal["auto"], BeforeValidator(_edge_trim)]
Redshift = Annotated[float, AfterValidator(_redshift)]
Velocity = Annotated[float, AfterValidator(_velocity)]
VelocitySystem = Annotated[str, BeforeValidator(_velocity_system)]
WidthOrAuto = Annotated[float | Literal["auto"], BeforeValidator(_width_or_auto)]
GuardWidth = Annotated[float | Literal["auto"], BeforeValidator(_guard_width)]
Species = Annotated[list[Annotated[str, BeforeValidator(_species)]], Listed]
Cosmology = Annotated[str | dict[str, float], BeforeValidator(_cosmology)]
Count = Annotated[int, Field(ge=1, le=MAX_COUNT)]
Obsnum = Annotated[int, Field(gt=0, lt=2**63)]
Board = Count
Arcsec = Annotated[float, Field(ge=1e-3, le=HALF_THE_SKY)]
WidthKmS = Annotated[float, Field(ge=1e-4, le=LIGHT_KM_S)]  # 0.1 m/s is finer than any channel
_Shift = Annotated[float, Field(ge=-MAX_SHIFT, le=MAX_SHIFT)]
SkyOffset = Annotated[tuple[_Shift, _Shift], BeforeValidator(_east_and_north)]
VelocityRange = Annotated[
    tuple[Velocity, Velocity], BeforeValidator(_pair), AfterValidator(_ordered)
]
Utc = Annotated[datetime, BeforeValidator(_utc)]
_Moment = Annotated[float | datetime, BeforeValidator(_moment)]
_TimeRange = Annotated[tuple[_Moment, _Moment], BeforeValidator(_pair), AfterValidator(_ordered)]
TimeRanges = Annotated[list[_TimeRange], BeforeValidator(listed_pairs)]
_Channel = Annotated[int, Field(ge=0, le=MAX_COUNT)]
_ChannelRange = Annotated[tuple[_Channel, _Channel], BeforeValidator(_channel_range)]
ChannelRanges = Annotated[list[_ChannelRange], BeforeValidator(_numbers)]
PixelNumbers = Annotated[list[Annotated[int, AfterValidator(_pixel)]], BeforeValidator(_numbers)]
ScanRanges = Annotated[list[Annotated[tuple[int, int], BeforeValidator(_scan_range)]], Listed]
