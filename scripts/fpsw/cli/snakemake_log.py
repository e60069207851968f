"""A Snakemake logger plugin that keeps a run's chatter off the terminal. Its log file has all."""

import logging
import re
import sys

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from fpsw.cli.screen import say

NAME = "fpsw"
MAX_LINES = 6  # once jobs are at work, as a thousand of them may fail alike
_OF_JOBS = (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR)  # the summary tells these by their cause
_OF_A_FAILURE = re.compile("JobFailed|Exiting because a job|At least one job|Restored")
_EXPECTED = re.compile("of rule plot were not present")  # `plot_diagnostics` begins that folder


def register() -> None:
    """By hand, as Snakemake finds no plugin inside another package."""
    registry = LoggerPluginRegistry()
    registry.register_plugin(registry.module_prefix + NAME, sys.modules[__name__])


def drop_remark_on_keeping() -> None:
    """In any output. fpsw's profile sets that option, and no failed job leaves part of a result."""
    from snakemake.logging import logger

    logger.addFilter(lambda record: not str(record.msg).startswith("--keep-incomplete mode"))


def is_in_use() -> bool:
    return bool(LoggerPluginRegistry().is_installed(NAME))


class LogHandler(LogHandlerBase):
    """Shows all until a run starts, so `--list`, `--report` and the like lose nothing."""

    writes_to_stream = True
    writes_to_file = False
    has_filter = False
    has_formatter = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        self._started = self._at_work = False
        self._shown: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        """Sees the events that `--quiet` is about to drop."""
        event = getattr(record, "event", None)
        self._started |= event == LogEvent.WORKFLOW_STARTED
        self._at_work |= self._started and event == LogEvent.RUN_INFO
        return bool(super().filter(record))

    def emit(self, record: logging.LogRecord) -> None:
        is_trouble = record.levelno >= logging.WARNING
        if not self._at_work:
            text = str(record.msg)
            is_answer = text.startswith("Nothing to be done") if self._started else True
            if is_trouble or (is_answer and not text.startswith("Assuming unrestricted")):
                say(self.format(record))
        elif is_trouble and getattr(record, "event", None) not in _OF_JOBS:
            text = self.format(record)
            is_known = _OF_A_FAILURE.search(text) or _EXPECTED.search(text)
            for line in () if is_known else text.splitlines():
                self._show(line)

    def _show(self, line: str) -> None:
        if line.strip() and line not in self._shown and len(self._shown) <= MAX_LINES:
            self._shown.append(line)
            say(line if len(self._shown) <= MAX_LINES else "... and more, in .snakemake/log/")
