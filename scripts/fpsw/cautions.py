"""Warnings, each said once and the worst first. They are plain sentences, as stores hold them."""

import re
from collections.abc import Iterable

_PLACE = re.compile(r"(Average|Boards? [\d, ]+): ")
_NUMBER = re.compile(r"(?<![A-Za-z_\d])[-+]?\d[\d.e+-]*")
_OF_ALL = re.compile("Not listed|Errors are")  # said of all boards together
_LEAD = re.compile(r"[:.] ")
# By what a warning says will follow. One that matches none comes after the first.
_HARM = (
    (3, re.compile("has no effect|is capped|^Too few cycles|warnings of (its|their) own")),
    (2, re.compile("^Not listed|statistical only|`godec` has no value")),
    (
        0,
        re.compile(
            r"too (low|high|small|large|weak)|wrong|upside down|false lines|be missing|loses|lost"
            r"|smear|off by|agree on the flux|an error in|of that position|misplaced"
        ),
    ),
)


def severity(warning: str) -> int:
    """0 where numbers may be wrong, and up to 3 where none is touched."""
    text = _placed(warning)[1]
    return next((rank for rank, words in _HARM if words.search(text)), 1)


def kind_of(warning: str) -> str:
    """Its first clause, without the place and the numbers."""
    return _NUMBER.sub("#", _LEAD.split(_placed(warning)[1])[0])


def tidied(warnings: Iterable[str]) -> list[str]:
    """What several boards say alike is said once: by the average, if that says it too."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for warning in dict.fromkeys(warnings):
        place, text = _placed(warning)
        kind = kind_of(text) if place or _OF_ALL.match(text) else text
        kinds.setdefault(kind, {}).setdefault(place, []).append(text)
    return sorted((said for places in kinds.values() for said in _once(places)), key=severity)


def _placed(warning: str) -> tuple[str, str]:
    match = _PLACE.match(warning)
    return (match[1], warning[match.end() :]) if match else ("", warning)


def _once(places: dict[str, list[str]]) -> list[str]:
    first = "Average" if "Average" in places else next(iter(places))
    texts = places[first]
    if not first.startswith("Board"):
        return [f"{first}: " * bool(first) + text for text in texts]
    same, others = (
        ", ".join(p.partition(" ")[2] for p, own in places.items() if (own == texts) == wanted)
        for wanted in (True, False)
    )
    likewise = f" Likewise board{'s' * (',' in others)} {others}." * bool(others)
    said = [f"Board{'s' * (',' in same)} {same}: {text}" for text in texts]
    return [*said[:-1], said[-1] + likewise]
