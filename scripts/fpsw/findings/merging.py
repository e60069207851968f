"""Say once what several boards or observations have in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from fpsw.findings import lines
from fpsw.findings.record import Finding, Place, Severity, distinct

_OF_LIMITS = lines.LIMIT_HIDES_LINE.code, lines.LIMIT_BESIDE_LINE.code  # a stack judges its own


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """The worst first. A finding of the average, or of the whole, stands for its like in parts."""
    topics: dict[object, dict[Place, list[Finding]]] = {}
    for finding in distinct(findings):
        topics.setdefault(_topic(finding), {}).setdefault(finding.place, []).append(finding)
    said = (finding for places in topics.values() for finding in _once(places))
    return sorted(said, key=lambda finding: finding.severity.rank)


def of_observation(
    spectra: Iterable[Finding], average: Iterable[Finding], cube: Iterable[Finding] = ()
) -> list[Finding]:
    """From those of its final stores."""
    parts = [finding.in_part("average") for finding in average]
    return merged([*spectra, *parts, *(finding.in_part("cube") for finding in cube)])


def serious_of(members: Mapping[str, Sequence[Finding]]) -> list[Finding]:
    """What a target repeats of its observations, which are given by name."""
    return [
        finding.in_observation(name)
        for name in sorted(members)
        for finding in members[name]
        if finding.severity is Severity.SERIOUS and finding.code not in _OF_LIMITS
    ]


def _topic(finding: Finding) -> object:
    """The same for findings that differ only in their numbers."""
    names = tuple(value for value in finding.values.values() if isinstance(value, str))
    return finding.code, names, finding.place.part == "cube", finding.place.band


def _once(places: dict[Place, list[Finding]]) -> list[Finding]:
    first = min(
        places, key=lambda place: (bool(place.observations), place.part is None, bool(place.boards))
    )
    if len(places) == 1 or not (first.observations or first.boards):
        return places[first]

    def wording(place: Place) -> list[object]:
        within = replace(place, observations=()) if place.observations else None
        return [within, *((finding.cause, finding.cure) for finding in places[place])]

    same = [place for place in places if wording(place) == wording(first)]
    others = [place for place in places if place not in same]
    if first.observations:
        shared = replace(first, observations=sum((place.observations for place in same), ()))
        last = replace(shared, like_observations=sum((place.observations for place in others), ()))
    else:
        shared = replace(first, boards=sum((place.boards for place in same), ()))
        last = replace(shared, like_boards=sum((place.boards for place in others), ()))
    *earlier, latest = places[first]
    return [*(replace(finding, place=shared) for finding in earlier), replace(latest, place=last)]
