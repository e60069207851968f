"""What comes before the first job of a run, and after its last.

A workflow that imports the rules as a module loses their hooks, so this needs none.
"""

import atexit
import sys
from collections.abc import Mapping, Sequence
from contextlib import chdir, suppress
from pathlib import Path
from typing import Protocol

from fpsw.products.atomic import remove, settle_swaps
from fpsw.workflow import outcome, paths, slurm
from fpsw.workflow.command_line import CommandLine
from fpsw.workflow.outcome import Outcome
from fpsw.workflow.planning import Plans
from fpsw.workflow.schedule import Schedule
from fpsw.workflow.tasks import Task
from fpsw.workflow.workers import FIRST_IMPORTS, POOL


class Display(Protocol):
    def start(self, by_subject: Mapping[str, Sequence[Task]], elsewhere: bool) -> None: ...
    def advance(self, seconds: float) -> None: ...
    def say(self, text: str) -> None: ...
    def end(self, result: Outcome, with_results: bool) -> None: ...


class Run:
    def __init__(self, plans: Plans, asked: CommandLine, display: Display) -> None:
        self._asked, self._display = asked, display
        self.is_whole = False  # whether every task was asked for
        self.looks_on = paths.is_locked(Path())  # at another run, or one that was killed
        self._folder = Path.cwd()
        self._outcome: Outcome | None = None
        if asked.executes and self.looks_on:
            sys.exit(f"fpsw: {paths.locked_message(self._folder)}")
        if asked.executes:
            _settle_swaps()
        self.schedule = Schedule(plans, asked.request(plans))
        self._is_open = asked.executes and self.schedule.has_work
        atexit.register(self._end)
        if asked.executes:
            remove(paths.RUN)
        if asked.executes and self.schedule.request.frees_early:
            outcome.free_finished(self.schedule)
        if self._is_open:
            self._begin()

    def conclude(self) -> Outcome:
        """Mark what has failed, and write the campaign's page. Once."""
        if self._outcome is None:
            has_crashed = self.is_whole or slurm.refusal()
            crash = outcome.why_crashed(self._asked.on_cluster) if has_crashed else None
            self._outcome = outcome.conclude(self.schedule, crash)
        return self._outcome

    def finish(self) -> Outcome | None:
        if self._is_open:
            self._is_open = False
            _settle_swaps()  # of a cluster's job that was killed
            outcome.stack_the_rest(self.schedule)
            self.conclude()
        return self._outcome

    def _begin(self) -> None:
        tasks = self.schedule.tasks
        if self._asked.on_cluster:
            slurm.stand_in(self._display.say)
        elif tasks and self._asked.in_threads:
            late = {step.stage.module for step in tasks if not step.stage.output}
            POOL.warm_up(*[FIRST_IMPORTS, sorted(late)][: self._asked.cores])
        with suppress(OSError):  # a disk that takes no marks will be named by the tasks
            outcome.begin(self.schedule)
        if tasks and not self._asked.quiet_about & {"progress", "all"}:
            self._display.start(self.schedule.by_subject, not self._asked.in_threads)

    def _end(self) -> None:
        """At exit, so that it follows Snakemake's own last words."""
        with chdir(self._folder):
            result = self.finish()
            POOL.close()
            if self._asked.executes and not paths.is_locked(Path()):
                outcome.free_finished(self.schedule)
            if self._asked.executes and (result or self.is_whole):
                result = result or outcome.as_it_stands(self.schedule)
                self._display.end(result, "all" not in self._asked.quiet_about)
            if not paths.is_locked(Path()):
                remove(paths.RUN)


def _settle_swaps() -> None:
    with suppress(OSError):  # the tasks will name a disk that cannot be written
        for folder in (*paths.RESULTS.glob("*/"), *paths.TARGETS.glob("*/")):
            settle_swaps(folder)
