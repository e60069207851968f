"""summary.json: all that is known of an observation or a target, without its arrays."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Self

from fpsw.errors import FpswError
from fpsw.facts.board import Board
from fpsw.facts.codec import INLINE, NULLABLE, read
from fpsw.facts.combined import Combined
from fpsw.facts.cube import CubeFacts
from fpsw.facts.injection import InjectionReport
from fpsw.facts.lines import Doubt, Line
from fpsw.facts.members import Membership
from fpsw.findings.grading import Grade, graded
from fpsw.findings.record import Finding
from fpsw.results.header import Header, MadeBy, Provenance
from fpsw.results.migration import upgraded
from fpsw.version import FORMAT_VERSION

SUMMARY = "summary.json"
NOTICE = "OUT_OF_DATE.txt"  # beside it, for those who take the tables from the folder


class Status(StrEnum):
    OK = "ok"
    FAILED = "failed"
    OUT_OF_DATE = "out of date"  # a run that was to replace it has not got so far
    ORPHANED = "orphaned"


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How a result stands in its campaign. This part is the same in every format."""

    status: Status = Status.OK
    reason: str | None = field(default=None, metadata=NULLABLE)
    fault: str | None = field(default=None, metadata=NULLABLE)
    fault_kind: str | None = field(default=None, metadata=NULLABLE)  # shared by like failures
    out_of_date: bool = False  # the rest is kept from an earlier run
    name: str
    target: str | None = field(default=None, metadata=NULLABLE)  # of an observation
    target_folder: str | None = field(default=None, metadata=NULLABLE)  # if it joins a stack

    @property
    def is_current(self) -> bool:
        return self.status == Status.OK and not self.out_of_date


@dataclass(frozen=True, kw_only=True)
class Summary(Standing):
    """One that failed, with no earlier result, has no more than its header."""

    grade: Grade = field(init=False)
    grade_reasons: list[str] = field(init=False)  # its status, or the codes of what lowers it
    # What its target's stack says of an observation. It is added when the run ends.
    stack_findings: list[Finding] = field(default_factory=list)
    format_version: int = FORMAT_VERSION
    made_by: MadeBy = field(default_factory=MadeBy, metadata=INLINE)
    header: Header = field(default_factory=Header, metadata=INLINE)
    # Of an observation.
    boards: dict[int, Board] = field(default_factory=dict)
    average: Combined | None = None
    injection: InjectionReport | None = field(default=None, metadata=NULLABLE)
    # Of a target.
    stack: Combined | None = field(default=None, metadata=INLINE)
    membership: Membership | None = field(default=None, metadata=INLINE)
    provenance: dict[str, Provenance] | None = None  # by observation
    cube: CubeFacts | None = None

    def __post_init__(self) -> None:
        if self.is_current:
            grade, reasons = graded(self.findings, self.doubts, self.excluded, len(self.members))
        else:
            status = Status.OUT_OF_DATE if self.status == Status.OK else self.status
            grade, reasons = Grade.BAD, [status.name.lower()]
        object.__setattr__(self, "grade", grade)
        object.__setattr__(self, "grade_reasons", reasons)

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> Self:
        """From the JSON of any format."""
        return read(cls, upgraded(content))

    @property
    def excluded(self) -> bool:
        """From its target's stack, by the setting."""
        return getattr(self.header.settings, "exclude", False)

    @property
    def findings(self) -> list[Finding]:
        return [*self.stack_findings, *self.header.findings]

    @property
    def doubts(self) -> list[Doubt]:
        """Of all its lines, each kind once."""
        mapped = [line for band in self.cube.bands for line in band.lines] if self.cube else []
        of_lines = [line.doubts for line in self.lines] + [line.doubts for line in mapped]
        return list(dict.fromkeys(doubt for doubts in of_lines for doubt in doubts))

    @property
    def combined(self) -> Combined | None:
        return self.average or self.stack

    @property
    def lines(self) -> list[Line]:
        return self.combined.lines if self.combined else []

    @property
    def members(self) -> list[str]:
        return self.membership.members if self.membership else []


def read_standing(folder: Path) -> tuple[Standing | None, dict[str, Any]]:
    """How the result in a folder stands, and its whole summary as JSON, in whatever format.

    Both are empty if there is no summary of fpsw's. A damaged one raises an FpswError.
    """
    if not (file := folder / SUMMARY).is_file():
        return None, {}
    try:
        content = {} | json.loads(file.read_bytes())
        if not content.keys() >= {"fpsw_version", "name", "status"}:
            return None, {}
        standing = read(Standing, content)
    except (ValueError, TypeError):
        raise FpswError(f"{file}: is damaged. Run the campaign again.") from None
    if standing.status == Status.OK and (folder / NOTICE).exists():
        reason = "The run that was to replace it broke off."
        standing = replace(standing, out_of_date=True, reason=reason)
    return standing, content
