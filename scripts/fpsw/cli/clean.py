"""`fpsw clean`: free the intermediate stores of finished observations, and orphaned results."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from fpsw.products.atomic import remove
from fpsw.products.band_files import band_files
from fpsw.results.summary import NOTICE
from fpsw.stages.table import EXPORT, OBSERVATION_STAGES, STAGES, TARGET_EXPORT, Stage
from fpsw.workflow import outcome, paths, records
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule

# For results whose record of these is lost, or from before there was one.
_PUBLISHED = ("spectrum.ecsv", "spectrum.fits", "boards.ecsv", paths.PAGE, paths.PLOTS)


@dataclass(frozen=True)
class Item:
    subject: str
    paths: list[Path]
    stages: tuple[Stage, ...] = ()  # whose records stay behind; none for an orphan

    def size(self) -> tuple[int, int]:
        """Files and bytes."""
        files = [f for path in self.paths for f in (path, *path.rglob("*")) if f.is_file()]
        return len(files), sum(file.stat().st_size for file in files)


def clean(dry_run: bool) -> Iterator[str]:
    """The lines to print. The working directory is the campaign."""
    schedule = Schedule(plan_campaign({}))
    all_files = all_bytes = 0
    for item in _to_free(schedule):
        files, size = item.size()
        all_files, all_bytes = all_files + files, all_bytes + size
        what = ", ".join(str(stage.output) for stage in item.stages) or "orphaned"
        yield f"{paths.RESULTS / item.subject}: {what} ({files} files, {size / 1e6:.1f} MB)"
        if not dry_run:
            _free(item)
    if schedule.orphans and not dry_run:
        _refresh_page(schedule)
    if busy := _busy(schedule) & schedule.plans.observations.keys():
        yield f"Left {len(busy)} observation(s) alone, which are not up to date."
    yield f"{'Would free' if dry_run else 'Freed'} {all_files} files, {all_bytes / 1e6:.1f} MB."


def made_in(folder: Path) -> list[Path]:
    """Of an observation or a target. All else in its folder is the user's."""
    outputs = (stage.output for stage in STAGES.values() if stage.output)
    exported = (file for stage in (EXPORT, TARGET_EXPORT) for file in records.files(folder, stage))
    names = {*outputs, *_PUBLISHED, *(Path(file).parts[0] for file in exported)} - {paths.SUMMARY}
    names |= {file.name for file in band_files(folder)}
    return [folder / name for name in (*sorted(names), paths.SUMMARY)]


def _busy(schedule: Schedule) -> set[str]:
    return {*schedule.by_subject, *schedule.faults}


def _to_free(schedule: Schedule) -> Iterator[Item]:
    """An observation that is not current keeps all, as its raw data may be out of reach."""
    busy = _busy(schedule)
    for name in (name for name in schedule.plans.observations if name not in busy):
        folder = paths.RESULTS / name
        stores = {s: folder / str(s.output) for s in OBSERVATION_STAGES if s.intermediate}
        if present := {stage: store for stage, store in stores.items() if store.exists()}:
            yield Item(name, [*present.values(), *_drafts(folder)], tuple(present))
    for subject in schedule.orphans:
        folder = paths.RESULTS / subject
        own = [paths.LOGS / subject, *_drafts(folder), folder / NOTICE, folder / records.FOLDER]
        own += made_in(folder)
        yield Item(subject, [path for path in own if path.exists()])


def _free(item: Item) -> None:
    folder = paths.RESULTS / item.subject
    for stage in item.stages:
        if held := records.held(folder, stage):
            records.note(folder, stage.name, replace(held, cleaned=True))
    for path in item.paths:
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


def _drafts(folder: Path) -> list[Path]:
    """Left by a job that was killed."""
    return [*folder.glob(".*.draft"), *folder.glob(".*.old")]
