"""What a stage that writes its own files is told of its observation or target."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Place:
    folder: Path  # an empty draft; its files then move to the same places among the results
    title: str
    target: str | None
    target_folder: str | None
    unplaced: list[str]  # observations that failed before their target was known
    plots: list[str]  # the file names of those that are current
