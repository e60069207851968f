"""Say, wherever a result shows, that it has failed, is out of date, or belongs to nothing."""

from pathlib import Path

from fpsw.errors import Cause
from fpsw.products import pages
from fpsw.products.atomic import remove, write_text
from fpsw.products.summary import NOTICE, Status, Summary, new_summary, read_json, write_json
from fpsw.stages.table import INTEGRATE, STACK
from fpsw.workflow import paths
from fpsw.workflow.faults import Fault


def read_summary(folder: Path) -> Summary | None:
    try:
        summary = read_json(folder / paths.SUMMARY)
    except (OSError, ValueError, TypeError):
        return None
    return summary if "fpsw_version" in summary else None


def is_ok(folder: Path) -> bool:
    status = (read_summary(folder) or {}).get("status")
    return status == Status.OK and not (folder / NOTICE).exists()


def was_killed(folder: Path) -> bool:
    return (read_summary(folder) or {}).get("fault") == Cause.KILLED


def last_target(folder: Path) -> str | None:
    """The stack that an observation was last in."""
    summary = read_summary(folder) or {}
    return summary.get("target") if summary.get("target_folder") else None


def has_spectrum(folder: Path) -> bool:
    return any((folder / str(stage.output)).is_dir() for stage in (INTEGRATE, STACK))


def flag(folder: Path) -> None:
    """An empty notice, which even a full disk has room for."""
    if has_spectrum(folder):
        (folder / NOTICE).touch()


def mark_outdated(folder: Path, title: str, change: str) -> None:
    if has_spectrum(folder):
        reason = f"Since this was made, {change}. Run the campaign to replace it."
        summary = read_summary(folder) or new_summary(title, {})
        _write(folder, summary, Status.OUT_OF_DATE, reason, None, kept=True)


def mark_orphan(folder: Path) -> None:
    summary = read_summary(folder) or new_summary(folder.name, {})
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
    earlier = read_summary(folder) or {}
    kept = earlier.get("status") == Status.OK or bool(earlier.get("out_of_date"))
    _write(folder, earlier if kept else blank, Status.FAILED, fault.reason, fault, kept)


def unmark(folder: Path) -> None:
    remove(folder / NOTICE)


def _write(
    folder: Path, summary: Summary, status: Status, reason: str, fault: Fault | None, kept: bool
) -> None:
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
        pages.flag_page(summary, page)
    else:
        pages.write_empty_page(summary, page, is_target)
