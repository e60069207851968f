"""The Snakefile's view of a campaign.

The first process plans it all, and the rules hold a job for each task that is left. A cluster job
parses the Snakefile again, and reads just its own tasks: no YAML, and no archive.
"""

import atexit
import sys
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.cli import snakemake_log
from fpsw.cli.clean import made_in
from fpsw.cli.progress import Progress, say
from fpsw.cli.summary import Outcome
from fpsw.errors import FpswError
from fpsw.products.atomic import remove, write_text
from fpsw.stages.table import STAGES, Stage
from fpsw.workflow import marks, outcome, packs, paths, resources, sbatch
from fpsw.workflow.command_line import CommandLine, steps_behind
from fpsw.workflow.dispatch import leave_receipt, perform
from fpsw.workflow.environment import restart_in_utf8
from fpsw.workflow.faults import Cause, diagnosed
from fpsw.workflow.orders import job_of_pack, leave_orders, orders_for
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from fpsw.workflow.tasks import TARGET_PREFIX, Task
from fpsw.workflow.workers import POOL, Interrupted

Wildcards = Any  # Snakemake's
_BY_RULE = {stage.rule: stage for stage in STAGES.values()}


class NeedsMore(Exception):
    """Fails a cluster job, which Snakemake then sends again with more time and memory."""


class Failures(Exception):
    """The only way to end non-zero without hooks."""


