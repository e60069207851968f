"""What the first process leaves for each cluster job."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fpsw.workflow import paths, saved
from fpsw.workflow.tasks import Task


@dataclass(frozen=True)
class Orders:
    tasks: tuple[Task, ...]
    attempts: int  # that Snakemake will give the job


def job_of_pack(pack: str) -> str:
    """Any other job is named as its subject, which never starts with a dot."""
    return f".pack-{pack}"


def leave_orders(job: str, tasks: Sequence[Task], attempts: int) -> None:
    saved.save(Orders(tuple(tasks), attempts), _file(job))


@cache
def orders_for(job: str) -> Orders:
    orders = saved.load(Orders, _file(job))
    if orders is None:
        sys.exit(f"fpsw: {_file(job)} is gone: the run that sent this job has ended.")
    return orders


def _file(job: str) -> Path:
    return paths.RUN / "orders" / f"{job}.json"
