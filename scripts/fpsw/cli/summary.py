"""What a run says at its end."""

from collections.abc import Collection, Iterator, Mapping

from fpsw.cli.lines import line_rows, redshift_rows
from fpsw.cli.screen import Section, fitted
from fpsw.errors import Cause
from fpsw.findings.grading import Grade
from fpsw.grouping import Remark, by_kind, one_by_one
from fpsw.phrases import counted, listed
from fpsw.results.summary import Status, Summary
from fpsw.workflow import paths
from fpsw.workflow.faults import Fault
from fpsw.workflow.outcome import Outcome
from fpsw.workflow.tasks import TARGET_PREFIX

_IN_FULL = "more: `fpsw status --all` lists them"


def worded(result: Outcome, with_results: bool = True) -> str:
    summaries, failures = result.summaries, result.failures
    ok = [name for name, own in summaries.items() if own.status == Status.OK]
    lines, warnings = line_rows(summaries), warnings_of(summaries)
    results = [
        Section("Lines:", lines or ["None was found."] * bool(ok), "more, on the page"),
        Section("Joint redshifts:", redshift_rows(summaries), "more, on the page"),
        grades_of(summaries, _IN_FULL),
        Section("Warnings:", by_kind(warnings), _IN_FULL),
        Section("Notes:", result.notes, _IN_FULL),
    ]
    failed = Section(f"{len(failures):,} failed:", by_cause(failures), _IN_FULL)
    return fitted(_head(result, ok), [*results * with_results, failed], list(_foot(result)))


def _head(result: Outcome, ok: list[str]) -> str:
    made = [name for name in ok if name in result.reduced]
    current = [name for name in ok if name not in result.reduced]
    said = [f"Reduced {subjects(made)}."] * bool(made)
    said += [f"Up to date: {subjects(current)}."] * bool(current)
    return f"fpsw: {' '.join(said) or 'No result is up to date.'}"


def _foot(result: Outcome) -> Iterator[str]:
    if result.kept:
        yield f"Kept, but marked as out of date: {listed(result.kept)}."
    if result.orphans:
        yield (
            f"Marked as orphaned, as the campaign has them no more: {listed(result.orphans)}. "
            "`fpsw clean` removes them."
        )
    if result.unwritten:
        yield f"fpsw: no report was written. {result.unwritten.reason}"
    else:
        yield f"fpsw: the report is {(paths.RESULTS / paths.PAGE).resolve()}"


def subjects(names: Collection[str]) -> str:
    """As "2 observations and 1 target"."""
    targets = sum(name.startswith(TARGET_PREFIX) for name in names)
    counts = {"observation": len(names) - targets, "target": targets}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def by_cause(failures: Mapping[str, Fault]) -> list[str]:
    """The commonest kind of each cause comes first, so that no cause is left off the screen."""
    rows = []
    for cause in Cause:
        own = (fault.about(name) for name, fault in failures.items() if fault.cause is cause)
        rows += [(rank, f"[{cause}] {row}") for rank, row in enumerate(by_kind(own))]
    return [row for _, row in sorted(rows, key=lambda ranked: ranked[0])]


def grades_of(summaries: Mapping[str, Summary], more: str, whole: bool = False) -> Section:
    """Of the current results that are not good, the worst first."""
    remarks = []
    for subject, own in sorted(summaries.items(), key=lambda item: item[1].grade.rank):
        if own.is_current and own.grade != Grade.GOOD:
            why = f"{own.grade}, for {', '.join(own.grade_reasons)}."
            remarks.append(Remark(subject, why, why, own.grade.rank))
    return Section("Not graded good:", (one_by_one if whole else by_kind)(remarks), more)


def warnings_of(summaries: Mapping[str, Summary]) -> Iterator[Remark]:
    """Of current results, targets first. What a target repeats of its observations is left out."""
    for subject in sorted(summaries, key=lambda name: not name.startswith(TARGET_PREFIX)):
        summary = summaries[subject]
        if summary.status == Status.OK:
            lone = summaries.get(summary.members[0]) if len(summary.members) == 1 else None
            said = {finding.code for finding in lone.header.findings} if lone else set()
            target = summaries.get(f"{TARGET_PREFIX}{summary.target_folder}")
            against = [f for f in summary.stack_findings if target and f not in target.findings]
            for finding in (*against, *summary.header.findings):
                if not (finding.place.observations or finding.code in said):
                    yield Remark.of(subject, finding)
