"""`fpsw clean`: free the intermediate stores of finished observations, and orphaned results."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fpsw.products.atomic import remove
from fpsw.products.band_files import band_files
from fpsw.results.summary import NOTICE, SUMMARY
from fpsw.stages.table import STAGES, Stage
from fpsw.workflow import outcome, paths, records
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from fpsw.workflow.tasks import stages_of

# In case a kill has cost a result its record of these.
_PUBLISHED = ("spectrum.ecsv", "spectrum.fits", "boards.ecsv", paths.PAGE, paths.PLOTS)
_INTERMEDIATE = [stage for stage in STAGES.values() if stage.intermediate]


def clean(dry_run: bool) -> Iterator[str]:
    """The lines to print. The working directory is the campaign."""
    schedule = Schedule(plan_campaign({}))
    # An observation that is not current keeps all, as its raw data may be out of reach.
    busy = schedule.plans.observations.keys() & {*schedule.by_subject, *schedule.faults}
    current = [name for name in schedule.plans.observations if name not in busy]
    freed: list[int] = []
    for subject in (*current, *schedule.orphans):
        folder, is_orphan = paths.RESULTS / subject, subject not in schedule.plans.observations
        stages = [stage for stage in _INTERMEDIATE if (folder / str(stage.output)).exists()]
        if not (stages or is_orphan):
            continue
        stores = [str(stage.output) for stage in stages]
        doomed = [*folder.glob(".*.draft"), *folder.glob(".*.old")]  # left by a kill
        doomed += _all_of(subject) if is_orphan else [folder / store for store in stores]
        sizes = [
            f.stat().st_size for path in doomed for f in (path, *path.rglob("*")) if f.is_file()
        ]
        freed += sizes
        yield f"{folder}: {'orphaned' if is_orphan else ', '.join(stores)} ({_amount(sizes)})"
        if not dry_run:
            _free(folder, doomed, [] if is_orphan else stages)
    if schedule.orphans and not dry_run:
        _refresh_page(schedule)
    if busy:
        yield f"Left {len(busy)} observation(s) alone, which are not up to date."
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


def _free(folder: Path, doomed: list[Path], remembered: list[Stage]) -> None:
    for stage in remembered:
        records.note_as_cleaned(folder, stage)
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
