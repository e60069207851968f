"""What a run shows while it is at work, and at its end."""

from collections.abc import Mapping, Sequence

from fpsw.cli import snakemake_log
from fpsw.cli.progress import Progress, say
from fpsw.cli.summary import worded
from fpsw.workflow.outcome import Outcome
from fpsw.workflow.tasks import Task


class Terminal:
    def __init__(self) -> None:
        self._progress: Progress | None = None

    def start(self, by_subject: Mapping[str, Sequence[Task]], elsewhere: bool) -> None:
        if snakemake_log.is_in_use():  # or else Snakemake shows its own
            self._progress = Progress(by_subject)
            if elsewhere:
                self._progress.follow_receipts()

    def advance(self, task: Task) -> None:
        if self._progress:
            self._progress.advance(task)

    def say(self, text: str) -> None:
        say(text)

    def end(self, result: Outcome, with_results: bool) -> None:
        if self._progress:
            self._progress.close()
        say(worded(result, with_results))
