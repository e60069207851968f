"""Keep the results that Snakemake would delete.

Where a job fails in another process, the first process deletes its outputs, even those that
`update` has put back. fpsw's profile forbids that, but a workflow that imports these rules has a
profile of its own.
"""

import os
import shutil
from collections.abc import Iterable

from fpsw.stages.table import STAGES
from fpsw.workflow import paths

FOLDER = paths.RUN / "spares"


def set_aside(subjects: Iterable[str]) -> None:
    """As hard links. They stay as they are, because a result is only ever replaced whole."""
    intermediate = (str(stage.output) for stage in STAGES.values() if stage.intermediate)
    ignore = shutil.ignore_patterns(*intermediate, ".*.draft", ".*.old")
    for subject in subjects:
        if (folder := paths.RESULTS / subject).is_dir():
            shutil.copytree(folder, FOLDER / subject, True, ignore, _linked, dirs_exist_ok=True)


def put_back(subjects: Iterable[str]) -> None:
    for subject in subjects:
        for spare in (FOLDER / subject).glob("*"):
            if not os.path.lexists(place := paths.RESULTS / subject / spare.name):
                shutil.move(spare, place)


def _linked(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # another disk, or one without links
        shutil.copy2(source, target)
