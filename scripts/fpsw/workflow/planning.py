"""Turn a campaign's YAML files into plans: what each observation and target should be made of."""

import hashlib
import os
import re
import sys
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.effects import Use
from fpsw.errors import Cause, FpswError
from fpsw.findings.record import Finding
from fpsw.products.assets import LIBRARY
from fpsw.products.skipped import read_skipped
from fpsw.readers.catalogue import broken_links
from fpsw.readers.instrument import Archive, Located, Selection
from fpsw.readers.registry import NAMING_KEYS, Instruments
from fpsw.settings.layers import merged, target_key
from fpsw.settings.model import Config, Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.stages.table import OBSERVATION_STAGES, Stage, path_of
from fpsw.workflow import faults, marks, paths, records, volumes
from fpsw.workflow.faults import Fault
from fpsw.workflow.notes import setting_notes, target_notes
from fpsw.workflow.records import Record
from fpsw.workflow.sifting import sifted, uses_of, without_foreign
from fpsw.workflow.tasks import TARGET_PREFIX

MAX_NAME_BYTES = 100
# Snakemake, sbatch or a shell would read these as syntax.
_UNSAFE = re.compile(r"""[{}"'`$\\,=%/*?<>|;&\x00-\x1f]|^[.\s]""")
_CHOOSING = (
    *(*NAMING_KEYS, "scans", "start", "channels"),
    *("boards", "drop_pixels", "calnum", "ignore_files"),
)
_RESERVED = (paths.TARGETS.name, paths.PAGE, paths.TABLE, "lines.csv", "lines.ecsv", LIBRARY)


@dataclass(frozen=True)
class Plan:
    """An observation has either its files or a fault."""

    name: str
    settings: Settings
    target: str | None = None
    target_folder: str | None = None  # None if it joins no stack
    located: Located | None = None
    fault: Fault | None = None
    uses: Sequence[Use] = ()  # of each key that is set for it

    @property
    def path(self) -> tuple[Stage, ...]:
        return path_of(bool(self.located and self.located.outline.referenced))


@dataclass(frozen=True)
class Target:
    name: str
    members: list[Plan]

    def has_only(self, names: Container[str]) -> bool:
        return all(plan.name in names for plan in self.members)


@dataclass(frozen=True)
class Plans:
    config: Config
    observations: dict[str, Plan]
    targets: dict[str, Target]  # by their folders under results/
    notes: list[Finding]  # about the campaign as a whole
    planner: "Planner"  # with the archive's index

    @cached_property
    def skipped(self) -> dict[str, list[str]]:
        """By `fpsw init`, less the scans that have been given a YAML file by hand."""
        taken = {str(plan.settings.obsnum) for plan in self.observations.values()}
        taken |= {plan.settings.input or "" for plan in self.observations.values()}
        listed = read_skipped(paths.SKIPPED).items()
        left = {why: [item for item in items if item not in taken] for why, items in listed}
        return {why: items for why, items in left.items() if items}

    @property
    def note_messages(self) -> list[str]:
        return [note.message for note in self.notes]


def read_config(path: Path, overrides: Mapping[str, Any]) -> Config:
    return checked_config((read_yaml(path) if path.exists() else {}) | dict(overrides), path)


def checked_config(values: Mapping[str, Any], path: Path) -> Config:
    config = checked(Config, values, path)
    checked(Settings, config.defaults, f"{path}, under `defaults`")
    for key in set(NAMING_KEYS) & config.defaults.keys():
        raise FpswError(f"{path}: `{key}` cannot be a default. Move it to an observation.")
    spellings: dict[str, str] = {}
    for name, own in config.targets.items():
        checked(Settings, merged(config.defaults, own), f"{path}, under the target {name}")
        for key in {*NAMING_KEYS, "target"} & own.keys():
            raise FpswError(f"{path}: a target cannot set `{key}`. Move it to an observation.")
        if (other := spellings.setdefault(target_key(name), name)) != name:
            raise FpswError(f"{path}: the targets {other} and {name} are one. Keep one entry.")
    return config


