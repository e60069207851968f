"""The start and the end of a run: mark the results, write the campaign's page, say how it went."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from fpsw.products import pages
from fpsw.products.summary import Summary, new_summary
from fpsw.stages.table import EXPORT
from fpsw.workflow import marks, paths, records, sbatch
from fpsw.workflow.faults import Cause, Fault, diagnosed, surroundings
from fpsw.workflow.records import Held
from fpsw.workflow.schedule import PAGE, Schedule
from fpsw.workflow.tasks import TARGET_PREFIX, Receipt, receipt_of

MAX_LISTED = 10
INTERRUPTED = Fault(Cause.STOPPED, "The run was stopped before this was finished. Run again.")


@dataclass
class Outcome:
    failures: dict[str, Fault] = field(default_factory=dict)  # that the user has not excluded
    kept: list[str] = field(default_factory=list)  # out of date
    orphans: Sequence[str] = ()
    unwritten: Fault | None = None  # why the marks and the page could not be written

    @property
    def is_bad(self) -> bool:
        return bool(self.failures or self.unwritten)

    def __str__(self) -> str:
        by_reason = defaultdict(list)
        for subject, fault in self.failures.items():
            by_reason[fault.reason].append(subject)
        lines = [f"\nfpsw: {len(self.failures)} failed:"] if self.failures else []
        lines += [f"  {_listed(own)}: {why}" for why, own in list(by_reason.items())[:MAX_LISTED]]
        lines += ["  ... and more, on the page"] * (len(by_reason) > MAX_LISTED)
        if self.kept:
            lines.append(f"fpsw: kept, but marked as out of date: {_listed(self.kept)}")
        if self.orphans:
            lines.append(
                f"fpsw: marked as orphaned, as the campaign has them no more: "
                f"{_listed(self.orphans)}. "
                "`fpsw clean` removes them."
            )
        if self.unwritten:
            return "\n".join([*lines, f"fpsw: no report was written. {self.unwritten.reason}"])
        page = paths.RESULTS / paths.PAGE
        return "\n".join(lines + [f"fpsw: the report is {page.resolve()}"] * page.exists())


def begin(schedule: Schedule) -> None:
    """Before any task, so that no way of ending the run leaves an old number passing for new."""
    records.forget(paths.RESULTS, PAGE)
    for subject in (*schedule.outdated, *schedule.faults):
        marks.flag(paths.RESULTS / subject)
    for subject in schedule.orphans:
        marks.mark_orphan(paths.RESULTS / subject)
    for subject, change in schedule.outdated.items():
        marks.mark_outdated(paths.RESULTS / subject, _blank(schedule, subject)["name"], change)
    for subject, fault in schedule.faults.items():
        marks.mark_failed(paths.RESULTS / subject, _blank(schedule, subject), fault)
    if (paths.RESULTS / paths.PAGE).exists():
        write_page(schedule)


def conclude(schedule: Schedule, crash: Fault | None = None) -> Outcome:
    """`crash` stands for every task that has no receipt. Without it, those were not asked for."""
    faults = dict(schedule.faults)
    receipts = {step: receipt_of(step) for step in schedule.tasks}
    for step, receipt in receipts.items():
        if fault := (receipt or Receipt(crash)).fault:
            faults.setdefault(step.subject, fault)
    outcome = Outcome(orphans=schedule.orphans)
    for subject, fault in faults.items():
        plan = schedule.plans.observations.get(subject)
        if not (plan.settings.exclude if plan else _follows_members(schedule, subject, faults)):
            outcome.failures[subject] = fault
    try:
        for subject, fault in faults.items():
            marks.mark_failed(paths.RESULTS / subject, _blank(schedule, subject), fault)
        summaries = write_page(schedule)
        outcome.kept = [name for name, summary in summaries.items() if summary.get("out_of_date")]
        if all(receipts.values()):
            records.note(paths.RESULTS, PAGE, Held(schedule.page, (paths.PAGE, paths.TABLE)))
    except OSError as error:
        outcome.unwritten = diagnosed(error)
    return outcome


def why_crashed(on_cluster: bool) -> Fault:
    if refusal := sbatch.refusal():
        cure = "Check the partition, account and limits, as set by `--default-resources`"
        return surroundings(Cause.SCHEDULER, f"SLURM refused the job: {refusal.rstrip('.')}.", cure)
    if on_cluster:
        what = "Its job, or one that it needs, was cancelled or failed before it got this far."
        return surroundings(Cause.SCHEDULER, what, "See the logs in .snakemake/slurm_logs/")
    return INTERRUPTED


def _follows_members(schedule: Schedule, subject: str, faults: dict[str, Fault]) -> bool:
    """A stack that only lacks its members is no further failure."""
    members = schedule.plans.targets[subject.removeprefix(TARGET_PREFIX)].members
    return all(plan.name in faults for plan in members)


def _blank(schedule: Schedule, subject: str) -> Summary:
    if plan := schedule.plans.observations.get(subject):
        facts = {"settings": plan.settings.dump(EXPORT.settings)}
        facts["observation"] = {"obsnum": plan.settings.obsnum, "source": plan.target}
        return new_summary(subject, facts) | {"target": plan.target}
    return new_summary(schedule.plans.targets[subject.removeprefix(TARGET_PREFIX)].name, {})


def write_page(schedule: Schedule) -> dict[str, Summary]:
    read = {subject: marks.read_summary(paths.RESULTS / subject) for subject in schedule.subjects}
    summaries = {subject: summary for subject, summary in read.items() if summary}
    observations = [summaries[name] for name in schedule.plans.observations if name in summaries]
    targets = {
        subject.removeprefix(TARGET_PREFIX): summary
        for subject, summary in summaries.items()
        if subject.startswith(TARGET_PREFIX)
    }
    page, table = paths.RESULTS / paths.PAGE, paths.RESULTS / paths.TABLE
    pages.write_campaign(observations, targets, schedule.orphans, page, table)
    return summaries


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
