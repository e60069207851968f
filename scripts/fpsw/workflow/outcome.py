"""The start and the end of a run: mark the results, write the campaign's page, say how it went."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from fpsw.errors import Cause
from fpsw.facts.observation import Observation
from fpsw.findings.record import Finding
from fpsw.products import line_table, pages
from fpsw.products.assets import LIBRARY
from fpsw.results.against_stack import against_stack
from fpsw.results.header import Header
from fpsw.results.summary import Summary
from fpsw.stages.table import EXPORT
from fpsw.workflow import freeing, marks, paths, records, slurm
from fpsw.workflow.dispatch import leave_receipt, perform
from fpsw.workflow.faults import Fault, diagnosed, surroundings
from fpsw.workflow.records import Held
from fpsw.workflow.schedule import PAGE, Schedule
from fpsw.workflow.tasks import TARGET_PREFIX, Receipt, Task, receipt_of

CAMPAIGN_FILES = (paths.PAGE, paths.TABLE, *line_table.FILES)
INTERRUPTED = Fault(Cause.STOPPED, "The run was stopped before this was finished. Run again.")


@dataclass
class Outcome:
    failures: dict[str, Fault] = field(default_factory=dict)  # that the user has not excluded
    excused: list[str] = field(default_factory=list)  # failed, but excluded
    summaries: Mapping[str, Summary] = field(default_factory=dict)  # by subject
    reduced: Collection[str] = ()  # whose numbers this run set out to make
    orphans: Sequence[str] = ()
    notes: Sequence[str] = ()
    unwritten: Fault | None = None  # why the marks and the page could not be written

    @property
    def is_bad(self) -> bool:
        return bool(self.failures or self.unwritten)

    @property
    def kept(self) -> list[str]:
        """Though out of date."""
        return [name for name, summary in self.summaries.items() if summary.out_of_date]


def begin(schedule: Schedule) -> None:
    """Before any task, so that no way of ending the run leaves an old number passing for new."""
    records.forget(paths.RESULTS, PAGE)
    for subject in (*schedule.outdated, *schedule.faults):
        marks.flag(paths.RESULTS / subject)
    for subject in schedule.orphans:
        marks.mark_orphan(paths.RESULTS / subject)
    for subject, change in schedule.outdated.items():
        marks.mark_outdated(paths.RESULTS / subject, _blank(schedule, subject), change)
    for subject, fault in schedule.faults.items():
        marks.mark_failed(paths.RESULTS / subject, _blank(schedule, subject), fault)
    for step in schedule.remade:
        if step.stage.intermediate:  # Snakemake deletes it as its job starts, which may fail
            records.note_as_cleaned(step.folder, step.stage)
    if (paths.RESULTS / paths.PAGE).exists():
        write_page(schedule)


def stack_the_rest(schedule: Schedule) -> None:
    """Make the stacks that have waited for a failed observation, without it."""
    receipts = {step: receipt_of(step) for step in schedule.tasks}
    faults = {step.subject: own.fault for step, own in receipts.items() if own and own.fault}
    if any(fault.cause is Cause.STOPPED for fault in faults.values()):
        return
    for step, receipt in receipts.items():
        if not receipt and step.subject in faults:
            leave_receipt(step, faults[step.subject])
    for subject, tasks in schedule.by_subject.items():
        members = [step for task in tasks for step in task.after if step.subject != subject]
        is_held_up = any(step.subject in faults for step in members)
        if is_held_up and all(map(receipt_of, members)):
            for task in (own for own in tasks if not receipts[own.step]):
                perform(task)


def conclude(schedule: Schedule, crash: Fault | None = None) -> Outcome:
    """`crash` stands for every task that has no receipt. Without it, those were not asked for."""
    plans, faults = schedule.plans, dict(schedule.faults)
    receipts = {step: receipt_of(step) for step in schedule.tasks}
    for step, receipt in receipts.items():
        if fault := (receipt or Receipt(crash)).fault:
            faults.setdefault(step.subject, fault)
    outcome = _outcome(schedule)
    for subject, fault in faults.items():
        plan = plans.observations.get(subject)
        if plan and plan.settings.exclude:
            outcome.excused.append(subject)
        # A stack that only lacks its members is no further failure.
        elif plan or not plans.targets[subject].has_only(faults):
            outcome.failures[subject] = fault
    try:
        for subject, fault in faults.items():
            marks.mark_failed(paths.RESULTS / subject, _blank(schedule, subject), fault)
        outcome.summaries = write_page(schedule)
        if all(receipts.values()):
            copied = (LIBRARY,) * (paths.RESULTS / LIBRARY).exists()
            records.note(paths.RESULTS, PAGE, Held(schedule.page, CAMPAIGN_FILES + copied))
    except OSError as error:
        outcome.unwritten = diagnosed(error)
    return outcome


def finished(schedule: Schedule, in_this_run: bool) -> list[str]:
    """The observations that have no task left. Only these are freed: another's raw data may be out
    of reach. `in_this_run`, the tasks that have succeeded count as done."""

    def is_done(task: Task) -> bool:
        return in_this_run and receipt_of(task.step) == Receipt()

    names = (name for name in schedule.plans.observations if name not in schedule.faults)
    return [name for name in names if all(map(is_done, schedule.by_subject.get(name, ())))]


def free_finished(schedule: Schedule) -> None:
    """As `keep_intermediates` asks, and as far as their last tasks have not."""
    for name in finished(schedule, in_this_run=True) if schedule.to_free else ():
        if name in schedule.to_free:
            with suppress(OSError):  # the next run tries again
                freeing.free(paths.RESULTS / name)


def as_it_stands(schedule: Schedule) -> Outcome:
    """Of a run that has nothing to do."""
    return replace(_outcome(schedule), summaries=_summaries(schedule))


def _outcome(schedule: Schedule) -> Outcome:
    reduced = {step.subject for step in schedule.tasks if step.stage.output}
    return Outcome(reduced=reduced, orphans=schedule.orphans, notes=schedule.plans.note_messages)


def why_crashed(on_cluster: bool) -> Fault:
    if refusal := slurm.refusal():
        cure = "Check the partition, account and limits, as set by `--default-resources`"
        if "No such file" in refusal or "not found" in refusal:
            cure = "Start the run where SLURM's commands are on the PATH"
        return surroundings(Cause.SCHEDULER, f"SLURM refused the job: {refusal.rstrip('.')}.", cure)
    if on_cluster:
        what = "Its job, or one that it needs, was cancelled or failed before it got this far."
        return surroundings(Cause.SCHEDULER, what, "See the logs in .snakemake/slurm_logs/")
    return INTERRUPTED


def _blank(schedule: Schedule, subject: str) -> Summary:
    if plan := schedule.plans.observations.get(subject):
        header = Header(observation=Observation(obsnum=plan.settings.obsnum, source=plan.target))
        header = header.using(plan.settings, EXPORT.settings)
        return Summary(name=subject, target=plan.target, header=header)
    return Summary(name=schedule.plans.targets[subject].name)


def _summaries(schedule: Schedule) -> dict[str, Summary]:
    read = {subject: marks.read_summary(paths.RESULTS / subject) for subject in schedule.subjects}
    return {subject: summary for subject, summary in read.items() if summary}


def _mark_members(summaries: dict[str, Summary]) -> None:
    said: dict[str, list[Finding]] = {}
    for target in (own for own in summaries.values() if own.membership):
        said |= against_stack(target)
    for subject, summary in summaries.items():
        folder = paths.RESULTS / subject
        summaries[subject] = marks.mark_against_stack(folder, summary, said.get(subject, []))


def write_page(schedule: Schedule) -> dict[str, Summary]:
    summaries = _summaries(schedule)
    _mark_members(summaries)
    observations = [summaries[name] for name in schedule.plans.observations if name in summaries]
    targets = {
        subject.removeprefix(TARGET_PREFIX): summary
        for subject, summary in summaries.items()
        if subject.startswith(TARGET_PREFIX)
    }
    page, table = paths.RESULTS / paths.PAGE, paths.RESULTS / paths.TABLE
    line_table.write_line_tables(observations, targets, paths.RESULTS)
    notes, skipped = schedule.plans.note_messages, schedule.plans.skipped
    pages.write_campaign(observations, targets, schedule.orphans, page, table, notes, skipped)
    return summaries
