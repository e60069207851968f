"""Say, wherever a result shows, that it has failed, is out of date, or belongs to nothing."""

import json
from pathlib import Path
from typing import Any

from fpsw.errors import Cause
from fpsw.facts.codec import plain, read
from fpsw.products import pages
from fpsw.products.atomic import remove, write_json, write_text
from fpsw.results.summary import NOTICE, Standing, Status, Summary
from fpsw.stages.table import INTEGRATE, STACK
from fpsw.workflow import paths
from fpsw.workflow.faults import Fault


def _content(folder: Path) -> dict[str, Any] | None:
    try:
        content = dict(json.loads((folder / paths.SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
    return content if content.keys() >= {"fpsw_version", "name"} else None


def read_summary(folder: Path) -> Summary | None:
    """None if it is absent or damaged."""
    try:
        return Summary.of(content) if (content := _content(folder)) else None
    except (KeyError, ValueError, TypeError):
        return None


def standing(folder: Path) -> Standing | None:
    """Quicker than the whole summary."""
    return read(Standing, content) if (content := _content(folder)) else None


def is_ok(folder: Path) -> bool:
    found = standing(folder)
    return found is not None and found.status == Status.OK and not (folder / NOTICE).exists()


def was_killed(folder: Path) -> bool:
    return (found := standing(folder)) is not None and found.fault == Cause.KILLED


def last_target(folder: Path) -> str | None:
    """The stack that an observation was last in."""
    return found.target if (found := standing(folder)) and found.target_folder else None


def has_spectrum(folder: Path) -> bool:
    return any((folder / str(stage.output)).is_dir() for stage in (INTEGRATE, STACK))


def flag(folder: Path) -> None:
    """An empty notice, which even a full disk has room for."""
    if has_spectrum(folder):
        (folder / NOTICE).touch()


def mark_outdated(folder: Path, title: str, change: str) -> None:
    if has_spectrum(folder):
        reason = f"Since this was made, {change}. Run the campaign to replace it."
        summary = _content(folder) or plain(Summary(name=title))
        _write(folder, summary, Status.OUT_OF_DATE, reason, None, kept=True)


def mark_orphan(folder: Path) -> None:
    summary = _content(folder) or plain(Summary(name=folder.name))
    if summary["status"] != Status.ORPHANED:
        reason = (
            "No observation is stacked for this target any more."
            if folder.parent == paths.TARGETS
            else f"{paths.OBSERVATIONS}/ has no file of this name any more."
        )
        reason += " `fpsw clean` removes these results."
        _write(folder, summary, Status.ORPHANED, reason, None, has_spectrum(folder))


def mark_failed(folder: Path, blank: Summary, fault: Fault) -> None:
    """An earlier result is kept. Without one, the summary is `blank` and the fault."""
    earlier = standing(folder)
    kept = earlier is not None and (earlier.status == Status.OK or earlier.out_of_date)
    _write(
        folder,
        (kept and _content(folder)) or plain(blank),
        Status.FAILED,
        fault.reason,
        fault,
        kept,
    )


def unmark(folder: Path) -> None:
    remove(folder / NOTICE)


def _write(
    folder: Path,
    summary: dict[str, Any],
    status: Status,
    reason: str,
    fault: Fault | None,
    kept: bool,
) -> None:
    """The rest of the summary stays as it is, whatever its format."""
    summary |= {"status": status, "reason": reason, "out_of_date": kept}
    summary["fault"] = fault.cause if fault else None
    summary["fault_kind"] = fault.kind if fault else None
    write_json(summary, folder / paths.SUMMARY)
    page, is_target = folder / paths.PAGE, folder.parent == paths.TARGETS
    if kept:
        write_text(folder / NOTICE, f"These results are out of date. {reason}\n")
    else:
        unmark(folder)
    if kept and page.is_file():
        pages.flag_page(read(Standing, summary), page)
    else:
        pages.write_empty_page(Summary.of(summary), page, is_target)
