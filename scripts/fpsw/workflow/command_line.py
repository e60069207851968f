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
        self.has_no_other_rules = Path(str(workflow.current_basedir)) == Path(workflow.basedir)

    @property
    def on_cluster(self) -> bool:
        return not self._workflow.local_exec

    @property
    def cores(self) -> int:
        return int(self._workflow.cores)

    @property
    def only_describes(self) -> bool:
        """As for a report, a summary or a graph."""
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
    def reports(self) -> bool:
        return any(word.partition("=")[0] in ("--report", "--reporter") for word in sys.argv)

    @property
    def in_threads(self) -> bool:
        """Whether this process runs the jobs itself."""
        return bool(self._execution.use_threads) and not self.on_cluster

    @property
    def leaves_jobs_out(self) -> bool:
        dag = self._workflow.dag_settings
        return bool(dag.until or dag.omit_from or dag.allowed_rules or dag.batch)

    @property
    def attempt(self) -> int:
        return int(self._execution.attempt)

    @property
    def attempts(self) -> int:
        return 1 + int(self._execution.retries)

    @property
    def leaves_rules_alone(self) -> bool:
        """Options that name a stage's rule, and a user's rules, need the stages' own jobs."""
        dag, sizes = self._workflow.dag_settings, self._workflow.resource_settings
        named = {*sizes.overwrite_resources, *sizes.overwrite_threads}
        named |= set(self._workflow.group_settings.overwrite_groups)
        partial = self.leaves_jobs_out or set(dag.targets) - {"all"} or not self.has_no_other_rules
        grouped = self._workflow.group_settings.group_components
        return not (partial or grouped or named & {stage.rule for stage in STAGES.values()})

    def request(self, plans: Plans) -> Request:
        dag = self._workflow.dag_settings
        named = {step for file in (*dag.targets, *dag.until) for step in steps_behind(file)}
        forced = {step for file in dag.forcerun for step in steps_behind(file)}
        forced |= named if dag.forcetargets else set()
        stores = {step for step in named | forced if step.stage.intermediate}
        wanted = frozenset(stores | {s for s in named if s.stage in _DRAWING} | _to_draw(plans))
        # A user's rule may read a store, and Snakemake awaits every output of a cluster's group.
        early = self.leaves_rules_alone if self.on_cluster else self.has_no_other_rules
        return Request(dag.forceall, frozenset(dag.forcerun), frozenset(forced), wanted, early)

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