def plan_campaign(overrides: Mapping[str, Any]) -> Plans:
    """A fault of one observation goes into its plan. Only a fault of the campaign raises."""
    if paths.RESULTS.is_symlink() and (away := faults.away(str(paths.RESULTS))):
        raise FpswError(away.reason)
    config = read_config(paths.CONFIG, overrides)
    by_name = defaultdict(list)
    for file in paths.observation_files(paths.OBSERVATIONS):
        by_name[folder_name(file.stem)].append(file)
    if not by_name:
        raise FpswError(
            f"{Path.cwd()} has no {paths.OBSERVATIONS}/*.yaml. Name a campaign folder, "
            "or make one with `fpsw init CAMPAIGN --archive ARCHIVE`."
        )
    planner = Planner(config)
    observations = {name: planner.plan(name, files) for name, files in by_name.items()}
    by_target = defaultdict(list)
    for plan in observations.values():
        if plan.target and not plan.settings.exclude:
            by_target[target_key(plan.target)].append(plan)
    targets = {}
    for members in by_target.values():
        name = _spelling(members, config)
        folder = folder_name(name)
        members = [replace(plan, target_folder=folder) for plan in members]
        targets[TARGET_PREFIX + folder] = Target(name, members)
        observations |= {plan.name: plan for plan in members}
    uses = {name: plan.uses for name, plan in observations.items()}
    plans = observations.values()
    unplaced = next((plan.name for plan in plans if plan.fault and not plan.target), None)
    notes = list(target_notes(config.targets, filter(None, (p.target for p in plans)), unplaced))
    notes += setting_notes(uses, {name: files[0] for name, files in by_name.items()})
    for target in targets.values():
        located = {p.name: (p.located, p.settings) for p in target.members if p.located}
        notes += volumes.target_volume_notes(target.name, located)
    return Plans(config, observations, targets, notes, planner)


def _spelling(members: list[Plan], config: Config) -> str:
    """That of an existing stack, or else config.yaml's. Never that of whichever sorts first."""
    own = sorted({str(plan.target) for plan in members})
    listed = [name for name in config.targets if target_key(name) == target_key(own[0])]
    stacked = [name for name in listed + own if (paths.TARGETS / folder_name(name)).is_dir()]
    return (stacked or listed or own)[0]


def folder_name(name: str) -> str:
    """The name itself where that is safe. A digest keeps altered names apart."""
    safe = _UNSAFE.sub("_", name).encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore")
    encoding = sys.getfilesystemencoding()
    safe = safe.encode(encoding, "replace").decode(encoding).replace("?", "_")
    if safe == name and name.lower() not in _RESERVED:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogateescape")).hexdigest()
    return f"{safe}-{digest[:6]}"


class _BadSettings(FpswError):
    """Of one observation. Any other error in planning is the whole campaign's."""


@contextmanager
def _blaming_settings() -> Iterator[None]:
    try:
        yield
    except FpswError as error:
        raise _BadSettings(str(error)) from None


