"""`fpsw clean`: free the intermediate stores of finished observations, and orphaned results."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fpsw.products.atomic import remove
from fpsw.products.band_files import band_files
from fpsw.results.summary import NOTICE, SUMMARY
from fpsw.stages.table import STAGES
from fpsw.workflow import freeing, outcome, paths, records
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from fpsw.workflow.tasks import stages_of

# In case a kill has cost a result its record of these.
_PUBLISHED = ("spectrum.ecsv", "spectrum.fits", "boards.ecsv", paths.PAGE, paths.PLOTS)


def clean(dry_run: bool) -> Iterator[str]:
    """The lines to print. The working directory is the campaign."""
    schedule = Schedule(plan_campaign({}))
    current = outcome.finished(schedule, in_this_run=False)
    freed: list[int] = []
    for subject in (*current, *schedule.orphans):
        folder, is_orphan = paths.RESULTS / subject, subject not in schedule.plans.observations
        stores = [str(stage.output) for stage in freeing.intermediates(folder)]
        if not (stores or is_orphan):
            continue
        doomed = [*folder.glob(".*.draft"), *folder.glob(".*.old")]  # left by a kill
        doomed += _all_of(subject) if is_orphan else [folder / store for store in stores]
        sizes = [
            f.stat().st_size for path in doomed for f in (path, *path.rglob("*")) if f.is_file()
        ]
        freed += sizes
        yield f"{folder}: {'orphaned' if is_orphan else ', '.join(stores)} ({_amount(sizes)})"
        if not dry_run:
            _free(folder, doomed, is_orphan)
    if schedule.orphans and not dry_run:
        _refresh_page(schedule)
    if busy := len(schedule.plans.observations) - len(current):
        yield f"Left {busy} observation(s) alone, which are not up to date."
    yield f"{'Would free' if dry_run else 'Freed'} {_amount(freed)}."


def _amount(sizes: list[int]) -> str:
    return f"{len(sizes)} files, {sum(sizes) / 1e6:.1f} MB"


def _all_of(subject: str) -> list[Path]:
    """That fpsw has made. The summary goes last, as an orphan is known by it."""
    folder = paths.RESULTS / subject
    outputs = (stage.output for stage in STAGES.values() if stage.output)
    exported = (Path(file).parts[0] for file in records.files(folder, stages_of(subject)[-1]))
    names = {*outputs, *_PUBLISHED, *exported, NOTICE, records.FOLDER} - {SUMMARY}
    names |= {file.name for file in band_files(folder)}
    return [paths.LOGS / subject, *(folder / name for name in (*sorted(names), SUMMARY))]


def _free(folder: Path, doomed: list[Path], is_orphan: bool) -> None:
    if not is_orphan:
        freeing.free(folder)
    for path in doomed:
        remove(path)
    with suppress(OSError):  # unless something is left in it
        folder.rmdir()


def _refresh_page(schedule: Schedule) -> None:
    """The campaign's page listed the orphans."""
    after = Schedule(schedule.plans)
    if not (after.tasks or after.faults):
        outcome.conclude(after)
    elif (paths.RESULTS / paths.PAGE).exists():
        outcome.write_page(after)
