"""The unit of work: one stage of one observation or target."""

from dataclasses import dataclass
from pathlib import Path

from fpsw.stages.table import OBSERVATION_STAGES, STAGES, TARGET_STAGES, Stage
from fpsw.workflow import paths, saved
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
    def log(self) -> str:
        return f"{paths.LOGS}/{self.subject}/{self.stage_name}.log"

    @property
    def receipt(self) -> str:
        """What Snakemake takes for the output. It would delete a result before remaking it."""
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
    after: tuple[Step, ...]  # those of the inputs that this run makes
    seconds: float
    memory_mb: int
    forced: bool = False  # to be made even if its record is right
    fault: Fault | None = None  # known beforehand


@dataclass(frozen=True)
class Receipt:
    """A task that fails still leaves one, so that stacks and the campaign's page are made."""

    fault: Fault | None = None


def receipt_of(step: Step) -> Receipt | None:
    return saved.load(Receipt, Path(step.receipt))
