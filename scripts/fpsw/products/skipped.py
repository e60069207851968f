"""skipped.csv: what `fpsw init` found in the archive and gave no YAML file, and why."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from fpsw.products.atomic import write_csv

Skipped = Mapping[str, Sequence[str]]  # obsnums, scans and files, by the reason


def write_skipped(skipped: Skipped, path: Path) -> None:
    rows = [(item, reason) for reason, items in skipped.items() for item in items]
    if rows or path.exists():
        write_csv(("item", "reason"), rows, path)


def read_skipped(path: Path) -> dict[str, list[str]]:
    """As much as can be read: no result depends on it, and `init` writes it again."""
    skipped: dict[str, list[str]] = {}
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            for row in csv.DictReader(file):
                if row.get("item") and row.get("reason"):
                    skipped.setdefault(row["reason"], []).append(row["item"].removeprefix("'"))
    except (OSError, csv.Error):
        pass
    return skipped