class Planner:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.root = os.path.expanduser(config.archive or "")
        self.instruments = Instruments(Archive(self.root, paths.CACHE))
        self._targets = {target_key(name): name for name in config.targets}

    def plan(self, name: str, files: list[Path]) -> Plan:
        try:
            if len(files) > 1:
                raise FpswError(f"{files[0]} and {files[1]} have the same name. Rename one.")
            own = read_yaml(files[0])
        except FpswError as error:
            fault = faults.unreachable(map(str, files)) or Fault.of(Cause.SETTINGS, error)
            return self._failed(name, files[0], {}, fault)
        return self.plan_from(name, files[0], own)

    def plan_from(self, name: str, file: Path, own: dict[str, Any]) -> Plan:
        try:
            plan = self._located(name, file, own)
            # The data may be what names the target, whose keys may in turn choose other files.
            target = self._targets.get(target_key(plan.target or ""))
            return self._located(name, file, own, target) if target else plan
        except _BadSettings as error:
            return self._failed(name, file, own, Fault.of(Cause.SETTINGS, error))

    def _failed(self, name: str, file: Path, own: dict[str, Any], fault: Fault) -> Plan:
        """The keys that name the data may still tell which stack is missing it."""
        naming = {key: own[key] for key in own.keys() & {*_CHOOSING, "target", "exclude"}}
        try:
            plan = self._located(name, file, naming)
        except FpswError:
            plan = Plan(name, Settings(), marks.last_target(paths.RESULTS / name))
        return Plan(name, plan.settings, plan.target, fault=fault)

    def _located(self, name: str, file: Path, own: dict[str, Any], target: str = "") -> Plan:
        folder = paths.RESULTS / name
        shared = {f"{paths.CONFIG}, under `defaults`": self.config.defaults}
        if target:
            shared[f"{paths.CONFIG}, under the target {target}"] = self.config.targets[target]
        with _blaming_settings():
            settings = checked(Settings, merged(*shared.values(), own), file)
            instrument = self.instruments.handler(settings, file)
            if not (settings.input or self.config.archive):
                raise FpswError(f"{paths.CONFIG}: has no `archive`, which {file} needs. Add it.")
        if not settings.input:
            self.instruments.require_files(instrument)
        given, settings = settings, without_foreign(settings, instrument.setup, own)
        try:
            located = instrument.locate(settings)
        except Exception as error:
            fault = self._why_not_found(error, folder, settings)
            return Plan(name, settings, settings.target or marks.last_target(folder), fault=fault)
        settings = located.completed(settings)
        if lost := _partly_away(folder, settings, located):
            return Plan(name, settings, settings.target or marks.last_target(folder), fault=lost)
        if refusal := volumes.refusal(located, settings):
            fault = Fault(Cause.DATA, f"{file}: {refusal}", refusal.code)
            return Plan(name, settings, settings.target or located.source, fault=fault)
        located = volumes.with_voxels(located, settings)
        uses = uses_of(given, located.outline, shared, own)
        source = settings.target or located.source
        return Plan(name, sifted(settings, uses), source, located=located, uses=uses)

    def _why_not_found(self, error: Exception, folder: Path, settings: Settings) -> Fault:
        used = _files_used(folder, settings)
        named = [os.path.expanduser(settings.input)] if settings.input else []
        fault = faults.diagnosed(error, named + used)
        if fault.cause is Cause.DATA and not (named or used) and self._broken_links:
            hint = f"{self._broken_links[0]} is a link that leads nowhere: is its disk mounted?"
            return replace(fault, reason=f"{fault.reason} {hint}")
        return fault

    @cached_property
    def _broken_links(self) -> list[str]:
        return broken_links(self.root)


def _files_used(folder: Path, settings: Settings) -> list[str]:
    """The raw files of the last result, unless the settings have since chosen others."""
    files: list[str] = []
    for stage in OBSERVATION_STAGES:
        found = records.held(folder, stage) if stage.raw else None
        if found and found.record.raw:
            if not _chooses_alike(found.record, settings):
                break
            files += found.record.raw_paths
    return files


def _chooses_alike(record: Record, settings: Settings) -> bool:
    keys = record.settings.keys() & set(_CHOOSING)
    now = settings.dump(keys)
    return all(now[key] == record.settings[key] for key in keys)


def _partly_away(folder: Path, settings: Settings, located: Located) -> Fault | None:
    """If a board or the calibration is on a disk that is away, the rest gives a worse result."""
    chosen = [own for own in (located.scan, located.loads) if isinstance(own, Selection)]
    found = {os.path.basename(path) for own in chosen for path in own.present}
    lost = (file for file in _files_used(folder, settings) if os.path.basename(file) not in found)
    fault = faults.unreachable(lost)
    cure = f"If it is gone for good, delete {folder} to reduce what is left."
    return replace(fault, reason=f"{fault.reason} {cure}") if fault else None
