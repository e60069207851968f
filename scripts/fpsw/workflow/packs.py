"""Pack tasks into cluster jobs of some minutes, and work through one such job."""

import time
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

from fpsw.errors import Cause
from fpsw.workflow import paths
from fpsw.workflow.dispatch import leave_receipt, perform
from fpsw.workflow.faults import surroundings
from fpsw.workflow.tasks import TARGET_PREFIX, Receipt, Task, receipt_of

MEMORY_SPREAD = 2.0  # at most, within a pack, which asks for the most that any of its tasks needs
SPARE_SECONDS = 30  # of a job's time, to start and to report back
_UNFINISHED = (Cause.KILLED, Cause.STOPPED)


@dataclass(frozen=True)
class Pack:
    name: str
    tasks: tuple[Task, ...]
    after: tuple[str, ...]  # other packs


def receipt_of_pack(name: str) -> str:
    return f"{paths.RUN}/packs/{name}"


def packed(
    by_subject: Mapping[str, Sequence[Task]], minutes: float, alone: Container[str] = ()
) -> dict[str, Pack]:
    """A subject is never split, and those in `alone` share with none. Stacks come last."""

    def kind(subject: str) -> tuple[bool, bool]:
        return subject.startswith(TARGET_PREFIX), subject in alone

    memory = {subject: max(task.memory_mb for task in own) for subject, own in by_subject.items()}
    groups: list[list[str]] = []
    seconds = 0.0
    for subject in sorted(by_subject, key=lambda subject: (kind(subject), memory[subject])):
        own = sum(task.seconds for task in by_subject[subject])
        fits = bool(groups) and seconds + own <= 60 * minutes and subject not in alone
        first = groups[-1][0] if fits else subject
        alike = kind(first) == kind(subject) and memory[subject] <= MEMORY_SPREAD * memory[first]
        if not (fits and alike):
            groups.append([])
            seconds = 0.0
        groups[-1].append(subject)
        seconds += own

    home = {subject: str(number) for number, group in enumerate(groups, 1) for subject in group}
    packs = {}
    for group in groups:
        name, own_tasks = home[group[0]], tuple(t for subject in group for t in by_subject[subject])
        after = {home[step.subject] for task in own_tasks for step in task.after} - {name}
        packs[name] = Pack(name, own_tasks, tuple(sorted(after)))
    return packs


def work_through(tasks: Sequence[Task], minutes: float) -> list[str]:
    """Do what earlier attempts have left. Returns the subjects that need more time or memory."""
    deadline = time.monotonic() + max(60 * minutes - SPARE_SECONDS, 30 * minutes)
    earlier = {task.step: receipt_of(task.step) for task in tasks}
    # Whatever brought the last attempt down goes last, where it can harm no other.
    suspects = {step.subject for step, receipt in earlier.items() if _ended(receipt, Cause.KILLED)}
    unfinished = []
    for task in sorted(tasks, key=lambda task: task.step.subject in suspects):
        step = task.step
        if earlier[step] and not _ended(earlier[step], *_UNFINISHED):
            continue
        what = f"Its job was cancelled, or ran out of time or memory, in `{step.stage_name}`."
        leave_receipt(step, surroundings(Cause.KILLED, what, "See the job's SLURM log"))
        fault = perform(task, 1, deadline)
        if fault and fault.cause in _UNFINISHED:
            unfinished.append(step.subject)
    return list(dict.fromkeys(unfinished))


def _ended(receipt: Receipt | None, *causes: Cause) -> bool:
    return receipt is not None and receipt.fault is not None and receipt.fault.cause in causes
