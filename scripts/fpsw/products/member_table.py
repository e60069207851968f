"""The table of a target's observations: a row for each, from the facts in its summary."""

from dataclasses import dataclass
from statistics import fmean

from fpsw.facts.members import Agreement, Contribution, MemberFlux, Membership
from fpsw.results.summary import Summary

MAX_LINES = 6


@dataclass(frozen=True)
class MemberRow:
    name: str
    start: float | None
    t_on_s: float | None  # of one board, in its longest band
    bands: list[int]
    weights: list[float]  # in those
    median_error_k: float | None
    fluxes: list[MemberFlux | None]  # by column
    disagrees: bool  # on any line, with a column or not


@dataclass(frozen=True)
class MemberTable:
    bands: int
    columns: list[tuple[int, Agreement]]  # with the line's number
    lines_left: int
    rows: list[MemberRow]


def member_table(summary: Summary) -> MemberTable:
    facts, lines = summary.membership or Membership(members=[]), summary.lines
    numbers = {(line.band, line.window_ghz): i for i, line in enumerate(lines, 1)}
    numbered = [(numbers[line.band, line.window_ghz], line) for line in facts.agreement]
    # A line that the observations disagree on comes before a stronger one.
    numbered.sort(key=lambda n: (all(m.agrees for m in n[1].members), -abs(lines[n[0] - 1].snr)))
    columns = sorted(numbered[:MAX_LINES], key=lambda column: column[0])
    fluxes = [{member.name: member for member in line.members} for _, line in columns]
    odd = {member.name for line in facts.agreement for member in line.members if not member.agrees}
    given: dict[str, dict[int, Contribution]] = {name: {} for name in facts.members}
    for part in facts.contributions:
        given.setdefault(part.name, {})[part.band] = part
    bands = len({part.band for part in facts.contributions})
    rows = [
        MemberRow(
            name=name,
            start=next((part.start for part in parts.values()), None),
            t_on_s=max((part.t_on_s / part.boards for part in parts.values()), default=None),
            bands=list(parts),
            weights=[part.weight for part in parts.values()],
            median_error_k=fmean(p.median_error_k for p in parts.values()) if parts else None,
            fluxes=[column.get(name) for column in fluxes],
            disagrees=name in odd,
        )
        for name, parts in given.items()
    ]
    return MemberTable(bands, columns, len(numbered) - len(columns), rows)