class Campaign:
    begun = f"{paths.RUN}/begun"  # the same in every run, so that Snakemake's lock parts them
    concluded = f"{paths.RUN}/concluded"

    def __init__(self, overrides: Mapping[str, Any], workflow: Any) -> None:
        self._asked = CommandLine(workflow)
        if self._asked.is_main and any("snakemake" in word for word in sys.orig_argv[:3]):
            restart_in_utf8(workflow.rundir)
        self._outcome: Outcome | None = None
        self._progress: Progress | None = None
        self._has_begun = False
        # Every job waits for this new file. So each runs, whatever Snakemake remembers.
        self.ticket = f"{paths.RUN}/ticket-{uuid.uuid4().hex[:8]}"
        try:
            self._plans = plan_campaign(overrides) if self._asked.is_main else None
        except FpswError as error:
            sys.exit(f"fpsw: {error}")
        except Exception as error:
            sys.exit(f"fpsw: {diagnosed(error).reason}")

    # What the rules wait for.

    def goals(self, _: Wildcards) -> list[str]:
        if self._asked.only_describes:
            return [self.concluded, *self._described()]
        if self._asked.in_batches:
            return self.all_done(_)
        if self._asked.executes and not self._schedule.has_work:
            self._end_with(outcome.as_it_stands(self._schedule))  # no rule or hook will run
        return [self.concluded] * self._schedule.has_work

    def all_done(self, _: Wildcards) -> list[str]:
        if self._packs:
            return [self.ticket, *map(packs.receipt_of_pack, self._packs)]
        tasks = self._schedule.tasks
        followed = {step for task in tasks.values() for step in task.after}
        return [self.ticket, *(step.receipt for step in tasks if step not in followed)]

    def before(self, stage: Stage) -> Callable[[Wildcards], list[str]]:
        def receipts(wildcards: Wildcards) -> list[str]:
            self._asked.use_threads()
            (task,) = self._tasks(wildcards, stage)
            earlier = list(task.after)
            if self._asked.on_cluster or not self._asked.is_main:
                # One after another, so that their job asks for one core.
                own = [other.step for other in self._tasks_of(task.step.subject)]
                earlier += own[: own.index(task.step)][-1:]
            return [step.receipt for step in earlier] or [self.ticket] * self._asked.is_main

        return receipts

    def before_pack(self, wildcards: Wildcards) -> list[str]:
        self._asked.use_threads()
        if not self._asked.is_main:
            return []
        return [self.ticket, *map(packs.receipt_of_pack, self._packs[wildcards.pack].after)]

    def behind(self, pattern: str) -> Callable[[Wildcards], list[str]]:
        """What must be done for a result that is asked for by name."""

        def receipts(wildcards: Wildcards) -> list[str]:
            steps, schedule = steps_behind(pattern.format(**wildcards)), self._schedule
            if not steps:
                return [self.concluded] * schedule.has_work
            if steps[0].subject not in schedule.subjects:
                sys.exit(f"fpsw: this campaign has no `{steps[0].subject}`. See observations/.")
            waiting = [step.receipt for step in steps if step in schedule.tasks]
            return waiting + [self.ticket] * (steps[0].subject in schedule.faults)

        return receipts

    def threads(self, stage: Stage) -> Callable[[Wildcards], int]:
        def asked(wildcards: Wildcards) -> int:
            if self._asked.on_cluster or self._asked.only_describes or not self._asked.is_main:
                return 1
            (task,) = self._tasks(wildcards, stage)
            return resources.threads_for(task, self._asked.cores, self._busy_observations)

        return asked

    def memory(self, stage: Stage | None = None) -> Callable[[Wildcards, int], int]:
        return lambda wildcards, attempt: resources.memory_asked(
            self._tasks(wildcards, stage), attempt
        )

    def minutes(self, stage: Stage | None = None) -> Callable[[Wildcards, int], int]:
        def asked(wildcards: Wildcards, attempt: int) -> int:
            tasks = self._tasks(wildcards, stage)
            # Snakemake adds up the whole minutes of a job's rules, so the first asks for all.
            whole = self._tasks_of(tasks[0].step.subject) if stage else tasks
            return resources.minutes_asked(whole, attempt) * (whole[0].step == tasks[0].step)

        return asked

    # What they do.

    def begin(self) -> None:
        """Snakemake has locked the folder by now, so no other run's jobs are at work."""
        remove(paths.RUN)
        if self._asked.on_cluster:
            self._save_orders()
            sbatch.stand_in()
        elif self._schedule.tasks:
            late = {step.stage.module for step in self._schedule.tasks if not step.stage.output}
            POOL.warm_up(*[[], sorted(late)][: self._asked.cores])
        self._has_begun = True
        with suppress(OSError):  # a disk that takes no marks will be named by the tasks
            outcome.begin(self._schedule)
        for file in (self.ticket, self.begun):
            write_text(Path(file), "")
        is_wanted = not self._asked.quiet_about & {"progress", "all"}
        if is_wanted and snakemake_log.is_in_use() and self._schedule.tasks:
            self._progress = Progress(self._schedule.by_subject)
            if self._asked.on_cluster:
                self._progress.follow_receipts()

    def run(self, rule: str, wildcards: Wildcards, threads: int) -> None:
        (task,) = self._tasks(wildcards, _BY_RULE[rule])
        try:
            fault = perform(task, threads)
        except Interrupted:
            if not self._asked.is_main:
                raise
            leave_receipt(task.step, outcome.INTERRUPTED)
            return
        if self._progress:
            self._progress.advance(task)
        if fault and fault.cause is Cause.KILLED and self._will_be_retried(task.step.subject):
            raise NeedsMore(fault.reason)

    def run_pack(self, wildcards: Wildcards, minutes: int, threads: int) -> None:
        unfinished = packs.work_through(self._tasks(wildcards), minutes, threads)
        if unfinished and self._will_be_retried(job_of_pack(wildcards.pack)):
            raise NeedsMore(f"{', '.join(unfinished[:5])} need more time or memory.")
        write_text(Path(packs.receipt_of_pack(wildcards.pack)), "")

    def conclude(self) -> None:
        self._outcome = outcome.conclude(self._schedule)
        write_text(Path(self.concluded), "")
        if self._asked.without_hooks:
            self._end_with(self._outcome)
            if self._outcome.is_bad:
                raise Failures("See the list below.")

    def finish(self, crashed: bool) -> None:
        POOL.close()
        if self._has_begun:
            crash = outcome.why_crashed(self._asked.on_cluster) if crashed else None
            result = self._outcome or outcome.conclude(self._schedule, crash)
            remove(paths.RUN)
            self._end_with(result)
            if result.is_bad and not crashed:
                sys.exit(1)

    def _end_with(self, result: Outcome) -> None:
        """At exit, so that it follows Snakemake's own last words."""
        if self._progress:
            self._progress.close()
        atexit.unregister(say)
        atexit.register(say, result.worded(with_results="all" not in self._asked.quiet_about))

    @cached_property
    def _schedule(self) -> Schedule:
        """Not sooner: Snakemake reads its targets and options after the Snakefile."""
        assert self._plans
        return Schedule(self._plans, self._asked.request(self._plans))

    @cached_property
    def _busy_observations(self) -> int:
        return len(self._schedule.by_subject.keys() & self._schedule.plans.observations.keys())

    @cached_property
    def _packs(self) -> dict[str, packs.Pack]:
        minutes = self._schedule.plans.config.job_minutes
        if not (self._asked.on_cluster and self._asked.leaves_rules_alone):
            return {}
        tasks = self._schedule.by_subject
        killed = {subject for subject in tasks if marks.was_killed(paths.RESULTS / subject)}
        return packs.packed(tasks, minutes, alone=killed)

    def _tasks(self, wildcards: Wildcards, stage: Stage | None = None) -> tuple[Task, ...]:
        """Of a pack, or of one stage's job."""
        ((kind, name),) = wildcards.items()
        if stage is None:
            return (
                self._packs[name] if self._asked.is_main else orders_for(job_of_pack(name))
            ).tasks
        own = self._tasks_of(TARGET_PREFIX * (kind == "target") + name)
        return tuple(task for task in own if task.step.stage is stage)

    def _tasks_of(self, subject: str) -> Sequence[Task]:
        if self._asked.is_main:
            return self._schedule.by_subject[subject]
        return orders_for(subject).tasks

    def _save_orders(self) -> None:
        jobs = {job_of_pack(name): pack.tasks for name, pack in self._packs.items()}
        for name, tasks in (jobs or self._schedule.by_subject).items():
            leave_orders(name, tasks, self._asked.attempts)

    def _will_be_retried(self, job: str) -> bool:
        return not self._asked.is_main and self._asked.attempt < orders_for(job).attempts

    def _described(self) -> list[str]:
        """The results that `--report` shows, or that `--delete-all-output` deletes."""
        folders = [paths.RESULTS / subject for subject in self._schedule.subjects]
        if self._asked.deletes_all:
            files = [file for folder in folders for file in made_in(folder)]
            files += [
                paths.RESULTS / name for name in outcome.CAMPAIGN_FILES if name != paths.TABLE
            ]
        else:
            files = [folder / paths.PLOTS for folder in folders if marks.is_ok(folder)]
        return [str(file) for file in (*files, paths.RESULTS / paths.TABLE) if file.exists()]
