"""Turn a campaign's YAML files into one plan an observation: its settings and its files."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.archive import index_archive
from fpsw.readers.b4r import DEFAULT_BIN, no_tuning
from fpsw.readers.locate import Locator
from fpsw.readers.xffts import CHANNELS
from fpsw.settings.model import Config, Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.workflow import paths

Plan = dict[str, Any]
MAX_NAME_BYTES = 100
# Snakemake, sbatch or a shell would read these as syntax.
_UNSAFE = re.compile(r"""[{}"'`$\\,=%/*?<>|;&\x00-\x1f]|^[.\s]""")
_RESERVED = (paths.TARGETS.name, paths.PAGE, paths.TABLE)


@dataclass
class Plans:
    observations: dict[str, Plan] = field(default_factory=dict)
    targets: dict[str, Plan] = field(default_factory=dict)


def read_config(path: Path, overrides: Mapping[str, Any]) -> Config:
    config = checked(Config, (read_yaml(path) if path.exists() else {}) | dict(overrides), path)
    checked(Settings, config.defaults, f"{path}, under `defaults`")
    for key in ("obsnum", "input"):
        if key in config.defaults:
            raise FpswError(f"{path}: `{key}` cannot be a default. Move it to an observation.")
    return config


def plan_campaign(overrides: Mapping[str, Any]) -> Plans:
    """A fault of one observation goes into its plan. Only a fault of the campaign raises."""
    planner = _Planner(read_config(paths.CONFIG, overrides))
    by_name = defaultdict(list)
    for file in paths.observation_files(paths.OBSERVATIONS):
        by_name[folder_name(file.stem)].append(file)
    if not by_name:
        raise FpswError(
            f"{Path.cwd()} has no {paths.OBSERVATIONS}/*.yaml. Name a campaign folder, "
            "or make one with `fpsw init CAMPAIGN --archive ARCHIVE`."
        )

    plans = Plans({name: planner.plan(files) for name, files in by_name.items()})
    folders: dict[str, str] = {}
    for name, plan in plans.observations.items():
        if plan["target"] and not plan["settings"].get("exclude"):
            key = " ".join(plan["target"].split()).casefold()
            folder = plan["target_folder"] = folders.setdefault(key, folder_name(plan["target"]))
            target = plans.targets.setdefault(folder, {"name": plan["target"], "members": []})
            target["members"].append(name)
            target["cells"] = target.get("cells", 0) + plan["bins"] * 100
            formats = {*target.get("plot_formats", []), *plan["settings"]["plot_formats"]}
            target["plot_formats"] = sorted(formats)
    return plans


def folder_name(name: str) -> str:
    """The name itself where that is safe. A digest keeps altered names apart."""
    safe = _UNSAFE.sub("_", name).encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore")
    if safe == name and name.lower() not in _RESERVED:
        return name
    return f"{safe}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:6]}"


class _Planner:
    def __init__(self, config: Config) -> None:
        self.config = config

    @cached_property
    def locator(self) -> Locator:
        root = os.path.expanduser(self.config.archive or "")
        index = index_archive(root, paths.INDEX_CACHE)
        if not (index.dumps or index.logs or index.unplaced):
            raise FpswError(
                f"The archive {root} has no dumps or logs. Mount it, or correct `archive`."
            )
        return Locator(index)

    def plan(self, files: list[Path]) -> Plan:
        plan: Plan = {"target": None, "target_folder": None, "bytes": 0, "cells": 0, "bins": 0}
        plan["loads"] = plan["obsnum"] = None
        try:
            settings = self._settings(files)
        except FpswError as error:
            return plan | {"settings": Settings().dump(), "scan": {"problem": str(error)}}
        if settings.obsnum:
            # Outside the `try`: an unmounted archive must not fail, and so wipe, every result.
            locator = self.locator
        plan |= {"settings": settings.dump(), "target": settings.target, "obsnum": settings.obsnum}
        try:
            if settings.input:
                _plan_neutral(plan, settings.input, settings)
            else:
                _plan_b4r(plan, locator, settings)
        except FpswError as error:
            plan["loads" if "scan" in plan else "scan"] = {"problem": str(error)}
        return plan

    def _settings(self, files: list[Path]) -> Settings:
        if len(files) > 1:
            raise FpswError(f"{files[0]} and {files[1]} have the same name. Rename or remove one.")
        settings = checked(Settings, _merged(self.config.defaults, read_yaml(files[0])), files[0])
        if bool(settings.obsnum) == bool(settings.input):
            raise FpswError(
                f"{files[0]}: give either `obsnum` (B4R) or `input` (other telescopes)."
            )
        if settings.obsnum and not self.config.archive:
            raise FpswError(f"{paths.CONFIG}: has no `archive`, which {files[0]} needs. Add it.")
        return settings


def _merged(defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An observation's keys replace the defaults, but `per_board` is merged key by key."""
    merged = defaults | own
    shared, added = defaults.get("per_board"), own.get("per_board")
    if shared and isinstance(added, dict) and all(isinstance(v, dict) for v in added.values()):
        boards = {str(board): values for board, values in shared.items()}
        merged["per_board"] = boards | {b: boards.get(b, {}) | v for b, v in added.items()}
    return merged


def _plan_b4r(plan: Plan, locator: Locator, settings: Settings) -> None:
    science = locator.science(settings.obsnum or 0, settings.ignore_files, settings.boards)
    header = science.header
    plan["scan"] = science.describe()
    plan["target"] = plan["target"] or (header.source if header else None)
    plan["bytes"] = sum(entry.size for entry in science.dumps)
    plan["cells"] = plan["bytes"] // 4 // (settings.bin or DEFAULT_BIN)
    plan["bins"] = 4 * CHANNELS // (settings.bin or DEFAULT_BIN)
    # The logs are compared with each other, even where the YAML corrects the frequencies.
    tuning = (header.lo1, header.lo2) if header else (settings.lo1, settings.lo2)
    if None in tuning and not settings.calnum:
        raise FpswError(no_tuning(science.obsnum))
    plan["loads"] = locator.calibration(
        science, settings.calnum, tuning, settings.ignore_files
    ).describe()


def _plan_neutral(plan: Plan, given: str, settings: Settings) -> None:
    from fpsw.readers.neutral import open_file

    path = Path(given).expanduser()
    if not path.exists():
        raise FpswError(
            f"{path}: no such file. Correct `input`, which starts at the campaign folder."
        )
    with open_file(str(path)) as data:
        plan["target"] = plan["target"] or str(data.attrs.get("source", "")).strip() or None
        plan["bytes"] = data.nbytes
        plan["bins"] = (
            data.sizes.get("channel", 0) * data.sizes.get("board", 1) // (settings.bin or 1)
        )
        plan["cells"] = plan["bins"] * data.sizes.get("time", 0)
    stats = [part.stat() for part in (path, *path.rglob("*")) if part.is_file()]
    stamp = [sum(s.st_size for s in stats), max(s.st_mtime_ns for s in stats)]
    plan["scan"] = plan["loads"] = {"input": str(path), "stamps": [stamp]}
