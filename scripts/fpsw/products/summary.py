"""summary.json, and the row that each one gives the campaign's table."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from statistics import median
from typing import Any

from fpsw.products.atomic import write_text
from fpsw.version import FORMAT_VERSION, __version__

Summary = dict[str, Any]
COLUMNS = (
    "name",
    "obsnum",
    "source",
    "date",
    "opacity",
    "t_sys_k",
    "t_on_s",
    "noise_over_radiometer",
    "flagged_share",
    "r",
    "k",
    "w",
    "line_snr",
    "warnings",
    "status",
    "excluded",
    "simulated",
    "reason",
    "continuum_k",
    "continuum_err_k",
    "out_of_date",
    "fault",
)


class Status(StrEnum):
    OK = "ok"
    FAILED = "failed"
    OUT_OF_DATE = "out of date"  # a run that was to replace it has not got so far
    ORPHANED = "orphaned"


def new_summary(name: str, facts: Mapping[str, Any]) -> Summary:
    return {
        "status": Status.OK,
        "reason": None,
        "fault": None,
        "out_of_date": False,
        "name": name,
        "format_version": FORMAT_VERSION,
        "fpsw_version": __version__,
        "warnings": [],
        "observation": {},
    } | {key: value for key, value in facts.items() if key != "kind"}


def write_json(content: Mapping[str, Any], path: Path) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> Summary:
    return dict(json.loads(path.read_text("utf-8")))


def iso_date(unix_time: float | None) -> str | None:
    if not unix_time or not 3e8 < unix_time < 1e10:
        return None
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def scale(observation: Mapping[str, Any]) -> str:
    """T_A*, or T_A where no load corrects for the atmosphere."""
    return str(observation.get("scale") or "T_A*")


def line_snr(lines: Sequence[Mapping[str, Any]]) -> float | None:
    """Flux over its error, for the strongest line."""
    return max((line["snr"] for line in lines), key=abs, default=None)


def table_row(summary: Summary) -> dict[str, Any]:
    """Medians over the boards that see the source; r, k and w are listed where they differ."""
    observation, boards = summary["observation"], list(summary.get("boards", {}).values())
    boards = [board for board in boards if board.get("on_source", True)] or boards

    def typical(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return median(known) if known else None

    row = {
        "name": summary["name"],
        "obsnum": observation.get("obsnum"),
        "source": observation.get("source"),
        "date": iso_date(observation.get("start")),
        "opacity": observation.get("opacity"),
        "t_sys_k": typical([board["t_sys_k"] for board in boards]),
        "t_on_s": typical([board["t_on_s"] for board in boards]),
        "noise_over_radiometer": typical(
            [b["checks"].get("noise_over_radiometer") for b in boards]
        ),
        "flagged_share": sum(b["flags"]["flagged_share"] for b in boards) / len(boards)
        if boards
        else None,
        "line_snr": line_snr(summary.get("average", {}).get("lines", [])),
        "warnings": len(summary["warnings"]),
        "status": summary["status"],
        "excluded": summary.get("settings", {}).get("exclude", False),
        "simulated": observation.get("simulated", False),
        "reason": summary["reason"],
        "out_of_date": summary.get("out_of_date", False),
        "fault": summary.get("fault"),
    }
    for key in ("continuum_k", "continuum_err_k"):
        row[key] = typical([board["drift"].get(key) for board in boards])
    for key in "rkw":
        values = [str(board["godec"][key]) for board in boards]
        row[key] = ", ".join(values[:1] if len(set(values)) == 1 else values)
    return row


def write_csv(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    writer.writerows([_cell(row[column]) for column in COLUMNS] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return value
