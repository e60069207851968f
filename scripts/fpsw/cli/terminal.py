"""What a run shows: one progress bar, or in a log file a line for each quarter, and its summary."""

import os
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

from fpsw.cli import snakemake_log
from fpsw.cli.screen import say
from fpsw.cli.summary import subjects, worded
from fpsw.workflow.outcome import Outcome
from fpsw.workflow.tasks import Task

SECONDS_BETWEEN_LINES = 30.0
SECONDS_BETWEEN_LOOKS = 3.0  # at a cluster's shared disk
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Terminal:
    """Counts estimated seconds, as some stages take a hundred times as long as others."""

    say = staticmethod(say)

    def __init__(self) -> None:
        self._done = self._total = 0.0
        self._quarters, self._last_line = 0, time.monotonic()
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._bar: Any = None
        snakemake_log.drop_remark_on_keeping()

    def start(self, by_subject: Mapping[str, Sequence[Task]], elsewhere: bool) -> None:
        if not snakemake_log.is_in_use():  # Snakemake shows its own
            return
        tasks = [task for own in by_subject.values() for task in own]
        self._total = sum(task.seconds for task in tasks)
        reduces = any(task.step.stage.output for task in tasks)
        title = f"{'Reducing' if reduces else 'Updating the files of'} {subjects(by_subject)}"
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                desc=title,
                total=self._total,
                bar_format=_BAR,
                dynamic_ncols=os.get_terminal_size(sys.stderr.fileno()).columns > 0,
                miniters=0,
                smoothing=0,
                leave=False,
            )
        else:
            say(f"fpsw: {title}.")
        if elsewhere:
            waiting = [list(own) for own in by_subject.values()]
            threading.Thread(target=self._follow_receipts, args=(waiting,), daemon=True).start()

    def advance(self, seconds: float) -> None:
        with self._lock:
            self._done = min(self._done + seconds, self._total)
            quarters, now = int(4 * self._done / (self._total or 1)), time.monotonic()
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif self._quarters < quarters < 4 and now - self._last_line > SECONDS_BETWEEN_LINES:
                self._quarters, self._last_line = quarters, now
                say(f"fpsw: {self._done / self._total:.0%} done.")

    def end(self, result: Outcome, with_results: bool) -> None:
        self._ended.set()
        with self._lock:
            if self._bar is not None:
                self._bar.close()
        say(worded(result, with_results))

    def _follow_receipts(self, waiting: list[list[Task]]) -> None:
        """Of tasks that other machines carry out, each subject's in turn."""
        while not self._ended.wait(SECONDS_BETWEEN_LOOKS):
            seconds = 0.0  # even so, the bar's clock goes on while jobs are queued
            for tasks in waiting:
                while tasks and os.path.exists(tasks[0].step.receipt):
                    seconds += tasks.pop(0).seconds
            self.advance(seconds)
