"""What is not `ok`, for the front page: by cause, and then by like reasons."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from fpsw.products.summary import Status, Summary

# What differs between like reasons: paths and file names, and numbers.
_PARTICULAR = re.compile(r"\S*[/\\]\S*|\S+\.[A-Za-z]\w{1,4}\b\S*|[-+]?\d[\d.,:e+-]*")
CAUSES = {
    "settings": "A bad YAML",
    "data": "The data cannot be reduced",
    "members": "No observation is left to stack",
    "fpsw": "A fault of fpsw's own",
    "mount": "Files are out of reach",
    "lock": "A file is open in another program",
    "permission": "No permission",
    "disk": "The disk is full",
    "library": "A library does not import",
    "scheduler": "The cluster did not run the job",
    "killed": "Out of time or memory, or cancelled",
    "stopped": "The run was interrupted",
}


@dataclass(frozen=True)
class Case:
    name: str
    folder: str  # from the page
    reason: str
    kept: bool  # it failed, and its earlier result is still there


@dataclass
class Cause:
    title: str
    fault: str | None
    alike: list[list[Case]] = field(default_factory=list)  # the commonest first

    @property
    def count(self) -> int:
        return sum(map(len, self.alike))


def by_cause(summaries: Mapping[str, Summary]) -> list[Cause]:
    """`summaries` are by folder. Failures come first, the commonest cause leading."""
    groups: dict[tuple[bool, str | None], dict[str, list[Case]]] = {}
    for folder, summary in summaries.items():
        if summary["status"] != Status.OK:
            failed, reason = summary["status"] == Status.FAILED, summary.get("reason") or ""
            case = Case(
                summary["name"], folder, reason, failed and bool(summary.get("out_of_date"))
            )
            alike = groups.setdefault((failed, summary.get("fault")), {})
            alike.setdefault(_pattern(case), []).append(case)
    causes = {
        (failed, fault): Cause(
            CAUSES.get(fault or "", "Failed") if failed else "Not yet remade, and out of date",
            fault,
            sorted(alike.values(), key=len, reverse=True),
        )
        for (failed, fault), alike in groups.items()
    }
    return [causes[key] for key in sorted(causes, key=lambda key: (not key[0], -causes[key].count))]


def _pattern(case: Case) -> str:
    # A name may hold spaces, or be a common word, so it is taken out only as a file's.
    return _PARTICULAR.sub("*", case.reason.replace(f"{case.name}.", "name."))
