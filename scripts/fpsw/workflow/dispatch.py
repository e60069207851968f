"""Hand a task to a worker, unless one before it has failed, and leave its receipt."""

import signal
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fpsw.errors import Cause
from fpsw.stages.table import STACK
from fpsw.workflow import freeing, saved
from fpsw.workflow.faults import Fault, nothing_to_stack, surroundings
from fpsw.workflow.tasks import Receipt, Step, Task, receipt_of
from fpsw.workflow.workers import POOL, WorkerDied

_MORE = "Give it more (on a cluster, with `--retries`), or raise `bin`"


def perform(task: Task, threads: int = 1, deadline: float | None = None) -> Fault | None:
    """`deadline` is by time.monotonic."""
    failed = {step: fault for step in task.after if (fault := _fault_of(step))}
    fault = next(iter(failed.values()), task.fault)
    if task.step.stage.gathers and all(step.subject != task.step.subject for step in failed):
        task = _without(task, failed)
        is_empty = task.step.stage is STACK and not task.inputs
        fault = nothing_to_stack(str(task.record.title)) if is_empty else None
    fault = fault or _in_worker(task, threads, deadline)
    if task.frees and not fault:
        with suppress(OSError):  # the end of the run tries again
            freeing.free(task.step.folder)
    leave_receipt(task.step, fault)
    return fault


def leave_receipt(step: Step, fault: Fault | None) -> None:
    saved.save(Receipt(fault), Path(step.receipt))


def _fault_of(step: Step) -> Fault | None:
    receipt = receipt_of(step)
    if receipt is None:
        what = f"The stage `{step.stage_name}` of {step.subject} was not run."
        return surroundings(Cause.STOPPED, what, "Let the whole campaign run", "not run")
    return receipt.fault


def _without(task: Task, failed: dict[Step, Fault]) -> Task:
    left_out = task.record.left_out | {step.subject: fault.reason for step, fault in failed.items()}
    inputs = tuple(step for step in task.inputs if step.subject not in left_out)
    return replace(task, inputs=inputs, record=replace(task.record, left_out=left_out))


def _in_worker(task: Task, threads: int, deadline: float | None) -> Fault | None:
    step, seconds = task.step, None if deadline is None else deadline - time.monotonic()
    if seconds is not None and seconds <= 0:
        what = f"The job's time was up before `{step.stage_name}` of {step.subject} began."
        return surroundings(Cause.STOPPED, what, "Allow more `--retries`", "time")
    try:
        answer = POOL.run(saved.to_text(task), step.subject, step.stage.module, threads, seconds)
    except WorkerDied as death:
        late = deadline is not None and time.monotonic() >= deadline
        return _why_died(step, death.exit_code, late)
    return None if answer is None else saved.from_values(Fault, answer)


def _why_died(step: Step, exit_code: int, late: bool) -> Fault:
    stage = f"The stage `{step.stage_name}` of {step.subject}"
    if late:
        return surroundings(Cause.KILLED, f"{stage} ran out of time.", _MORE, "time")
    if exit_code == -signal.SIGKILL:
        what = f"{stage} was killed, most likely for memory."
        return surroundings(Cause.KILLED, what, _MORE, "memory")
    return Fault(
        Cause.FPSW,
        f"{stage} crashed (exit code {exit_code}), as a damaged file or library can make it. "
        f"Check both, and please report the fault with {step.log}.",
        f"crash in {step.stage_name}",
    )
