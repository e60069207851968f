"""What a run says at its end."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fpsw.cautions import kind_of, severity
from fpsw.cli.lines import line_rows, redshift_rows
from fpsw.cli.screen import Section, fitted
from fpsw.grouping import by_kind, counted, listed
from fpsw.products.summary import Status, Summary
from fpsw.workflow.faults import Cause, Fault
from fpsw.workflow.tasks import TARGET_PREFIX

_IN_FULL = "more: `fpsw status --all` lists them"


@dataclass
class Outcome:
    failures: dict[str, Fault] = field(default_factory=dict)  # that the user has not excluded
    summaries: Mapping[str, Summary] = field(default_factory=dict)  # by subject
    reduced: Collection[str] = ()  # whose numbers this run set out to make
    orphans: Sequence[str] = ()
    notes: Sequence[str] = ()
    page: Path | None = None
    unwritten: Fault | None = None  # why the marks and the page could not be written

    @property
    def is_bad(self) -> bool:
        return bool(self.failures or self.unwritten)

    @property
    def kept(self) -> list[str]:
        """Though out of date."""
        return [name for name, summary in self.summaries.items() if summary.get("out_of_date")]

    def __str__(self) -> str:
        return self.worded()

    def worded(self, with_results: bool = True) -> str:
        lines, warnings = line_rows(self.summaries), list(warnings_of(self.summaries))
        results = [
            Section("Lines:", lines or ["None was found."] * bool(self._ok), "more, on the page"),
            Section("Joint redshifts:", redshift_rows(self.summaries), "more, on the page"),
            Section("Warnings:", by_kind(warnings, self.summaries, severity), _IN_FULL),
            Section("Notes:", self.notes, _IN_FULL),
        ]
        failed = Section(f"{len(self.failures):,} failed:", by_cause(self.failures), _IN_FULL)
        return fitted(self._head(), [*results * with_results, failed], list(self._foot()))

    @property
    def _ok(self) -> list[str]:
        return [name for name, own in self.summaries.items() if own.get("status") == Status.OK]

    def _head(self) -> str:
        made = [name for name in self._ok if name in self.reduced]
        current = [name for name in self._ok if name not in self.reduced]
        said = [f"Reduced {subjects(made)}."] * bool(made)
        said += [f"Up to date: {subjects(current)}."] * bool(current)
        return f"fpsw: {' '.join(said) or 'No result is up to date.'}"

    def _foot(self) -> Iterator[str]:
        if self.kept:
            yield f"Kept, but marked as out of date: {listed(self.kept)}."
        if self.orphans:
            yield (
                f"Marked as orphaned, as the campaign has them no more: {listed(self.orphans)}. "
                "`fpsw clean` removes them."
            )
        if self.unwritten:
            yield f"fpsw: no report was written. {self.unwritten.reason}"
        elif self.page:
            yield f"fpsw: the report is {self.page}"


def subjects(names: Collection[str]) -> str:
    """As "2 observations and 1 target"."""
    targets = sum(name.startswith(TARGET_PREFIX) for name in names)
    counts = {"observation": len(names) - targets, "target": targets}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def by_cause(failures: Mapping[str, Fault]) -> list[str]:
    """The commonest kind of each cause comes first, so that no cause is left off the screen."""
    rows = []
    for cause in Cause:
        own = ((name, fault.reason) for name, fault in failures.items() if fault.cause is cause)
        rows += [(rank, f"[{cause}] {row}") for rank, row in enumerate(by_kind(own, failures))]
    return [row for _, row in sorted(rows, key=lambda ranked: ranked[0])]


def warnings_of(summaries: Mapping[str, Summary]) -> Iterator[tuple[str, str]]:
    """Of current results, targets first."""
    for subject in sorted(summaries, key=lambda name: not name.startswith(TARGET_PREFIX)):
        if summaries[subject].get("status") == Status.OK:
            own, members = (summaries[subject].get(key, []) for key in ("warnings", "members"))
            if len(members) == 1:  # it repeats what that one has said
                said = set(map(kind_of, summaries.get(members[0], {}).get("warnings", [])))
                own = [text for text in own if kind_of(text) not in said]
            # A stack points to its members' warnings, which are listed here themselves.
            yield from ((subject, text) for text in own if "warnings of" not in text)
