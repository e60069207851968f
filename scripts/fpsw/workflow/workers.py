"""Long-lived processes that run the tasks.

Starting Python and importing xarray and matplotlib takes longer than most stages do. Threads
would share the imports too, but also one interpreter lock, and one fate if a task crashed.
"""

import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue

from fpsw.workflow.environment import python_calling

# With the libraries of nearly every run, which load while Snakemake does.
FIRST_IMPORTS = ("fpsw.stages.bin_channels", "fpsw.stages.average")
GC_THRESHOLD = 50_000  # at the default of 700, collecting is a fifth of the time of imports
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Let glibc keep freed arrays of a few MB, rather than fault their pages in again.
_ENVIRONMENT |= {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_ENVIRONMENT["MALLOC_ARENA_MAX"] = "1"  # or each thread keeps its own


class WorkerDied(Exception):
    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code


class Interrupted(Exception):
    """By Ctrl-C or `scancel`, which reach the workers too."""


class _Worker:
    def __init__(self, modules: Sequence[str]) -> None:
        self.modules, self.subject = set(modules), ""
        self.process = subprocess.Popen(
            python_calling(serve, *modules),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | _ENVIRONMENT,
        )

    def ask(self, question: object) -> object:
        assert self.process.stdin and self.process.stdout
        try:
            print(json.dumps(question), file=self.process.stdin, flush=True)
            return json.loads(self.process.stdout.readline())
        except (OSError, ValueError):
            self.process.wait()
            self.is_alive()
            raise WorkerDied(self.process.returncode) from None

    def is_alive(self) -> bool:
        if self.process.poll() in (130, -signal.SIGINT, -signal.SIGTERM):
            raise Interrupted("The job was told to stop.")
        return self.process.returncode is None


class Workers:
    """Snakemake limits how many tasks run at once, and so how many workers are started."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()

    def warm_up(self, *imports: Sequence[str]) -> None:
        """Have a worker for each list of modules, importing them while there is no task yet."""
        self._idle[:0] = [_Worker(modules) for modules in imports[len(self._idle) :]]

    def run(
        self, task: str, subject: str, module: str, threads: int, seconds: float | None = None
    ) -> object:
        """The fault of a task, both as JSON. After `seconds` its worker is killed."""
        with self._lock:
            known, self._idle = self._idle, []
            self._idle = [worker for worker in known if worker.is_alive()]
            # The one that holds its inputs, or has its imports, or else was used last.
            self._idle.sort(key=lambda own: (own.subject == subject, module in own.modules))
            worker = self._idle.pop() if self._idle else _Worker([])
        worker.modules.add(module)
        worker.subject = subject
        timer = threading.Timer(seconds or 0, worker.process.kill)
        if seconds is not None:
            timer.start()
        try:
            answer = worker.ask([task, threads, os.getcwd()])
        finally:
            timer.cancel()
        with self._lock:
            self._idle.append(worker)
        return answer

    def close(self) -> None:
        while self._idle:
            self._idle.pop().process.communicate()


POOL = Workers()  # shared, so that `fpsw run` can start a worker before Snakemake has loaded


def serve(*modules: str) -> None:
    """A worker's life: a task on each line of input, and an answer on each line of output."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    questions: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            questions.put(line)
        # Snakemake is done, or was killed. Either way nothing more may be written.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        gc.set_threshold(GC_THRESHOLD)
        for module in ("fpsw.workflow.runner", *modules):
            with suppress(Exception):  # the task that needs it will say why
                importlib.import_module(module)
        gc.freeze()  # the libraries stay, and each later collection would go through them all
        while True:
            print(_answer(*json.loads(questions.get())), file=answers, flush=True)
    except KeyboardInterrupt:
        os._exit(130)


def _answer(task: str, threads: int, folder: str) -> str:
    from fpsw.workflow import faults, saved

    try:
        from fpsw.workflow.runner import run_task
        from fpsw.workflow.tasks import Task

        os.chdir(folder)
        return saved.to_text(run_task(saved.from_values(Task, json.loads(task)), threads))
    except Exception as error:  # a library is broken, or not even the log can be written
        return saved.to_text(faults.diagnosed(error))
