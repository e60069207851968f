"""Carry out one task, in a worker: read its inputs, call its stage, and put its output in place."""

import ctypes
import gc
import json
import resource
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from xarray import Dataset

from fpsw.errors import Cause
from fpsw.facts.codec import read
from fpsw.facts.injection import InjectionReport
from fpsw.method.numerics.threads import on_cores
from fpsw.products.atomic import remove, write_json
from fpsw.products.band_files import band_files
from fpsw.products.place import Place
from fpsw.products.store import LARGE_BYTES, open_store, write_store
from fpsw.readers import registry
from fpsw.results.result import Result
from fpsw.results.summary import NOTICE, SUMMARY
from fpsw.settings.model import Settings
from fpsw.stages.table import CUBE, INTEGRATE
from fpsw.workflow import checksums, faults, marks, paths, records
from fpsw.workflow.faults import Fault
from fpsw.workflow.records import Held, Record
from fpsw.workflow.tasks import Step, Task, stages_of

LARGE_KIB = 500_000
RECENT_BYTES = 2**26  # the stores of a few observations like the paper's
_recent: dict[tuple[Path, str], Dataset] = {}  # by path and the key of the record, the oldest first
_in_stores: list[float] = []  # s of each reading or writing in this task


def run_task(task: Task, threads: int) -> Fault | None:
    step, started = task.step, time.perf_counter()
    _in_stores.clear()
    raw = task.record.raw_paths
    Path(step.log).parent.mkdir(parents=True, exist_ok=True)
    with (
        open(step.log, "w", encoding="utf-8", errors="backslashreplace") as log,
        redirect_stderr(log),
        warnings.catch_warnings(action="default"),
    ):
        print(f"{step.stage_name} of {step.subject}: {task.record.settings}", file=log, flush=True)
        try:
            # Asked first, as a reader would go on without a board that it cannot open.
            fault = faults.unreachable(raw)
            if not fault:
                _make(task, threads)
        except Exception as error:
            fault = faults.diagnosed(error, raw, step.log)
            if fault.cause is not Cause.DATA:
                traceback.print_exc()
        took = time.perf_counter() - started
        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > LARGE_KIB and took > 1:
            _give_back_memory()
        done = f"done in {took:.2f} s, with {sum(_in_stores):.2f} s in stores"
        print(f"failed: {fault.reason}" if fault else done, file=log)
    return fault


def _give_back_memory() -> None:
    """Or the next task's arrays would lie beside hundreds of MB that this one has freed."""
    gc.collect()
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def _make(task: Task, threads: int) -> None:
    step, stage = task.step, task.step.stage
    record = replace(task.record, inputs={s.name_in(step): _key(s) for s in task.inputs})
    held = records.held(step.folder, stage)
    done = held and held.record.key == record.key and not (held.cleaned or task.forced)
    if done and (not step.is_last or marks.is_ok(step.folder)):
        return  # by an earlier attempt; or a stack whose new member has failed
    with ExitStack() as opened, on_cores(threads):
        function, arguments = stage.load(), _arguments(task, opened)
        if stage.output is None:
            _publish(task, record, lambda place: function(place, *arguments))
        else:
            options = {"threads": threads} if stage.threaded else {}
            _keep(step, record, _with_checksums(record, lambda: function(*arguments, **options)))


def _with_checksums(record: Record, make: Callable[[], Any]) -> Any:
    """They are taken beside the stage, so that the disk is read once for both."""
    if not record.raw_paths:
        return make()
    with ThreadPoolExecutor(1) as beside:
        files = beside.submit(checksums.raw_files, record.raw_paths)
        result = make()
    by_path = {file.path: file for file in (*(result.header.raw_files or ()), *files.result())}
    return replace(result, header=replace(result.header, raw_files=list(by_path.values())))


def _key(step: Step) -> str:
    """As it is on disk, so that no record claims an input which it did not have."""
    held = records.held(step.folder, step.stage)
    return held.record.key if held else "unknown"


