"""A finding, and the entry of the catalogue that words it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial
from string import Formatter
from typing import Any, Literal, Self

from fpsw.facts.codec import plain
from fpsw.phrases import counted, ghz_range, listed

MAX_LISTED = 5


class Severity(StrEnum):
    """The worst comes first."""

    SERIOUS = "serious"  # a number, an error or a line may be wrong
    CAUTION = "caution"  # data were left out, or something could not be checked or measured
    NOTE = "note"  # no number is touched

    @property
    def rank(self) -> int:
        return list(Severity).index(self)


@dataclass(frozen=True, kw_only=True)
class Place:
    """What a finding is about. With nothing set, that is the whole result."""

    observations: tuple[str, ...] = ()  # among a target's
    part: Literal["average", "cube"] | None = None
    band: int | None = None
    boards: tuple[int, ...] = ()
    # Those that have the same finding, with other numbers.
    like_observations: tuple[str, ...] = ()
    like_boards: tuple[int, ...] = ()

    def __str__(self) -> str:
        names = (
            listed(self.observations),
            self.part and self.part.capitalize(),
            self.band and f"Band {self.band}",
            self.boards and _boards(self.boards).capitalize(),
        )
        return "".join(f"{name}: " for name in names if name)

    @property
    def likewise(self) -> str:
        others = listed(self.like_observations) or (self.like_boards and _boards(self.like_boards))
        return f"Likewise {others}." if others else ""


def _boards(numbers: tuple[int, ...]) -> str:
    return f"board{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """It keeps its words, so that a stored one outlasts any change to the catalogue."""

    code: str
    severity: Severity
    cause: str
    cure: str
    place: Place = Place()
    values: dict[str, Any] = field(default_factory=dict)  # that `cause` and `cure` were filled with
    message: str = field(init=False)

    def __post_init__(self) -> None:
        words = " ".join(filter(None, (self.cause, self.cure, self.place.likewise)))
        object.__setattr__(self, "message", f"{self.place}{words}")

    def __str__(self) -> str:
        return self.message

    def on_board(self, board: int) -> Self:
        return replace(self, place=replace(self.place, boards=(board,)))

    def in_band(self, band: int) -> Self:
        return replace(self, place=replace(self.place, band=band))

    def in_part(self, part: Literal["average", "cube"]) -> Self:
        return replace(self, place=replace(self.place, part=part))

    def in_observation(self, name: str) -> Self:
        return replace(self, place=replace(self.place, observations=(name,)))


@dataclass(eq=False)
class Kind:
    """An entry of the catalogue. Called with its values by name, it gives a finding.

    `cause` and `cure` are templates for `str.format`, with these further formats:

    | `{window:ghz}` | a range of frequencies, to as many digits as tell its ends apart |
    | `{names:list}`, `{places:list.4f}` | the first few items, each in any format that follows |
    | `{count:#dump}` | "1 dump" or "2 dumps" |
    | `{flux:±}` | a value and its error |
    """

    severity: Severity
    cause: str
    cure: str
    code: str = field(init=False)

    def __call__(self, **values: Any) -> Finding:
        cause, cure = (_WORDING.format(text, **values) for text in (self.cause, self.cure))
        return Finding(
            code=self.code, severity=self.severity, cause=cause, cure=cure, values=plain(values)
        )


serious, caution, note = (partial(Kind, severity) for severity in Severity)


def name_kinds(module: Mapping[str, object]) -> None:
    """Each kind's code is the name that it has in its module of the catalogue, in lower case."""
    for name, kind in module.items():
        if isinstance(kind, Kind):
            kind.code = name.lower()


class _Wording(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "ghz":
            return ghz_range(value)
        if format_spec == "±":
            return "{:.3g} ± {:.2g}".format(*value)
        if format_spec.startswith("#"):
            return counted(value, format_spec[1:])
        if format_spec.startswith("list"):
            return listed([self.format_field(one, format_spec[4:]) for one in value], MAX_LISTED)
        return format(value, format_spec)


_WORDING = _Wording()


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """Each once, in their order."""
    return list({finding.message: finding for finding in findings}.values())
