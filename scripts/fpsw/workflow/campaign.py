"""What the rules call: for their inputs and resources, and to do their work.

The first process plans the campaign, and writes a recipe for each job that Snakemake considers. A
cluster job parses the Snakefile again, and reads just its recipes: no YAML, and no archive.
"""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.errors import Cause, FpswError
from fpsw.products.band_files import FURTHER_TABLES, band_files
from fpsw.stages.table import DIAGNOSTICS, INTEGRATE, PLOTS, STAGES, SWITCHED_PATH
from fpsw.workflow import marks, outcome, packs, paths, recipes, records, resources
from fpsw.workflow.command_line import CommandLine
from fpsw.workflow.dispatch import leave_receipt, perform
from fpsw.workflow.environment import restart_in_utf8
from fpsw.workflow.faults import diagnosed
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.recipes import Recipe
from fpsw.workflow.records import Record
from fpsw.workflow.run import Display, Run
from fpsw.workflow.tasks import TARGET_PREFIX, Step, Task
from fpsw.workflow.workers import Interrupted

Wildcards = Any  # Snakemake's
Inputs = Any


class JobFailed(Exception):
    """The summary at the end of the run gives its cause."""


class Campaign:
    further_tables = FURTHER_TABLES

    def __init__(self, overrides: Mapping[str, Any], workflow: Any, display: Display) -> None:
        self._asked, self._overrides, self._display = CommandLine(workflow), overrides, display
        if self._asked.is_main and any("snakemake" in word for word in sys.orig_argv[:3]):
            restart_in_utf8(workflow.rundir)
        self.resources = {"mem_mb": self._memory, "runtime": self._minutes}
        self._recipes: dict[str, Recipe] = {}
        self._times: dict[Step, int] = {}  # ns, of each one's last file

    # Inputs.

    def goals(self, wildcards: Wildcards) -> list[str]:
        run, page = self._run, [str(paths.RESULTS / paths.PAGE)]
        run.is_whole = not self._asked.leaves_jobs_out
        if self._asked.in_batches:
            return self.summaries(wildcards)
        if self._asked.deletes_all:
            folders = (paths.RESULTS / subject for subject in run.schedule.subjects)
            return page + [str(file) for own in folders for file in band_files(own)]
        unseen = (run.schedule.faults or self._packs) and not self._asked.only_describes
        return page + [str(paths.RUN / "passed")] * bool(unseen)

    def summaries(self, _: Wildcards) -> list[str]:
        if self._packs:
            return list(map(packs.receipt_of_pack, self._packs))
        return [step.output for step in self._last_steps]

    def recipe(self, stage: str) -> Callable[[Wildcards], str]:
        """A rule of the other path gets none, so Snakemake takes the one with the same output."""

        def recipe(wildcards: Wildcards) -> str:
            step = Step(_subject(wildcards), stage)
            return (
                str(self._folder / "absent") if self._is_replaced(step) else self._recipe_of(step)
            )

        return recipe

    def if_wanted(self, stage: str, *earlier: str) -> Callable[[Wildcards], list[str]]:
        """The outputs of those `earlier` stages that the subject of this one has."""

        def outputs(wildcards: Wildcards) -> list[str]:
            own = Step(_subject(wildcards), stage)
            after = () if self._is_replaced(own) else self._task(own).after
            return [step.output for step in after if step.stage_name in earlier]

        return outputs

    def members(self, stage: str) -> Callable[[Wildcards], list[str]]:
        """The stores that a target's stage gathers, of the observations that can be begun."""
        return lambda wildcards: [
            step.output for step in self._task(Step(_subject(wildcards), stage)).after
        ]

    def page_recipe(self, _: Wildcards) -> str:
        path, files = self._folder / ".page.json", outcome.CAMPAIGN_FILES
        last = max((self._dated(step) for step in self._last_steps), default=0)
        self._date([paths.RESULTS / name for name in files], last)
        recipes.write(path, (), self._run.schedule.has_work)
        return str(path)

    def pack_recipe(self, wildcards: Wildcards) -> str:
        path = self._folder / f".pack-{wildcards.pack}.json"
        if str(path) not in self._recipes and self._asked.is_main:
            tasks = self._packs[wildcards.pack].tasks
            self._recipes[str(path)] = recipes.write(path, tasks, True, self._asked.attempts)
        self._read(str(path))
        return str(path)

    def earlier_packs(self, wildcards: Wildcards) -> list[str]:
        after = self._packs[wildcards.pack].after if self._asked.is_main else ()
        return list(map(packs.receipt_of_pack, after))

    # Resources.

    def threads(self, wildcards: Wildcards, input: Inputs) -> int:
        if self._asked.on_cluster or self._asked.only_describes or not self._asked.is_main:
            return 1
        (task,) = self._read(input.recipe).tasks
        return resources.threads_for(task, self._asked.cores, self._busy_observations)

    def longest_first(self, wildcards: Wildcards) -> float:
        """A priority from 1 to 2. Begun last, a long observation would leave other cores idle."""
        if not self._asked.is_main:
            return 1
        seconds = sum(t.seconds for t in self._run.schedule.by_subject.get(_subject(wildcards), ()))
        return 1 + seconds / (1 + seconds)

    def first_if_freeing(self, wildcards: Wildcards) -> int:
        """A priority for the last steps. As a rule they wait, and all stores would pile up."""
        return 10 * (self._asked.is_main and _subject(wildcards) in self._run.schedule.to_free)

    def _memory(self, wildcards: Wildcards, input: Inputs, attempt: int) -> int:
        return resources.memory_asked(self._read(input.recipe).tasks, attempt)

    def _minutes(self, wildcards: Wildcards, input: Inputs, attempt: int) -> int:
        tasks = self._read(input.recipe).tasks
        if "pack" in dict(wildcards) or not self._asked.is_main:
            return resources.minutes_asked(tasks, attempt)
        # Snakemake adds up the whole minutes of a group's jobs, so the last asks for all.
        step = tasks[0].step
        whole = self._run.schedule.by_subject.get(step.subject, tasks)
        return resources.minutes_asked(whole, attempt, len(whole)) * (whole[-1].step == step)

    # Work.

    def call(self, function: str, wildcards: Wildcards, threads: int) -> None:
        """Have a worker call a stage's function as its recipe says, and store what it returns."""
        (stage,) = (own for own in STAGES.values() if own.function == function)
        task = self._task(Step(_subject(wildcards), stage.name))
        try:
            fault = perform(replace(task, after=()), threads)  # Snakemake has seen to those
        except Interrupted:
            leave_receipt(task.step, fault := outcome.INTERRUPTED)
        self._display.advance(task.seconds)
        if fault:
            raise JobFailed(fault.reason)

    def work_through(self, recipe: str, minutes: int) -> None:
        own = self._read(recipe)
        if (left := packs.work_through(own.tasks, minutes)) and self._asked.attempt < own.attempts:
            raise JobFailed(f"{', '.join(left[:5])} need more time or memory.")

    def require(self, table: str) -> None:
        if not Path(table).exists():
            raise FpswError(
                f"These data and settings give no {table}. See docs/reference/outputs.md."
            )

    def conclude(self) -> None:
        self._run.conclude()

    def judge(self) -> None:
        if self._run.conclude().is_bad:
            raise JobFailed("See the list below.")

    def go_on(self) -> None:
        """After a failed job. That of an observation with `exclude` does not fail the run."""
        result = self._run.finish() if "_run" in vars(self) else None
        if result and result.excused and not result.is_bad and self._asked.has_no_other_rules:
            sys.exit(0)

    @cached_property
    def _run(self) -> Run:
        """Not sooner: Snakemake reads its targets after the Snakefile, and `--lint` needs none."""
        try:
            return Run(plan_campaign(self._overrides), self._asked, self._display)
        except Exception as error:
            sys.exit(f"fpsw: {diagnosed(error).reason}")

    @cached_property
    def _folder(self) -> Path:
        """Of the recipes. A look at a campaign must not change those of a run that is at work."""
        looks_on = self._asked.is_main and self._run.looks_on
        return paths.RUN / ("previews" if looks_on else "recipes")

    @cached_property
    def _last_steps(self) -> list[Step]:
        steps = [step for step in self._run.schedule.wanted if step.is_last]
        return [step for step in steps if not self._asked.reports or marks.is_ok(step.folder)]

    @cached_property
    def _busy_observations(self) -> int:
        schedule = self._run.schedule
        return len(schedule.by_subject.keys() & schedule.plans.observations.keys())

    @cached_property
    def _packs(self) -> dict[str, packs.Pack]:
        schedule, asked = self._run.schedule, self._asked
        if asked.only_describes or not (asked.on_cluster and asked.leaves_rules_alone):
            return {}
        before = {own: marks.standing(paths.RESULTS / own) for own in schedule.by_subject}
        killed = {own for own, last in before.items() if last and last.fault == Cause.KILLED}
        return packs.packed(schedule.by_subject, schedule.plans.config.job_minutes, alone=killed)

    def _read(self, path: str) -> Recipe:
        if (path := str(path)) not in self._recipes:
            self._recipes[path] = recipes.read(Path(path))
        return self._recipes[path]

    def _task(self, step: Step) -> Task:
        return self._read(self._recipe_of(step)).tasks[0]

    def _is_replaced(self, step: Step) -> bool:
        """Whether another stage makes its output for this observation."""
        if step.stage.role is not INTEGRATE:
            return False
        if not self._asked.is_main:
            return not self._recipe_path(step).exists()
        plan = self._run.schedule.plans.observations.get(step.subject)
        return step.stage not in (plan.path if plan else SWITCHED_PATH)

    def _recipe_path(self, step: Step) -> Path:
        return self._folder / step.subject / f"{step.stage_name}.json"

    def _recipe_of(self, step: Step) -> str:
        path = self._recipe_path(step)
        if self._asked.is_main and str(path) not in self._recipes:
            schedule = self._run.schedule
            self._dated(step)
            is_due = step in schedule.remade or step.subject in schedule.faults
            try:
                self._recipes[str(path)] = recipes.write(path, [self._planned(step)], is_due)
            except OSError as error:
                sys.exit(f"fpsw: {diagnosed(error).reason}")
        return str(path)

    def _planned(self, step: Step) -> Task:
        """Its `after` are all the steps whose outputs its rule takes."""
        schedule = self._run.schedule
        if fault := schedule.faults.get(step.subject):
            return Task(step, Record(""), (), (), 0.0, resources.BASE_MEMORY_MB, fault=fault)
        if step not in schedule.wanted:
            if step.subject not in schedule.subjects:
                sys.exit(f"fpsw: this campaign has no `{step.subject}`. See observations/.")
            sys.exit(f"fpsw: the settings or data of {step.subject} give no {step.output}.")
        task, checks = schedule.wanted[step], Step(step.subject, DIAGNOSTICS.name)
        into_its_folder = (checks,) * (step.stage is PLOTS and checks in schedule.wanted)
        return replace(task, after=task.inputs + into_its_folder)

    def _dated(self, step: Step) -> int:
        if step not in self._times:
            earliest = max(map(self._dated, self._planned(step).after), default=0)
            named = () if records.is_store(step.stage) else records.files(step.folder, step.stage)
            own = [step.folder / name for name in named if "/" not in name]
            self._times[step] = self._date([Path(step.output), *own], earliest)
        return self._times[step]

    def _date(self, files: list[Path], earliest: int) -> int:
        if self._run.looks_on:
            return earliest
        return recipes.dated_within(files, earliest, time.time_ns() - paths.CLOCK_TICK_NS)


def _subject(wildcards: Wildcards) -> str:
    return str(wildcards.get("name") or TARGET_PREFIX + wildcards.target)
