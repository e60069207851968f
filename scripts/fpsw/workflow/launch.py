"""Start Snakemake on a campaign, for `fpsw run`."""

import gc
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from fpsw.workflow import paths
from fpsw.workflow.environment import move_unwritable_caches
from fpsw.workflow.workers import GC_THRESHOLD, POOL

_ELSEWHERE = ("--profile", "--executor", "-e")
_SIZED = ("-c", "--cores", "-j", "--jobs", "--profile")
_NO_TASKS = {"-n", "--dry-run", "--unlock", "--report"}


def launch(campaign: Path, given: Sequence[str]) -> int:
    workflow = paths.workflow_folder()
    options: list[str] = []
    for option in given:
        options += option.split("=", 1) if option.startswith("--profile=") else [option]
        if options[-2:] in (["--profile", "slurm"], ["--profile", "profiles/slurm"]):
            own = workflow / "profiles" / "slurm"
            options[-1] = options[-1] if os.path.isdir(options[-1]) else str(own)
    if not any(option.startswith(_SIZED) for option in options):
        options += ["--cores", "all"]
    elsewhere = any(option.startswith(_ELSEWHERE) for option in options)
    move_unwritable_caches(campaign, also_for_nodes=elsewhere)
    gc.set_threshold(GC_THRESHOLD)
    if not (elsewhere or _NO_TASKS & set(options)):
        POOL.warm_up([])
    from snakemake.cli import main as snakemake

    whole = campaign.resolve()
    try:
        snakemake(["-s", str(workflow / "Snakefile"), "-d", str(whole), *options])
    except SystemExit as end:
        if end.code and paths.is_locked(whole):
            print(f"fpsw: {locked_message(campaign)}", file=sys.stderr)
        raise
    finally:
        gc.freeze()  # spares a slow last collection of all that Snakemake loaded
    return 0


def locked_message(campaign: Path) -> str:
    return (
        f"{campaign} is locked. If no other run is at work on it, one was killed: "
        f"clear the lock with `fpsw run {shlex.quote(str(campaign))} --unlock`."
    )
