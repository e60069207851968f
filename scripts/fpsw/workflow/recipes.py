"""What each job is to do, in a file that is its input.

Snakemake judges by times, and by metadata that users delete. Neither shows that a setting, a raw
file or fpsw's code has changed, which the records in the results do. So a recipe is dated to say
what they know: before its output if that is current, and after it if not.
"""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fpsw.workflow import saved
from fpsw.workflow.tasks import Task

TIMESTAMP = ".snakemake_timestamp"  # Snakemake dates a folder by this file, if there is one


@dataclass(frozen=True)
class Recipe:
    tasks: tuple[Task, ...] = ()  # one, but in a pack
    attempts: int = 1  # that Snakemake will give the job
    # Snakemake passes over a newer input whose content it has seen, even in a job that failed.
    due: float | None = None


def write(path: Path, tasks: Sequence[Task], is_due: bool, attempts: int = 1) -> Recipe:
    recipe = Recipe(tuple(tasks), attempts, time.time() if is_due else None)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(saved.to_text(recipe), "utf-8")
    if not is_due:
        os.utime(path, (0, 0))
    return recipe


def read(path: Path) -> Recipe:
    recipe = saved.load(Recipe, path)
    if recipe is None:
        sys.exit(f"fpsw: {path} is gone: the run that sent this job has ended.")
    return recipe


def dated_within(files: Iterable[Path], earliest: int, latest: int) -> int:
    """Move the times of those that exist into this span of ns, and give the last of them.

    A copy of a campaign has its files in any order, and Snakemake would remake half of them.
    """
    last = earliest
    for file in files:
        dated = file / TIMESTAMP if (file / TIMESTAMP).exists() else file
        if dated.exists():
            was = dated.stat().st_mtime_ns
            if (moment := min(max(was, earliest), latest)) != was:
                os.utime(dated, ns=(moment, moment))
            last = max(last, moment)
    return last
