"""The Snakefile's view of a campaign.

The first process plans the whole campaign and saves the plans. A cluster job parses the
Snakefile again, and reads just its own: it opens no YAML and no archive, whatever their size.
"""

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError
from fpsw.products.atomic import write_text
from fpsw.stages.keys import STAGE_KEYS
from fpsw.version import code_hash
from fpsw.workflow import paths, resources
from fpsw.workflow.workers import POOL


class Campaign:
    def __init__(self, overrides: Mapping[str, Any], workflow: Any) -> None:
        self._workflow = workflow
        self._is_main = workflow.is_main_process
        self._plans: dict[str, dict[str, Any]] = {"name": {}, "target": {}}
        if self._is_main:
            from fpsw.workflow.planning import plan_campaign

            try:
                plans = plan_campaign(overrides)
            except FpswError as error:
                sys.exit(f"fpsw: {error}")
            self._plans = {"name": plans.observations, "target": plans.targets}

    @property
    def observations(self) -> list[str]:
        return list(self._plans["name"])

    @property
    def targets(self) -> list[str]:
        return list(self._plans["target"])

    def plan(self, wildcards: Any) -> dict[str, Any]:
        ((kind, name),) = wildcards.items()
        if name not in self._plans[kind]:
            if self._is_main:
                sys.exit(f"fpsw: this campaign has no `{name}`. See the names in observations/.")
            self._plans[kind][name] = json.loads(_plan_file(kind, name).read_text())
        return dict(self._plans[kind][name])

    def task(self, stage: str) -> Callable[[Any], dict[str, Any]]:
        """A rule's params: all that its job depends on, its input stores aside, and no more."""

        def for_job(wildcards: Any) -> dict[str, Any]:
            self._use_threads()
            task: dict[str, Any] = {"stage": stage, "code": code_hash()}
            if stage == "campaign":
                return task
            plan = self.plan(wildcards)
            if stage == "target":
                return task | {key: plan[key] for key in ("name", "members", "plot_formats")}
            task |= {"name": wildcards.name, "settings": _subset(plan["settings"], stage)}
            extras = {
                "bin": ("scan",),
                "hot": ("loads",),
                "export": ("obsnum", "target", "target_folder"),
            }
            return task | {key: plan[key] for key in extras.get(stage, ())}

        return for_job

    def outputs(self, _: Any) -> list[str]:
        """Every stage is asked for by name. Snakemake would not miss a lost store whose successor
        is still there, and that successor may be from before an edit."""
        files = (*paths.STAGE_OUTPUTS, "spectrum.ecsv")
        wanted = [f"{paths.RESULTS}/{name}/{file}" for name in self.observations for file in files]
        return wanted + [f"{paths.TARGETS}/{name}/stack.zarr" for name in self.targets]

    def injection(self, wildcards: Any) -> list[str]:
        wanted = self.plan(wildcards)["settings"]["inject"] is not None
        return [f"{paths.RESULTS}/{wildcards.name}/injection.json"] * wanted

    def members(self, wildcards: Any) -> list[str]:
        return [f"{paths.RESULTS}/{name}/spectrum.zarr" for name in self.plan(wildcards)["members"]]

    def memory(self, wildcards: Any, attempt: int) -> int:
        return resources.memory_mb(self.plan(wildcards), attempt)

    def minutes(self, stage: str) -> Callable[[Any, int], int]:
        return lambda wildcards, attempt: resources.minutes(self.plan(wildcards), stage, attempt)

    def start(self, local_cores: int) -> None:
        """Called once the folder is locked, so no other run's jobs are reading the plans."""
        POOL.warm_up(local_cores)
        for kind, plans in self._plans.items():
            for name, plan in plans.items():
                file, text = _plan_file(kind, name), json.dumps(plan)
                if not file.exists() or file.read_text() != text:
                    write_text(file, text)

    def run(self, task: dict[str, Any], inputs: Any, outputs: Any, log: Any, threads: int) -> None:
        job = task | {"inputs": _plain(inputs), "outputs": _plain(outputs)}
        POOL.run(job | {"log": str(log[0]), "threads": threads})

    def finish(self, crashed: bool) -> None:
        from fpsw.workflow.outcome import conclude

        POOL.close()
        if conclude(self._plans["name"], self.targets, crashed) and not crashed:
            sys.exit(1)

    def _use_threads(self) -> None:
        """--force-use-threads does not reach a grouped cluster job, which would then start a
        new Snakemake for each rule. The setting exists only once params are being asked for."""
        if settings := getattr(self._workflow, "execution_settings", None):
            settings.use_threads = True


def _subset(settings: dict[str, Any], stage: str) -> dict[str, Any]:
    def pick(values: dict[str, Any]) -> dict[str, Any]:
        return {key: values[key] for key in STAGE_KEYS[stage] if key in values}

    boards = {board: pick(own) for board, own in settings.get("per_board", {}).items()}
    return pick(settings) | {"per_board": {board: own for board, own in boards.items() if own}}


def _plain(files: Any) -> dict[str, Any]:
    return {
        key: str(value) if isinstance(value, str) else [str(item) for item in value]
        for key, value in files.items()
    }


def _plan_file(kind: str, name: str) -> Path:
    return paths.PLANS / kind / f"{name}.json"
