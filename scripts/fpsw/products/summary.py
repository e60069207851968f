"""summary.json."""

import json
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any

from fpsw.products.atomic import write_text
from fpsw.version import FORMAT_VERSION, __version__

Summary = dict[str, Any]
NOTICE = "OUT_OF_DATE.txt"  # beside it, for those who take the tables from the folder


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
        "fault_kind": None,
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


def scale(observation: Mapping[str, Any]) -> str:
    """T_A*, or T_A where no load corrects for the atmosphere."""
    return str(observation.get("scale") or "T_A*")
