"""The end of a run: tidy up after failures, and say how it went."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fpsw.products import pages
from fpsw.products.atomic import remove
from fpsw.products.summary import new_summary, write_json
from fpsw.workflow import paths
from fpsw.workflow.failure import clear_placeholders

MAX_LISTED = 10
_EXPORTS = ("spectrum.ecsv", "spectrum.fits", "boards.ecsv")


def conclude(plans: Mapping[str, Mapping[str, Any]], targets: Sequence[str], crashed: bool) -> bool:
    """Whether anything failed that the user has not excluded."""
    failures = {}
    for name, plan in plans.items():
        folder = paths.RESULTS / name
        reason = clear_placeholders(folder)
        if crashed and not reason and not _finished(folder):
            reason = (
                f"A job of {name} was cancelled, or ran out of time, memory or disk. "
                f"See logs/{name}/, and run the campaign again."
            )
            _mark_unfinished(folder, new_summary(name, {}, reason))
        if reason and not plan["settings"]["exclude"]:
            failures[name] = reason
    stacked = []
    for name in targets:
        folder = paths.TARGETS / name
        reason = clear_placeholders(folder)
        members = (paths.RESULTS / n for n, plan in plans.items() if plan["target_folder"] == name)
        if reason and any((member / "spectrum.zarr").exists() for member in members):
            failures[f"target {name}"] = reason
        if (folder / paths.SUMMARY).exists():
            stacked.append(folder / paths.SUMMARY)
    page = paths.RESULTS / paths.PAGE
    if crashed:
        summaries = [paths.RESULTS / name / paths.SUMMARY for name in plans]
        present = [summary for summary in summaries if summary.exists()]
        pages.write_campaign(present, stacked, page, paths.RESULTS / paths.TABLE)

    lines = [f"\nfpsw: {len(failures)} failed:"] if failures else []
    lines += [f"  {name}: {reason}" for name, reason in list(failures.items())[:MAX_LISTED]]
    lines += [f"  ... and {len(failures) - MAX_LISTED} more"] * (len(failures) > MAX_LISTED)
    lines += [f"fpsw: the report is {page.resolve()}"] * page.exists()
    print("\n".join(lines), file=sys.stderr)
    return bool(failures)


def _finished(folder: Path) -> bool:
    """A summary that is missing a store, or older than one, belongs to an earlier run."""
    made = [folder / name for name in (*paths.STAGE_OUTPUTS, paths.SUMMARY)]
    if not all(path.exists() for path in made):
        return False
    return all(path.stat().st_mtime <= made[-1].stat().st_mtime for path in made)


def _mark_unfinished(folder: Path, summary: dict[str, Any]) -> None:
    # Without its exports the observation cannot pass for finished, here or with Snakemake.
    for name in _EXPORTS:
        remove(folder / name)
    write_json(summary, folder / paths.SUMMARY)
    pages.write_observation_page(summary, folder / paths.PAGE)
