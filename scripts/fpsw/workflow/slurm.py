"""Stand between Snakemake and SLURM's commands, which its plugin finds on the PATH.

The plugin takes a full queue for a failed job. It also waits for ever for a job that SLURM has
forgotten between two polls, which are up to 180 s apart, and for every job if one poll fails.
"""

import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from fpsw.workflow import paths
from fpsw.workflow.environment import python_calling

FOLDER = paths.RUN / "slurm"
FIRST_PAUSE, LONGEST_PAUSE = 2.0, 60.0  # s
PATIENCE = 900.0  # s at a limit with no job of the user's in the queue, whose end could lift it
POLL_SECONDS = 25  # the plugin allows a poll 60 s, and it may take two commands
_PLUGIN_FAULT = re.compile(r"Exception in run_job for rule \w+: (.*)", re.DOTALL)
_LIMIT = re.compile(r"Submit\w*Limit|MaxSubmit|temporarily un|unable to contact slurm", re.I)
_POLICY = re.compile(r"job submit limit", re.I)  # SLURM's words for any limit, of size or time too
_LASTING = re.compile(r"(Wall|Cpu|Mem|Node|GRES|TRES|Billing|Minutes)\w*(Limit|Per|Minutes)")


def stand_in(say: Callable[[str], None]) -> None:
    """For this process and its children."""
    from snakemake.logging import logger as snakemake_logger  # late: the stand-in needs none

    folder, search = FOLDER.resolve(), os.environ.get("PATH", os.defpath)
    folder.mkdir(parents=True, exist_ok=True)
    snakemake_logger.addFilter(_note_failed_submission)
    if os.pathsep in str(folder):
        return
    for name in filter(shutil.which, ("sbatch", "squeue", "sacct")):
        command = shlex.join(python_calling(main, str(folder), str(os.getpid()), name))
        script = f'#!/bin/sh\nPATH={shlex.quote(search)} exec {command} "$@"\n'
        (folder / name).write_bytes(os.fsencode(script))
        (folder / name).chmod(0o755)
    os.environ["PATH"] = f"{folder}{os.pathsep}{search}"
    threading.Thread(target=_tell_of_waiting, args=(folder, say), daemon=True).start()


def _note_failed_submission(record: logging.LogRecord) -> bool:
    """The plugin checks the account, and needs SLURM's other commands, before it calls `sbatch`."""
    if found := _PLUGIN_FAULT.match(str(record.msg)):
        record.exc_info = None
        with suppress(OSError):
            (FOLDER / "refused").write_text(" ".join(found[1].split())[:300], "utf-8", "replace")
    return True


def refusal() -> str | None:
    """Why a job of this run was last not taken."""
    file = FOLDER / "refused"
    return file.read_text("utf-8") if file.is_file() else None


def is_limit(message: str) -> bool:
    """Whether the same job will be taken later."""
    return bool(
        _LIMIT.search(message) or (_POLICY.search(message) and not _LASTING.search(message))
    )


def main(folder: str, snakemake: str, *command: str) -> int:
    """In place of `command`, for the process `snakemake`."""
    if command[0] == "sbatch":
        return _submit(Path(folder), int(snakemake), command)
    if "--name" not in command:  # no poll
        return subprocess.run(command).returncode
    for job, state in _states(Path(folder), command).items():
        print(job, state, sep="|")
    return 0


def _states(folder: Path, poll: Sequence[str]) -> dict[str, str]:
    """Of this run's jobs, by number. One that is left out is asked about again."""
    sent = {file.stem for file in folder.glob("*.sent")}
    states = (_answer(poll) or {}) if poll[0] == "sacct" else {}
    if states and sent <= states.keys():
        return states
    # Also in place of `sacct`, to which the plugin turns even where there is no accounting.
    run = poll[poll.index("--name") + 1]
    queue = _answer(["squeue", "--all", "--states=all", "-h", "--format=%i|%T", "--name", run])
    if queue is None:
        return states
    forgotten = sent - {job.partition("_")[0] for job in queue}
    ends = {job: "COMPLETED" if (folder / f"{job}.ok").exists() else "FAILED" for job in forgotten}
    return ends | queue | states


def _answer(poll: Sequence[str]) -> dict[str, str] | None:
    try:
        done = subprocess.run(
            poll, capture_output=True, text=True, check=True, timeout=POLL_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return dict(re.findall(r"(?m)^ *(\S+)\|(\w+)", done.stdout))


def _submit(folder: Path, snakemake: int, command: Sequence[str]) -> int:
    """Wait at a submit limit, and keep the words of a refusal. The job will note its success."""
    # An array's tasks share a number, so one that is forgotten is sent again.
    note = (
        f'\n[ $? = 0 ] && touch {shlex.quote(str(folder))}/"$SLURM_JOB_ID.ok$SLURM_ARRAY_TASK_ID"'
    )
    command = [word + note if word.startswith("--wrap=") else word for word in command]
    script = sys.stdin.buffer.read() + os.fsencode(note) if "/dev/stdin" in command else b""
    pause, hopeful = FIRST_PAUSE, time.monotonic()
    while True:
        done = subprocess.run(command, input=script, capture_output=True)
        message = " ".join(
            done.stderr.decode(errors="replace").replace("sbatch: error:", "").split()
        )
        if not (done.returncode and is_limit(message)) or time.monotonic() - hopeful > PATIENCE:
            break
        (folder / "waiting").write_text(message, "utf-8")
        try:
            time.sleep(pause)
            os.kill(snakemake, 0)  # no job may be sent once the run has ended
        except (KeyboardInterrupt, ProcessLookupError):
            return 1
        pause = min(2 * pause, LONGEST_PAUSE)
        hopeful = time.monotonic() if _has_jobs() else hopeful
    if done.returncode:
        (folder / "refused").write_text(message, "utf-8")
    for job in re.findall(r"(?m)^\d+$", done.stdout.decode(errors="replace")):
        (folder / f"{job}.sent").touch()  # not "JOB;CLUSTER", which is in another's queue
    sys.stdout.buffer.write(done.stdout)
    sys.stderr.buffer.write(done.stderr)
    return done.returncode


def _has_jobs() -> bool:
    command = ["squeue", "--noheader", "--user", str(os.getuid())]
    return bool(shutil.which("squeue") and subprocess.run(command, capture_output=True).stdout)


def _tell_of_waiting(folder: Path, say: Callable[[str], None]) -> None:
    while not (folder / "waiting").exists():
        time.sleep(1)
    say("fpsw: SLURM takes no more jobs for now. Waiting until it does.")
