"""What is not `ok`, for the front page: by cause, and then by kind."""

from collections.abc import Mapping
from dataclasses import dataclass

from fpsw.errors import Cause
from fpsw.grouping import Remark, alike
from fpsw.results.summary import Status, Summary


@dataclass(frozen=True)
class Case:
    name: str
    folder: str  # from the page
    reason: str
    kept: bool  # it failed, and its earlier result is still there


@dataclass(frozen=True)
class Trouble:
    fault: Cause | None  # None for results that are only out of date
    alike: list[list[Case]]  # the commonest first

    @property
    def title(self) -> str:
        return self.fault.heading if self.fault else "Not yet remade, and out of date"

    @property
    def count(self) -> int:
        return sum(map(len, self.alike))


def by_cause(summaries: Mapping[str, Summary]) -> list[Trouble]:
    """`summaries` are by folder. Failures come first, the commonest cause leading."""
    cases: dict[str, Case] = {}
    remarks: dict[Cause | None, list[Remark]] = {}
    for folder, summary in summaries.items():
        if summary.status != Status.OK:
            fault, reason = summary.fault, summary.reason or ""
            kept = bool(fault and summary.out_of_date)
            cases[folder] = Case(summary.name, folder, reason, kept)
            remark = Remark(folder, reason, summary.fault_kind if fault else reason)
            remarks.setdefault(Cause(fault) if fault else None, []).append(remark)
    troubles = [
        Trouble(cause, [[cases[remark.subject] for remark in group] for group in alike(of_cause)])
        for cause, of_cause in remarks.items()
    ]
    return sorted(troubles, key=lambda trouble: (not trouble.fault, -trouble.count))
