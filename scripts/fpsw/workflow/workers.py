"""Long-lived processes that run the jobs.

Starting Python and importing xarray and matplotlib takes longer than most stages do. Threads
would share the imports too, but also one interpreter lock, and one fate if a job crashed.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from queue import SimpleQueue
from typing import Any

GC_THRESHOLD = 50_000  # at the default of 700, collecting is a fifth of the time of imports
_DRAWING = ("plots", "target")
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Let glibc keep freed arrays of a few MB, rather than fault their pages in again.
_ENVIRONMENT |= {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


class JobCrashed(Exception):
    """Not bad input: the job was killed, or ran out of memory or disk."""


class _Worker:
    def __init__(self, preload: list[str]) -> None:
        self.has_drawn = "plots" in preload
        # The worker must import what this process does, which may be a checkout.
        start = f"import sys; sys.path[:] = {[str(folder) for folder in sys.path]!r}"
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"{start}; from {__name__} import serve; serve()", *preload],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | _ENVIRONMENT,
        )

    def run(self, job: dict[str, Any]) -> str | None:
        """Why the job crashed, if it did."""
        assert self.process.stdin and self.process.stdout
        self.has_drawn |= job["stage"] in _DRAWING
        try:
            print(json.dumps(job | {"folder": os.getcwd()}), file=self.process.stdin, flush=True)
            answer: str | None = json.loads(self.process.stdout.readline())
        except (OSError, ValueError):
            return f"its process died (exit code {self.process.wait()}), perhaps for lack of memory"
        return answer


class Workers:
    """Snakemake limits how many jobs run at once, and so how many workers are started."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()

    def warm_up(self, cores: int) -> None:
        """With a second core, one worker imports for the last stages while the other computes."""
        wanted: list[list[str]] = [[], ["plots", "export"]]
        self._idle += [_Worker(preload) for preload in wanted[len(self._idle) : cores]]

    def run(self, job: dict[str, Any]) -> None:
        with self._lock:
            self._idle.sort(key=lambda worker: worker.has_drawn == (job["stage"] == "plots"))
            worker = self._idle.pop() if self._idle else _Worker([])
        crash = worker.run(job)
        if worker.process.poll() is None:
            with self._lock:
                self._idle.append(worker)
        if crash:
            raise JobCrashed(f"{crash}. See {job['log']}, and run the campaign again.")

    def close(self) -> None:
        while self._idle:
            self._idle.pop().process.communicate()


POOL = Workers()  # shared, so that `fpsw run` can start a worker before Snakemake has loaded


def serve() -> None:
    """A worker's life: a job on each line of input, and an answer on each line of output."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jobs: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            jobs.put(line)
        # Snakemake is done, or was killed. Either way nothing more may be written.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        gc.set_threshold(GC_THRESHOLD)
        from fpsw.workflow.runner import preload, run_job

        preload(sys.argv[1:])
        while True:
            crash = None
            try:
                job = json.loads(jobs.get())
                os.chdir(job["folder"])
                run_job(job)
            except (OSError, MemoryError) as error:
                crash = f"{type(error).__name__}: {error}"
            print(json.dumps(crash), file=answers, flush=True)
    except KeyboardInterrupt:
        os._exit(130)
