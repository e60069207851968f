"""Run one job: keep its log, hold its threads, and decide what a fault means."""

import importlib
import time
import traceback
import warnings
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from fpsw.errors import FpswError
from fpsw.products import pages
from fpsw.products.summary import new_summary, write_json
from fpsw.workflow.failure import leave_placeholder, reason_at
from fpsw.workflow.jobs import JOBS, Job

# Imported only by the jobs that need them.
_SLOW_IMPORTS = {
    "plots": ["fpsw.products.plots.observation"],
    "export": ["fpsw.products.ecsv", "fpsw.products.sdfits"],
}


def preload(stages: list[str]) -> None:
    for stage in stages:
        for module in _SLOW_IMPORTS[stage]:
            importlib.import_module(module)


def run_job(task: dict[str, Any]) -> None:
    """Raises only for what a retry might cure. Any other fault fails this observation alone."""
    job, started = Job(task), time.perf_counter()
    with (
        open(task["log"], "w", encoding="utf-8", errors="backslashreplace") as log,
        redirect_stderr(log),
        warnings.catch_warnings(action="default"),
        _thread_pools().limit(limits=task["threads"]),
    ):
        print(f"{task['stage']} of {task.get('name', 'all')}: {task.get('settings', '')}", file=log)
        stores = [Path(path) for path in task["inputs"].values() if isinstance(path, str)]
        reason = next(filter(None, map(reason_at, stores)), None)
        try:
            if reason is None:
                JOBS[task["stage"]](job)
        except FpswError as error:
            reason = str(error)
        except Exception as error:
            traceback.print_exc()
            if isinstance(error, OSError | MemoryError) or task["stage"] == "campaign":
                raise
            reason = (
                f"{task['name']}: fpsw could not handle these data ({error!r}). Check the input, "
                f"and please report the fault with {task['log']}."
            )
        if reason:
            _fail(job, reason)
        print(
            f"failed: {reason}" if reason else f"done in {time.perf_counter() - started:.2f} s",
            file=log,
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _fail(job: Job, reason: str) -> None:
    outputs = job.task["outputs"]
    for key in outputs.keys() - {"summary", "page"}:
        leave_placeholder(job.output(key), reason)
    if "summary" in outputs:
        facts = {"settings": job.task.get("settings", {})}
        facts["observation"] = {"obsnum": job.task.get("obsnum"), "source": job.task.get("target")}
        summary = new_summary(job.task["name"], facts, reason)
        write_json(summary, job.output("summary"))
        write_page = (
            pages.write_target_page
            if job.task["stage"] == "target"
            else pages.write_observation_page
        )
        write_page(summary, job.output("page"))
