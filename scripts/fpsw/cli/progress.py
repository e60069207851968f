"""One progress bar for a run. In a log file, a line for each quarter of a long one."""

import os
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

from fpsw.cli.summary import subjects
from fpsw.workflow.tasks import Task

SECONDS_BETWEEN_LINES = 30.0
SECONDS_BETWEEN_LOOKS = 3.0  # at a cluster's shared disk
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Progress:
    """Counts estimated seconds, as some stages take a hundred times as long as others."""

    def __init__(self, by_subject: Mapping[str, Sequence[Task]]) -> None:
        self._by_subject = by_subject
        self._total = sum(task.seconds for own in by_subject.values() for task in own)
        self._done, self._quarters, self._last_line = 0.0, 0, time.monotonic()
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._bar: Any = None
        reduces = any(task.step.stage.output for own in by_subject.values() for task in own)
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

    def advance(self, task: Task) -> None:
        with self._lock:
            self._done = min(self._done + task.seconds, self._total)
            quarters, now = int(4 * self._done / self._total), time.monotonic()
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif self._quarters < quarters < 4 and now - self._last_line > SECONDS_BETWEEN_LINES:
                self._quarters, self._last_line = quarters, now
                say(f"fpsw: {self._done / self._total:.0%} done.")

    def follow_receipts(self) -> None:
        """For tasks that other machines carry out, each subject's in turn."""
        waiting = [list(own) for own in self._by_subject.values()]

        def follow() -> None:
            while not self._ended.wait(SECONDS_BETWEEN_LOOKS):
                for own in waiting:
                    while own and os.path.exists(own[0].step.receipt):
                        self.advance(own.pop(0))
                with self._lock:
                    if self._bar is not None:
                        self._bar.update(0)  # its clock goes on while jobs are queued

        threading.Thread(target=follow, daemon=True).start()

    def close(self) -> None:
        self._ended.set()
        with self._lock:
            if self._bar is not None:
                self._bar.close()


def say(text: str) -> None:
    """On stderr, above any bar."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr, flush=True)
