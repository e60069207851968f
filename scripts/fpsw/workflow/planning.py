"""Turn a campaign's YAML files into plans: what each observation and target should be made of."""

import hashlib
import os
import re
import sys
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.catalogue import broken_links
from fpsw.readers.instrument import Archive, Located, Selection
from fpsw.readers.registry import NAMING_KEYS, Instruments
from fpsw.settings.model import Config, Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.stages.table import OBSERVATION_STAGES
from fpsw.workflow import faults, marks, paths, records
from fpsw.workflow.faults import Cause, Fault
from fpsw.workflow.records import Record

MAX_NAME_BYTES = 100
# Snakemake, sbatch or a shell would read these as syntax.
_UNSAFE = re.compile(r"""[{}"'`$\\,=%/*?<>|;&\x00-\x1f]|^[.\s]""")
_RESERVED = (paths.TARGETS.name, paths.PAGE, paths.TABLE)


@dataclass(frozen=True)
class Plan:
    """An observation has either its files or a fault."""

    name: str
    settings: Settings
    target: str | None = None
    target_folder: str | None = None  # None if it joins no stack
    located: Located | None = None
    fault: Fault | None = None


@dataclass(frozen=True)
class Target:
    name: str
    members: list[Plan] = field(default_factory=list)


@dataclass(frozen=True)
class Plans:
    config: Config
    observations: dict[str, Plan]
    targets: dict[str, Target]  # by folder


def read_config(path: Path, overrides: Mapping[str, Any]) -> Config:
    config = checked(Config, (read_yaml(path) if path.exists() else {}) | dict(overrides), path)
    checked(Settings, config.defaults, f"{path}, under `defaults`")
    for key in NAMING_KEYS:
        if key in config.defaults:
            raise FpswError(f"{path}: `{key}` cannot be a default. Move it to an observation.")
    return config


def plan_campaign(overrides: Mapping[str, Any]) -> Plans:
    """A fault of one observation goes into its plan. Only a fault of the campaign raises."""
    if paths.RESULTS.is_symlink() and (away := faults.away(str(paths.RESULTS))):
        raise FpswError(away.reason)
    planner = _Planner(read_config(paths.CONFIG, overrides))
    by_name = defaultdict(list)
    for file in paths.observation_files(paths.OBSERVATIONS):
        by_name[folder_name(file.stem)].append(file)
    if not by_name:
        raise FpswError(
            f"{Path.cwd()} has no {paths.OBSERVATIONS}/*.yaml. Name a campaign folder, "
            "or make one with `fpsw init CAMPAIGN --archive ARCHIVE`."
        )

    plans = Plans(planner.config, {}, {})
    folders: dict[str, str] = {}
    for name, files in by_name.items():
        plan = planner.plan(name, files)
        if plan.target and not plan.settings.exclude:
            key = " ".join(plan.target.split()).casefold()
            folder = folders.setdefault(key, folder_name(plan.target))
            target = plans.targets.setdefault(folder, Target(plan.target))
            plan = replace(plan, target_folder=folder)
            target.members.append(plan)
        plans.observations[name] = plan
    return plans


def folder_name(name: str) -> str:
    """The name itself where that is safe. A digest keeps altered names apart."""
    safe = _UNSAFE.sub("_", name).encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore")
    encoding = sys.getfilesystemencoding()
    safe = safe.encode(encoding, "replace").decode(encoding).replace("?", "_")
    if safe == name and name.lower() not in _RESERVED:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogateescape")).hexdigest()
    return f"{safe}-{digest[:6]}"


class _Planner:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.root = os.path.expanduser(config.archive or "")
        self.instruments = Instruments(Archive(self.root, paths.CACHE))

    def plan(self, name: str, files: list[Path]) -> Plan:
        folder = paths.RESULTS / name
        try:
            settings = self._settings(files)
            instrument = self.instruments.handler(settings, files[0])
            if not (settings.input or self.config.archive):
                raise FpswError(
                    f"{paths.CONFIG}: has no `archive`, which {files[0]} needs. Add it."
                )
        except FpswError as error:
            fault = faults.unreachable(map(str, files)) or Fault(Cause.SETTINGS, str(error))
            return Plan(name, Settings(), marks.last_target(folder), fault=fault)
        if not settings.input:
            self.instruments.require_files(instrument)
        try:
            located = instrument.locate(settings)
        except Exception as error:
            fault = self._why_not_found(error, folder, settings)
            return Plan(name, settings, settings.target or marks.last_target(folder), fault=fault)
        if located.t_atm and "T_atm" not in settings.model_fields_set:
            settings = settings.model_copy(update={"T_atm": round(located.t_atm, 2)})
        if lost := _partly_away(folder, settings, located):
            return Plan(name, settings, settings.target or marks.last_target(folder), fault=lost)
        return Plan(name, settings, settings.target or located.source, located=located)

    def _settings(self, files: list[Path]) -> Settings:
        if len(files) > 1:
            raise FpswError(f"{files[0]} and {files[1]} have the same name. Rename or remove one.")
        return checked(Settings, _merged(self.config.defaults, read_yaml(files[0])), files[0])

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


def _merged(defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An observation's keys replace the defaults, but `per_board` is merged key by key."""
    merged = defaults | own
    shared, added = defaults.get("per_board"), own.get("per_board")
    if shared and isinstance(added, dict) and all(isinstance(v, dict) for v in added.values()):
        boards = {str(board): values for board, values in shared.items()}
        merged["per_board"] = boards | {b: boards.get(b, {}) | v for b, v in added.items()}
    return merged


def _files_used(folder: Path, settings: Settings) -> list[str]:
    """The raw files of the last result, unless the settings have since chosen others."""
    files: list[str] = []
    for stage in OBSERVATION_STAGES:
        found = records.held(folder, stage) if stage.raw else None
        if found and found.record.raw:
            if not _chooses_alike(found.record, settings):
                break
            files += [file.path for file in found.record.raw.files if file.size >= 0]
    return files


def _chooses_alike(record: Record, settings: Settings) -> bool:
    keys = record.settings.keys() & {*NAMING_KEYS, "scans", "boards", "calnum", "ignore_files"}
    now = settings.dump(keys)
    return all(now[key] == record.settings[key] for key in keys)


def _partly_away(folder: Path, settings: Settings, located: Located) -> Fault | None:
    """If a board or the calibration is on a disk that is away, the rest gives a worse result."""
    chosen = [own for own in (located.scan, located.loads) if isinstance(own, Selection)]
    found = {os.path.basename(f.path) for own in chosen for f in own.files if f.size >= 0}
    lost = (file for file in _files_used(folder, settings) if os.path.basename(file) not in found)
    fault = faults.unreachable(lost)
    cure = f"If it is gone for good, delete {folder} to reduce what is left."
    return replace(fault, reason=f"{fault.reason} {cure}") if fault else None