def _arguments(task: Task, opened: ExitStack) -> list[Any]:
    stage, record = task.step.stage, task.record
    if stage.gathers:
        members, *further = (
            {
                step.subject: _read(step, gathered=True)
                for step in task.inputs
                if step.stage.role is kind
            }
            for kind in stage.gathers
        )
        own = (_read(step) for step in task.inputs if step.stage in stage.inputs)
        return [members, record.left_out, *further, *own]
    settings = Settings.model_validate(record.settings).only(stage.settings)
    arguments: list[Any] = [
        opened.enter_context(closing(registry.open_scan(selection, settings)))
        if kind == "scan"
        else registry.open_loads(selection)
        for kind, selection in zip(stage.raw, record.selections, strict=True)
    ]
    given = {step.stage.role: step for step in task.inputs}
    arguments += [_read(given[earlier]) if earlier in given else None for earlier in stage.inputs]
    return arguments + [settings] * bool(stage.settings)


@contextmanager
def _timed() -> Iterator[None]:
    started = time.perf_counter()
    yield
    _in_stores.append(time.perf_counter() - started)


@_timed()
def _read(step: Step, gathered: bool = False) -> Any:
    path = step.folder / str(step.stage.output)
    if not records.is_store(step.stage):
        return read(InjectionReport, json.loads(path.read_bytes())) if step.stage.output else None
    if (recent := _recent.get((path.resolve(), _key(step)))) is not None:
        return Result.of(recent.copy(deep=True))
    if gathered and step.stage.role is INTEGRATE:
        return Result.of(open_store(path, ["unbiased_cov"]))
    # A target may have hundreds, and needs little of each at a time.
    return Result.of(
        open_store(path, lazy_above=0 if gathered or step.stage is CUBE else LARGE_BYTES)
    )


def _remember(data: Dataset, path: Path, key: str) -> None:
    """The next stage is likely to come to this worker, and then need not read the store."""
    if data.nbytes <= RECENT_BYTES / 2:
        _recent[path.resolve(), key] = data
    while sum(own.nbytes for own in _recent.values()) > RECENT_BYTES:
        del _recent[next(iter(_recent))]


@_timed()
def _keep(step: Step, record: Record, result: Any) -> None:
    name = str(step.stage.output)
    records.forget(step.folder, step.stage_name)
    if records.is_store(step.stage):
        data = result.as_dataset().assign_attrs({records.ATTRIBUTE: record.as_attribute()})
        write_store(data, step.folder / name)
        _remember(data, step.folder / name, record.key)
    else:
        write_json(result, step.folder / name)
        records.note(step.folder, step.stage_name, Held(record, (name,)))


def _publish(task: Task, record: Record, write: Callable[[Place], None]) -> None:
    """The earlier files stay until all the new ones are whole."""
    step, folder = task.step, task.step.folder
    draft = folder / f".{step.stage_name}.draft"
    place = Place(
        draft,
        str(record.title),
        record.target,
        record.target_folder,
        list(record.left_out),
        _plots(task),
    )
    remove(draft)
    draft.mkdir(parents=True)
    try:
        write(place)
        made = [file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file()]
        earlier = set(records.files(folder, step.stage))
        if step.is_last:  # a band that has gone must not stay, even if the record is lost
            earlier |= {file.name for file in band_files(folder)}
        for name in earlier - set(made):
            remove(folder / name)
        records.forget(folder, step.stage_name)
        if step.is_last:
            _discard_unused(task, place.plots)
        for name in sorted(made, key=lambda name: name == SUMMARY):
            (folder / name).parent.mkdir(exist_ok=True)
            (draft / name).replace(folder / name)
    finally:
        remove(draft)
    if step.is_last:
        remove(folder / NOTICE)
    records.note(folder, step.stage_name, Held(record, tuple(sorted(made))))


def _plots(task: Task) -> list[str]:
    drawn = (records.held(s.folder, s.stage) for s in task.inputs if s.stage.output is None)
    return sorted(Path(file).name for held in drawn if held for file in held.files)


def _discard_unused(task: Task, plots: list[str]) -> None:
    """Plots and reports of earlier numbers, which the settings no longer ask for."""
    step, used = task.step, {earlier.stage.role for earlier in task.inputs}
    for stage in set(stages_of(step.subject)[-1].inputs) - used:
        records.forget(step.folder, stage.name)
        if stage.output:
            remove(step.folder / stage.output)
    for file in (step.folder / paths.PLOTS).glob("*.p??"):
        if file.name not in plots:
            remove(file)
