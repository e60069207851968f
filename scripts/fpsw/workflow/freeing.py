"""Delete an observation's intermediate stores, so that what was made from them still stands."""

from pathlib import Path

from fpsw.products.atomic import remove_at_once
from fpsw.stages.table import STAGES, Stage
from fpsw.workflow import records

_INTERMEDIATE = [stage for stage in STAGES.values() if stage.intermediate]


def intermediates(folder: Path) -> list[Stage]:
    """The stages whose stores it still has."""
    return [stage for stage in _INTERMEDIATE if (folder / str(stage.output)).exists()]


def free(folder: Path) -> None:
    for stage in intermediates(folder):
        records.note_as_cleaned(folder, stage)
        remove_at_once(folder / str(stage.output))
