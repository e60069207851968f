"""Say, wherever a result shows, that it has failed, is out of date, or belongs to nothing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.facts.codec import plain, read
from fpsw.findings.record import Finding
from fpsw.products import pages
from fpsw.products.atomic import remove, write_json, write_text
from fpsw.results.summary import NOTICE, SUMMARY, Standing, Status, Summary, read_standing
from fpsw.stages.table import final_store
from fpsw.workflow import paths
from fpsw.workflow.faults import Fault


def _read(folder: Path) -> tuple[Standing | None, dict[str, Any]]:
    """A summary that cannot be read is as good as none: it will be made again."""
    try:
        return read_standing(folder)
    except (FpswError, OSError):
        return None, {}


def _content(folder: Path) -> dict[str, Any]:
    return _read(folder)[1]


def read_summary(folder: Path) -> Summary | None:
    try:
        return Summary.of(content) if (content := _content(folder)) else None
    except (KeyError, ValueError, TypeError):
        return None


def standing(folder: Path) -> Standing | None:
    """Quicker than the whole summary."""
    return _read(folder)[0]


def is_ok(folder: Path) -> bool:
    found = standing(folder)
    return found is not None and found.is_current


def last_target(folder: Path) -> str | None:
    """The stack that an observation was last in."""
    return found.target if (found := standing(folder)) and found.target_folder else None


def flag(folder: Path) -> None:
    """An empty notice, which even a full disk has room for."""
    if final_store(folder):
        (folder / NOTICE).touch()


def mark_outdated(folder: Path, blank: Summary, change: str) -> None:
    if final_store(folder):
        reason = f"Since this was made, {change}. Run the campaign to replace it."
        _write(folder, _content(folder) or plain(blank), Status.OUT_OF_DATE, reason, kept=True)


def mark_orphan(folder: Path) -> None:
    summary = _content(folder) or plain(Summary(name=folder.name))
    if summary["status"] != Status.ORPHANED:
        reason = (
            "No observation is stacked for this target any more."
            if folder.parent == paths.TARGETS
            else f"{paths.OBSERVATIONS}/ has no file of this name any more."
        )
        reason += " `fpsw clean` removes these results."
        _write(folder, summary, Status.ORPHANED, reason, kept=bool(final_store(folder)))


def mark_failed(folder: Path, blank: Summary, fault: Fault) -> None:
    """An earlier result is kept. Without one, the summary is `blank` and the fault."""
    earlier = _content(folder)
    kept = earlier.get("status") == Status.OK or bool(earlier.get("out_of_date"))
    _write(folder, earlier if kept else plain(blank), Status.FAILED, fault.reason, kept, fault)


def mark_against_stack(folder: Path, summary: Summary, findings: Sequence[Finding]) -> Summary:
    """An observation is published before its stack, which may then have something to say of it."""
    if summary.stack_findings == findings or not summary.is_current:
        return summary
    summary = replace(summary, stack_findings=list(findings))
    pages.regrade_page(summary, folder / paths.PAGE)
    said = {"stack_findings": plain(summary.stack_findings)}
    write_json(_content(folder) | said | _grade(summary), folder / SUMMARY)
    return summary


def _grade(summary: Summary) -> dict[str, Any]:
    return {"grade": summary.grade, "grade_reasons": summary.grade_reasons}


def _write(
    folder: Path,
    summary: dict[str, Any],
    status: Status,
    reason: str,
    kept: bool,
    fault: Fault | None = None,
) -> None:
    """The rest of the summary stays as it is, whatever its format."""
    summary |= {"status": status, "reason": reason, "out_of_date": kept}
    summary |= {"fault": fault and fault.cause, "fault_kind": fault and fault.kind}
    summary |= _grade(Summary(name=folder.name, status=status))
    write_json(summary, folder / SUMMARY)
    if kept:
        write_text(folder / NOTICE, f"These results are out of date. {reason}\n")
    else:
        remove(folder / NOTICE)
    page = folder / paths.PAGE
    if kept and page.is_file():
        pages.flag_page(read(Standing, summary), page)
    else:
        pages.write_page(Summary.of(summary), page, folder.parent == paths.TARGETS)
