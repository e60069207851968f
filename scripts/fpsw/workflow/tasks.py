"""The unit of work: one stage of one observation or target."""

from dataclasses import dataclass
from pathlib import Path

from fpsw.results.summary import SUMMARY
from fpsw.stages.table import DIAGNOSTICS, OBSERVATION_STAGES, STAGES, TARGET_STAGES, Stage
from fpsw.workflow import paths, records, saved
from fpsw.workflow.faults import Fault
from fpsw.workflow.records import Record

# A subject is an observation or a target, named by its folder under results/.
TARGET_PREFIX = f"{paths.TARGETS.name}/"


def stages_of(subject: str) -> tuple[Stage, ...]:
    return TARGET_STAGES if subject.startswith(TARGET_PREFIX) else OBSERVATION_STAGES


@dataclass(frozen=True)
class Step:
    subject: str
    stage_name: str

    @property
    def stage(self) -> Stage:
        return STAGES[self.stage_name]

    @property
    def folder(self) -> Path:
        return paths.RESULTS / self.subject

    @property
    def is_last(self) -> bool:
        return self.stage is stages_of(self.subject)[-1]

    @property
    def output(self) -> str:
        """By which a later rule waits for it."""
        name = self.stage.output or (SUMMARY if self.is_last else paths.PLOTS)
        if self.stage is DIAGNOSTICS:
            name = f"{records.FOLDER}/{self.stage_name}.json"
        return f"{self.folder}/{name}"

    @property
    def log(self) -> str:
        return f"{paths.LOGS}/{self.subject}/{self.stage_name}.log"

    @property
    def receipt(self) -> str:
        return f"{paths.RUN}/steps/{self.subject}/{self.stage_name}"

    def name_in(self, later: "Step") -> str:
        """Among the inputs of a later step's record."""
        return (
            self.stage_name
            if self.subject == later.subject
            else f"{self.subject}/{self.stage_name}"
        )


@dataclass(frozen=True)
class Task:
    step: Step
    record: Record  # what its output will say, if all goes well before it
    inputs: tuple[Step, ...]
    after: tuple[Step, ...]  # what it waits for
    seconds: float
    memory_mb: int
    forced: bool = False  # to be made even if its record is right
    fault: Fault | None = None  # known beforehand
    frees: bool = False  # its observation's intermediate stores, once it has succeeded


@dataclass(frozen=True)
class Receipt:
    """How a task ended. Snakemake passes on no cause of a failure, least of all from a cluster."""

    fault: Fault | None = None


def receipt_of(step: Step) -> Receipt | None:
    return saved.load(Receipt, Path(step.receipt))
