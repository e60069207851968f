"""What Snakemake was asked to do. All that fpsw reads of its `workflow` object is here."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from fpsw.stages.table import DIAGNOSTICS, PLOTS, STAGES, TARGET_PLOTS
from fpsw.workflow import paths
from fpsw.workflow.planning import Plans, folder_name
from fpsw.workflow.schedule import Request
from fpsw.workflow.tasks import TARGET_PREFIX, Step, stages_of

_DRAWING = (PLOTS, DIAGNOSTICS, TARGET_PLOTS)


class CommandLine:
    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_main: bool = workflow.is_main_process

    @property
    def on_cluster(self) -> bool:
        return not self._workflow.local_exec

    @property
    def cores(self) -> int:
        return int(self._workflow.cores)

    @property
    def only_describes(self) -> bool:
        """As for a report or a graph, which need a job for every stage."""
        return self._execution is None

    @property
    def executes(self) -> bool:
        return not (self.only_describes or self._workflow.dryrun or self._workflow.touch)

    @property
    def quiet_about(self) -> set[str]:
        return {kind.name.lower() for kind in self._workflow.output_settings.quiet or ()}

    @property
    def deletes_all(self) -> bool:
        return "--delete-all-output" in sys.argv

    @property
    def in_batches(self) -> bool:
        return self._workflow.dag_settings.batch is not None

    @property
    def without_hooks(self) -> bool:
        return bool(self._execution.no_hooks)

    @property
    def attempt(self) -> int:
        return int(self._execution.attempt)

    @property
    def attempts(self) -> int:
        return 1 + int(self._execution.retries)

    @property
    def leaves_rules_alone(self) -> bool:
        """Options that name a stage's rule need that rule's own jobs, not packs."""
        dag, sizes = self._workflow.dag_settings, self._workflow.resource_settings
        named = {*sizes.overwrite_resources, *sizes.overwrite_threads}
        named |= set(self._workflow.group_settings.overwrite_groups)
        partial = dag.until or dag.omit_from or dag.allowed_rules or dag.batch
        partial = partial or set(dag.targets) - {"all"}
        grouped = self._workflow.group_settings.group_components
        return not (partial or grouped or named & {stage.rule for stage in STAGES.values()})

    def request(self, plans: Plans) -> Request:
        dag = self._workflow.dag_settings
        named = {step for file in (*dag.targets, *dag.until) for step in steps_behind(file)}
        forced = {step for file in dag.forcerun for step in steps_behind(file)}
        forced |= named if dag.forcetargets else set()
        stores = {step for step in named | forced if step.stage.intermediate}
        wanted = frozenset(stores | {s for s in named if s.stage in _DRAWING} | _to_draw(plans))
        everything = dag.forceall or self.only_describes
        return Request(everything, frozenset(dag.forcerun), frozenset(forced), wanted)

    def use_threads(self) -> None:
        """--force-use-threads does not reach a cluster job, which would then start a new
        Snakemake for each rule. The setting exists only once inputs are being asked for."""
        if self._execution:
            self._execution.use_threads = True

    @property
    def _execution(self) -> Any:
        return getattr(self._workflow, "execution_settings", None)


def steps_behind(file: str) -> list[Step]:
    """Those that write a file under results/. None for the campaign's own page and table."""
    root, *parts = Path(os.path.relpath(file)).parts or ("",)
    depth = 1 + (parts[:1] == [paths.TARGETS.name])
    if root != paths.RESULTS.name or len(parts) <= depth:
        return []
    subject, name = "/".join(parts[:depth]), parts[depth]
    stages = stages_of(subject)
    own = [s for s in stages if s.output == name or (name == paths.PLOTS and s in _DRAWING)]
    return [Step(subject, stage.name) for stage in own or stages[-1:]]


def _to_draw(plans: Plans) -> set[Step]:
    """By `fpsw plot`: the observations named, or all, and their targets."""
    if paths.DRAW_VARIABLE not in os.environ:
        return set()
    asked = json.loads(os.environ[paths.DRAW_VARIABLE])
    names = [folder_name(name) for name in asked] or list(plans.observations)
    folders = (plans.observations[name].target_folder for name in names)
    subjects = [*names, *(TARGET_PREFIX + folder for folder in folders if folder)]
    return {Step(own, s.name) for own in subjects for s in stages_of(own) if s in _DRAWING}
