"""`fpsw status`: how each result stands against what the campaign now asks for."""

from dataclasses import dataclass, field
from pathlib import Path

from fpsw.cli.screen import Section, fitted
from fpsw.cli.summary import by_cause, grades_of, subjects, warnings_of
from fpsw.errors import Cause
from fpsw.grouping import Remark, by_kind, one_by_one
from fpsw.phrases import counted, listed
from fpsw.results.summary import SUMMARY, Status, Summary
from fpsw.stages.table import final_store
from fpsw.workflow import marks, paths, records
from fpsw.workflow.faults import Fault
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from fpsw.workflow.tasks import Task

_MORE = "more: --all lists them"
# Planning would find these again, or they say nothing of the observation.
_PASSING = (Cause.SETTINGS, Cause.MEMBERS, Cause.STOPPED)


@dataclass
class Tally:
    done: dict[str, Summary] = field(default_factory=dict)
    out_of_date: dict[str, str] = field(default_factory=dict)  # and why
    unmade: list[str] = field(default_factory=list)
    failed: dict[str, Fault] = field(default_factory=dict)


def status(whole: bool) -> str:
    """The working directory is the campaign."""
    schedule = Schedule(plan_campaign({}))
    now = tally(schedule)
    stale = [Remark(name, change, change) for name, change in now.out_of_date.items()]
    warnings = list(warnings_of(now.done))
    failures = [fault.about(f"[{fault.cause}] {name}") for name, fault in now.failed.items()]

    def section(title: str, names: list[str], rows: list[str] | None = None) -> Section:
        if rows is None:
            rows = names if whole or not names else [listed(names)]
        return Section(f"{title}: {subjects(names)}", rows, _MORE)

    sections = [
        section("Done", list(now.done)),
        grades_of(now.done, _MORE, whole),
        section("Out of date", list(now.out_of_date), (one_by_one if whole else by_kind)(stale)),
        section("Not yet made", now.unmade),
        section(
            "Failed", list(now.failed), one_by_one(failures) if whole else by_cause(now.failed)
        ),
        section("Orphaned", schedule.orphans),
        Section("Warnings:", one_by_one(warnings) if whole else [], _MORE),
        Section("Notes:", schedule.plans.note_messages, _MORE),
    ]
    foot = []
    if warned := {remark.subject for remark in warnings if not whole}:
        foot.append(f"{counted(len(warned), 'result')} with warnings: --all lists them.")
    if paths.is_locked(Path()):
        foot.append("A run is at work, or was killed: `fpsw run --unlock` clears its lock.")
    elif now.out_of_date or now.unmade or (schedule.has_work and not now.failed):
        foot.append("`fpsw run` brings the results and the page up to date.")
    return fitted(f"{Path.cwd()}: {subjects(schedule.subjects)}", sections, foot, whole)


def tally(schedule: Schedule) -> Tally:
    now = Tally()
    for subject in schedule.subjects:  # observations come before their targets
        summary = marks.read_summary(paths.RESULTS / subject) or Summary(name=subject)
        if fault := _fault(schedule, subject, summary, now):
            now.failed[subject] = fault
        elif subject not in schedule.by_subject or _lacks_only_failed(schedule, subject, now):
            now.done[subject] = summary
        elif final_store(paths.RESULTS / subject):
            now.out_of_date[subject] = f"{schedule.why_remade(subject)}."
        else:
            now.unmade.append(subject)
    return now


def _fault(schedule: Schedule, subject: str, summary: Summary, now: Tally) -> Fault | None:
    tasks = schedule.by_subject.get(subject, [])
    if foreseen := schedule.faults.get(subject) or next((t.fault for t in tasks if t.fault), None):
        return foreseen
    if summary.status != Status.FAILED or summary.fault not in list(Cause):
        return None
    fault = Fault(Cause(summary.fault or ""), str(summary.reason), summary.fault_kind or "")
    if (target := schedule.plans.targets.get(subject)) and target.has_only(now.failed):
        return fault
    if fault.cause in _PASSING or all(task.step.is_last for task in tasks):
        return None
    since = (paths.RESULTS / subject / SUMMARY).stat().st_mtime
    files = [paths.CONFIG, *(paths.OBSERVATIONS / f"{subject}.{end}" for end in ("yaml", "yml"))]
    if any(file.is_file() and file.stat().st_mtime > since for file in files):
        edited = f"{fault.reason} Its settings were edited since: run again."
        return Fault(fault.cause, edited, f"{fault.kind}, edited")
    return fault


def _lacks_only_failed(schedule: Schedule, subject: str, now: Tally) -> bool:
    """Every run tries a stack's failed members again, but the stack is as good as it can be."""
    tasks = [own for own in schedule.by_subject.get(subject, ()) if own.step.stage.gathers]

    def is_as_it_was(task: Task) -> bool:
        if not (held := records.held(task.step.folder, task.step.stage)):
            return False
        old, new = held.record, task.record
        # What it takes from the target's own stack follows from that one's members.
        members = [own for own in task.inputs if own.subject != subject]
        usable = [own.name_in(task.step) for own in members if own.subject not in now.failed]
        alike = (old.code, old.settings) == (new.code, new.settings)
        had = {name: key for name, key in old.inputs.items() if "/" in name}
        return alike and had == {name: new.inputs[name] for name in usable}

    lacks = any(own.subject in now.failed for task in tasks for own in task.inputs)
    return lacks and marks.is_ok(paths.RESULTS / subject) and all(map(is_as_it_was, tasks))
