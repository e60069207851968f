"""Say once what many observations have in common."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Self

from fpsw.findings.record import Finding
from fpsw.phrases import listed


@dataclass(frozen=True)
class Remark:
    """A failure, a finding or another state of one observation or target."""

    subject: str
    text: str
    kind: Hashable  # shared by those that differ only in their files, names and numbers
    rank: int = 0

    @classmethod
    def of(cls, subject: str, finding: Finding) -> Self:
        kind = finding.code, finding.values.get("setting")
        return cls(subject, finding.message, kind, finding.severity.rank)


def alike(remarks: Iterable[Remark]) -> list[list[Remark]]:
    """Of each kind, each subject's first. The lowest rank leads, and then the commonest kind."""
    kinds: dict[Hashable, dict[str, Remark]] = {}
    for remark in remarks:
        kinds.setdefault(remark.kind, {}).setdefault(remark.subject, remark)
    groups = [list(by_subject.values()) for by_subject in kinds.values()]
    return sorted(groups, key=lambda group: (group[0].rank, -len(group)))


def by_kind(remarks: Iterable[Remark]) -> list[str]:
    """A row for each kind, in its first subject's words."""
    rows = []
    for group in alike(remarks):
        first, subjects = group[0], [remark.subject for remark in group]
        if all(remark.text == first.text for remark in group):
            rows.append(f"{listed(subjects)}: {first.text}")
        else:
            rows.append(f"{first.subject}: {first.text} Likewise {listed(subjects[1:])}.")
    return rows


def one_by_one(remarks: Iterable[Remark]) -> list[str]:
    return [f"{remark.subject}: {remark.text}" for remark in remarks]
