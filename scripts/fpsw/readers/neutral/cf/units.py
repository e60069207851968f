"""Units as people spell them."""

import re
import warnings
from contextlib import suppress
from functools import cache

from astropy import units as u

# In any case. No spectrometer works in millihertz or megakelvin, so those are not in the way.
_SPELLINGS = {
    u.Hz: "hz",
    u.kHz: "khz",
    u.MHz: "mhz",
    u.GHz: "ghz",
    u.THz: "thz",
    u.s: "s sec secs",
    u.ms: "ms msec millisec",
    u.us: "usec microsec",
    u.ns: "nsec",
    u.min: "mins",
    u.h: "hrs",
    u.K: "k kelvin kelvins degk degreek degreesk degreeskelvin krj",
    u.mK: "mk millikelvin millikelvins mkrj",
    u.deg_C: "c °c ℃ degc celsius degreec degreesc degreecelsius degreescelsius",
    u.imperial.deg_F: "°f degf fahrenheit degreef degreesf degreefahrenheit",
    u.deg: "° degreeeast degreeseast degreee degreese degreenorth degreesnorth degreen degreesn",
    u.m: "metre metres",
    u.km / u.s: "kms kmps",
}
_BY_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SCALE_OF_KELVIN = re.compile(r"(?<=k)\s*[(\[]\s*t_?(a\*?|rj|sys|sky|b)\s*[)\]]$")


@cache
def readings(text: str) -> tuple[u.UnitBase, ...]:
    """What `text` may stand for, the likeliest first."""
    text = text.strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    folded = _SCALE_OF_KELVIN.sub("", text.lower())
    found = [_BY_SPELLING[word] for word in [re.sub(r"[\s_]", "", folded)] if word in _BY_SPELLING]
    for spelling in (text, folded, re.sub(r"(?<=[a-z]{3})s\b", "", folded)):
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            found.append(u.Unit(spelling))
    # A logarithmic unit would convert as if it were a factor.
    return tuple(unit for unit in found if isinstance(unit, u.UnitBase))


def unit_like(text: str, *kinds: str) -> u.UnitBase | None:
    """The reading of `text` that converts to one of the units `kinds`."""
    if "deg" in kinds and u.h in readings(text):
        return u.hourangle
    if "deg" in kinds and text == "d":
        return u.deg
    fitting = (
        unit
        for unit in readings(text)
        if any(unit.is_equivalent(kind, u.temperature()) for kind in kinds)
    )
    return next(fitting, None)
