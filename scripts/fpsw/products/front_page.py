"""What the front page shows of each observation and target, and what it filters them by."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fpsw.facts.lines import Line
from fpsw.findings.grading import Grade
from fpsw.products.campaign_table import Row, table_row
from fpsw.products.foremost import foremost
from fpsw.results.summary import Status, Summary

THUMBNAIL = "plots/thumbnail.svg"  # in a target's folder
CARD_LINES = 4
_OF_THE_SETUP = ("project", "receiver", "mode")


@dataclass(frozen=True)
class Entry:
    summary: Summary
    results: Path
    folder: str  # within those
    members: Sequence["Entry"] = ()  # of a target

    @cached_property
    def row(self) -> Row:
        return table_row(self.summary)

    @cached_property
    def facets(self) -> dict[str, list[str]]:
        """By the names of the filter's controls. A target has the setups of all its members."""
        summary, rows = self.summary, [entry.row for entry in self.members or [self]]
        is_ok, detected = summary.status == Status.OK, any(own.detected for own in summary.lines)
        kinds = {"bad": not is_ok, "warned": summary.findings, "detected": detected}
        kinds["blank"] = is_ok and not detected
        facets: dict[str, list[str]] = {
            "kinds": [kind for kind, holds in kinds.items() if holds],
            "grade": [summary.grade],
            "doubts": ["any", *summary.doubts] if summary.doubts else ["none"],
        }
        return facets | {
            key: sorted({getattr(r, key) or "" for r in rows} - {""}) for key in _OF_THE_SETUP
        }

    @property
    def foremost_lines(self) -> dict[int, Line]:
        """By number, the strongest first."""
        lines = self.summary.lines
        chosen = sorted(foremost(lines, CARD_LINES), key=lambda i: -abs(lines[i].snr))
        return {i + 1: lines[i] for i in chosen}

    @cached_property
    def doubtful_lines(self) -> list[tuple[int, Line]]:
        """With their numbers, the strongest first."""
        numbered = [(i, line) for i, line in enumerate(self.summary.lines, 1) if line.doubts]
        return sorted(numbered, key=lambda pair: -abs(pair[1].snr))

    @property
    def disagreeing(self) -> int:
        """How many of a target's observations."""
        lines = self.summary.membership.agreement if self.summary.membership else []
        return len({own.name for line in lines for own in line.members if not own.agrees})

    @property
    def thumbnail(self) -> str | None:
        return self._if_there(THUMBNAIL)

    def figure(self, line_number: int) -> str:
        """Or else the table of lines, as not every line is drawn."""
        return self._if_there(f"plots/line{line_number}.png") or "index.html#lines"

    def _if_there(self, file: str) -> str | None:
        return file if (self.results / self.folder / file).is_file() else None


def target_entries(
    targets: Mapping[str, Summary], observations: Sequence[Entry], results: Path
) -> list[Entry]:
    """`targets` are by folder. The one with the strongest detection comes first."""
    members: dict[str | None, list[Entry]] = {}
    for entry in observations:
        members.setdefault(entry.summary.target_folder, []).append(entry)
    return [
        Entry(targets[folder], results, f"targets/{folder}", members.get(folder, ()))
        for folder in sorted(targets, key=lambda folder: -_strength(targets[folder]))
    ]


def _strength(target: Summary) -> float:
    """Of its best sound detection. One without any result comes last."""
    sound = (line for line in target.lines if not line.doubts)
    detections = (abs(line.snr) for line in sound if line.detected)
    return max(detections, default=0.0 if target.stack else -1.0)


def choices(entries: Iterable[Entry]) -> dict[str, list[str]]:
    """What each list of the filter offers."""
    offered: dict[str, set[str]] = {key: set() for key in ("doubts", *_OF_THE_SETUP)}
    for entry in entries:
        for key, values in offered.items():
            values.update(entry.facets[key])
    doubts = ["any", "none", *sorted(offered.pop("doubts") - {"any", "none"})]
    setups = {key: sorted(values) for key, values in offered.items()}
    return {"grade": list(Grade), "doubts": doubts, **setups}
