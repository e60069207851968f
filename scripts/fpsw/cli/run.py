"""Start Snakemake on a campaign, for `fpsw run`."""

import gc
import io
import logging
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from fpsw import SNAKEFILE
from fpsw.workflow.environment import move_unwritable_caches
from fpsw.workflow.workers import FIRST_IMPORTS, POOL

FULL_OUTPUT = "--snakemake-output"
# Which profiles are in use, and some hundred lines of usage before a bad option is named.
_PREAMBLE = re.compile(r"^Using .*\n|^usage: .*\n( .*\n)*", re.MULTILINE)
_ELSEWHERE = ("--profile", "--executor", "-e")
_SIZED = ("-c", "--cores", "-j", "--jobs", "--profile")
_NO_TASKS = {"-n", "--dry-run", "--unlock", "--report"}


def launch(campaign: Path, given: Sequence[str]) -> int:
    workflow = Path(SNAKEFILE).parent
    options: list[str] = []
    for option in (option for option in given if option != FULL_OUTPUT):
        options += option.split("=", 1) if option.startswith("--profile=") else [option]
        if options[-2:] in (["--profile", "slurm"], ["--profile", "profiles/slurm"]):
            own = workflow / "profiles" / "slurm"
            is_users = any(Path(options[-1]).glob("*.yaml"))  # and not a folder of logs
            options[-1] = options[-1] if is_users else str(own)
    if not any(option.startswith(_SIZED) for option in options):
        options += ["--cores", "all"]
    elsewhere = any(option.startswith(_ELSEWHERE) for option in options)
    move_unwritable_caches(campaign, also_for_nodes=elsewhere)
    if not (elsewhere or _NO_TASKS & set(options)):
        POOL.warm_up(FIRST_IMPORTS)
    whole = campaign.resolve()
    try:
        words = ["-s", SNAKEFILE, "-d", str(whole), *options]
        went_well = _snakemake(words, FULL_OUTPUT in given)
    finally:
        gc.freeze()  # spares a slow last collection of all that Snakemake loaded
    return int(not went_well)


def _snakemake(words: list[str], full_output: bool) -> bool:
    """The two steps of Snakemake's `main`. Between them, its options tell who gets the terminal."""
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    from fpsw.cli import snakemake_log

    logging.raiseExceptions = False  # a log on a full disk would give a traceback for each line
    try:
        said = io.StringIO()
        try:
            with redirect_stderr(said):
                parser, args = parse_args(words)
        finally:
            sys.stderr.write(_PREAMBLE.sub("", said.getvalue()))
        asks_for_more = args.verbose or args.debug_dag or args.printshellcmds or args.logger
        if not (full_output or asks_for_more or args.dryrun or args.touch or args.debug):
            snakemake_log.register()
            args.logger = [snakemake_log.NAME]
        if not any(word.startswith((*_ELSEWHERE, "--max-jobs")) for word in words):
            args.max_jobs_per_timespan = None  # its timer would hold up the exit by a second
        return bool(args_to_api(args, parser))
    except Exception as error:
        print_exception(error)
        return False
