"""Turn a campaign's YAML files into one plan an observation: its settings and its files."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.readers.instrument import Archive, Located
from fpsw.readers.registry import NAMING_KEYS, Instruments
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
    for key in NAMING_KEYS:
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
        root = os.path.expanduser(config.archive or "")
        self.instruments = Instruments(Archive(root, paths.CACHE))

    def plan(self, files: list[Path]) -> Plan:
        plan: Plan = {"target": None, "target_folder": None, "bytes": 0, "cells": 0, "bins": 0}
        plan["loads"] = plan["obsnum"] = None
        try:
            settings = self._settings(files)
            instrument = self.instruments.handler(settings, files[0])
            if not (settings.input or self.config.archive):
                raise FpswError(
                    f"{paths.CONFIG}: has no `archive`, which {files[0]} needs. Add it."
                )
        except FpswError as error:
            return plan | {"settings": Settings().dump(), "scan": {"problem": str(error)}}
        if not settings.input:
            # Outside the `try`: an unmounted archive must not fail, and so wipe, every result.
            self.instruments.require_files(instrument)
        plan |= {"settings": settings.dump(), "target": settings.target, "obsnum": settings.obsnum}
        try:
            return plan | _placed(instrument.locate(settings), settings)
        except FpswError as error:
            return plan | {"scan": {"problem": str(error)}}

    def _settings(self, files: list[Path]) -> Settings:
        if len(files) > 1:
            raise FpswError(f"{files[0]} and {files[1]} have the same name. Rename or remove one.")
        return checked(Settings, _merged(self.config.defaults, read_yaml(files[0])), files[0])


def _merged(defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An observation's keys replace the defaults, but `per_board` is merged key by key."""
    merged = defaults | own
    shared, added = defaults.get("per_board"), own.get("per_board")
    if shared and isinstance(added, dict) and all(isinstance(v, dict) for v in added.values()):
        boards = {str(board): values for board, values in shared.items()}
        merged["per_board"] = boards | {b: boards.get(b, {}) | v for b, v in added.items()}
    return merged


def _placed(located: Located, settings: Settings) -> Plan:
    loads = located.loads
    if located.t_atm and "T_atm" not in settings.model_fields_set:
        settings = settings.model_copy(update={"T_atm": round(located.t_atm, 2)})
    return {
        "settings": settings.dump(),
        "target": settings.target or located.source,
        "scan": located.scan.to_json(),
        "loads": {"problem": str(loads)} if isinstance(loads, FpswError) else loads.to_json(),
        "bytes": located.raw_bytes,
        "cells": located.cells,
        "bins": located.bins,
    }
