"""Compare the plans with the records of the results, and list the tasks that are left."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from fpsw.errors import Cause, FpswError
from fpsw.readers.instrument import Located, Size
from fpsw.readers.registry import reader_module
from fpsw.settings.model import Settings
from fpsw.source import code_of
from fpsw.stages.table import MOSAIC, STACK, Stage, in_role
from fpsw.workflow import faults, marks, paths, records, resources
from fpsw.workflow.faults import Fault, nothing_to_stack
from fpsw.workflow.planning import Plan, Plans, Target, folder_name
from fpsw.workflow.records import Held, Record
from fpsw.workflow.tasks import Step, Task, stages_of

PAGE = "page"  # the name of the record of the campaign's page


@dataclass(frozen=True)
class Request:
    """What the command line asks for, beyond bringing the results up to date."""

    force_all: bool = False
    forced_rules: frozenset[str] = frozenset()
    forced: frozenset[Step] = frozenset()
    wanted: frozenset[Step] = frozenset()  # even if cleaned away, or off in the settings
    frees_early: bool = True  # no job looks for a store once its observation is done

    def forces(self, step: Step) -> bool:
        # A workflow that imports the rules may put a prefix on their names.
        by_rule = any(name.endswith(step.stage.rule) for name in self.forced_rules)
        return self.force_all or by_rule or step in self.forced


@dataclass
class Schedule:
    plans: Plans
    request: Request = Request()
    tasks: dict[Step, Task] = field(default_factory=dict)  # in an order in which they can run
    faults: dict[str, Fault] = field(default_factory=dict)  # of subjects that cannot be begun
    outdated: dict[str, str] = field(default_factory=dict)  # subjects whose numbers are, and why
    wanted: dict[Step, Task] = field(default_factory=dict)  # current ones too
    remade: set[Step] = field(default_factory=set)  # `tasks`, less what was only cleaned away
    _held: dict[Step, Held | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for plan in self.plans.observations.values():
            self._add_observation(plan)
        for subject, target in self.plans.targets.items():
            self._add_target(subject, target)
        running = set(self.remade)
        for step, task in reversed(self.wanted.items()):
            if step in self.request.wanted and self._is_cleaned(step):
                running.add(step)
            if step in running:
                running |= set(filter(self._is_cleaned, task.inputs))
        for step, task in self.wanted.items():
            if step in running:
                self.tasks[step] = replace(
                    task, after=tuple(s for s in task.inputs if s in running)
                )

    @cached_property
    def subjects(self) -> list[str]:
        return [*self.plans.observations, *self.plans.targets]

    @cached_property
    def to_free(self) -> set[str]:
        """The observations that keep no intermediate store, unless one is asked for by name."""
        plans = self.plans.observations.values()
        asked = {step.subject for step in self.request.wanted if step.stage.intermediate}
        return {plan.name for plan in plans if not plan.settings.keep_intermediates} - asked

    @cached_property
    def by_subject(self) -> dict[str, list[Task]]:
        tasks: dict[str, list[Task]] = {}
        for step, task in self.tasks.items():
            tasks.setdefault(step.subject, []).append(task)
        return tasks

    @cached_property
    def orphans(self) -> list[str]:
        """Results that no observation or target stands for. Users' own folders are not listed."""
        folders = [*paths.RESULTS.glob("*/"), *paths.TARGETS.glob("*/")]
        found = {folder.relative_to(paths.RESULTS).as_posix() for folder in folders}
        return sorted(filter(_is_result, found - {*self.subjects, paths.TARGETS.name}))

    @cached_property
    def page(self) -> Record:
        keys = {step.subject: task.record.key for step, task in self.wanted.items() if step.is_last}
        shown = dict.fromkeys(self.subjects, "failed") | dict.fromkeys(self.orphans, "orphan")
        code = code_of(
            "fpsw.products.pages", "fpsw.products.line_table", "fpsw.results.against_stack"
        )
        said = {"notes": self.plans.note_messages, "skipped": self.plans.skipped}
        return Record(code, said, inputs=shown | keys)

    @cached_property
    def has_work(self) -> bool:
        page = records.held_beside(paths.RESULTS, PAGE)
        return bool(self.tasks or self.faults or not page or page.record.key != self.page.key)

    def why_remade(self, subject: str) -> str:
        if subject in self.outdated:
            return self.outdated[subject]
        return f"{self._first_change(subject)}; its numbers stand"

    @cached_property
    def _unplaced(self) -> dict[str, str]:
        """Observations that failed before their target was known. Any stack may be missing them."""
        plans = self.plans.observations.values()
        return {
            p.name: p.fault.reason
            for p in plans
            if p.fault and not (p.target or p.settings.exclude)
        }

    def _add_observation(self, plan: Plan) -> None:
        if plan.fault:
            self.faults[plan.name] = plan.fault
            return
        assert plan.located
        for stage in plan.path:
            step = Step(plan.name, stage.name)
            record, fault = _record(step, plan.settings, plan.name), None
            if step.is_last:
                record = replace(record, target=plan.target, target_folder=plan.target_folder)
            if stage.raw:
                record, fault = _with_raw(record, stage, plan.located)
            self._add(step, record, plan.settings, plan.located.size, fault=fault, path=plan.path)

    def _add_target(self, subject: str, target: Target) -> None:
        left_out = {plan.name: plan.fault.reason for plan in target.members if plan.fault}
        uncubed = {
            plan.name: "It has `cube: false`."
            for plan in target.members
            if plan.located and plan.located.outline.mapped and not plan.settings.cube
        }
        sizes = [plan.located.size for plan in target.members if plan.located]
        if not sizes:
            self.faults[subject] = nothing_to_stack(target.name)
            return
        settings, size = _shared_settings(target), resources.stacked(sizes)
        for stage in stages_of(subject):
            step = Step(subject, stage.name)
            record, own_size = _record(step, settings, target.name), size
            members = tuple(
                Step(plan.name, (in_role(gathered, plan.path) or gathered).name)
                for gathered in stage.gathers
                for plan in target.members
                if plan.located and gathered.wanted(plan.settings)
            )
            if stage.gathers:
                record = replace(record, left_out=left_out | (uncubed if stage is MOSAIC else {}))
            if stage is not STACK and settings.cube:
                own_size = resources.mosaicked(sizes)
            if step.is_last:
                record = replace(record, left_out=self._unplaced)
            self._add(step, record, settings, own_size, members)

    def _add(
        self,
        step: Step,
        record: Record,
        settings: Settings,
        size: Size,
        members: tuple[Step, ...] = (),
        fault: Fault | None = None,
        path: Sequence[Stage] = (),
    ) -> None:
        own = (Step(step.subject, (in_role(s, path) or s).name) for s in step.stage.inputs)
        inputs = members + tuple(earlier for earlier in own if earlier in self.wanted)
        keys = {earlier.name_in(step): self.wanted[earlier].record.key for earlier in inputs}
        record = replace(record, inputs=keys)
        held = self._held[step] = records.held(step.folder, step.stage)
        current = held is not None and held.record.key == record.key
        is_first = step.stage in path[:1]  # all the others need it
        # What was switched off stays for as long as it is right.
        if not (current or step.stage.wanted(settings) or is_first or step in self.request.wanted):
            return
        forced = self.request.forces(step) or (current and not self.remade.isdisjoint(inputs))
        seconds = step.stage.cost.seconds(size) * step.stage.repeats(settings)
        memory = resources.memory_mb(size)
        frees = step.is_last and self.request.frees_early and step.subject in self.to_free
        self.wanted[step] = Task(step, record, inputs, (), seconds, memory, forced, fault, frees)
        if forced or not current or (step.is_last and not marks.is_ok(step.folder)):
            self.remade.add(step)
        if not current and records.is_store(step.stage) and not step.stage.intermediate:
            self.outdated.setdefault(step.subject, self._first_change(step.subject))

    def _is_cleaned(self, step: Step) -> bool:
        held = self._held[step]
        return held is not None and held.cleaned

    def _first_change(self, subject: str) -> str:
        for step in (Step(subject, stage.name) for stage in stages_of(subject)):
            if (held := self._held.get(step)) and step in self.wanted:
                changes = list(_changes(step, held.record, self.wanted[step].record))
                if changes:
                    return f"{' and '.join(changes)} changed"
        return "a part of it is missing, or was made by an earlier fpsw"


def _record(step: Step, settings: Settings, title: str) -> Record:
    stage = step.stage
    named = stage.output is None or stage.gathers
    values = settings.dump(stage.settings) if stage.settings else {}
    return Record(code_of(stage.module), values, title=title if named else None)


def _with_raw(record: Record, stage: Stage, located: Located) -> tuple[Record, Fault | None]:
    selections = []
    for raw in (located.scan if kind == "scan" else located.loads for kind in stage.raw):
        if isinstance(raw, FpswError):
            logs = faults.unreachable(file.path for file in located.scan.files)
            return record, logs or Fault.of(Cause.DATA, raw)
        selections.append(raw)
    first, *loads = selections
    code = code_of(stage.module, reader_module(first))
    return replace(record, raw=first, loads=next(iter(loads), None), code=code), None


def _shared_settings(target: Target) -> Settings:
    """A stack is drawn if any member is, in every format that one of them asks for."""
    own = [plan.settings for plan in target.members if plan.located]
    formats = sorted({form for settings in own for form in settings.plot_formats})
    drawn = any(settings.plots != "none" for settings in own)
    shared = {"plot_formats": formats, "plots": "all" if drawn else "none"}
    return own[0].model_copy(update=shared | {"cube": any(settings.cube for settings in own)})


def _changes(step: Step, old: Record, new: Record) -> Iterator[str]:
    keys = sorted(old.settings.keys() | new.settings.keys())
    yield from (f"`{key}`" for key in keys if old.settings.get(key) != new.settings.get(key))
    if _stamps(old) != _stamps(new):
        yield "its raw files"
    if old.code != new.code:
        yield "fpsw's code"
    if step.stage.gathers and (old.inputs, old.left_out) != (new.inputs, new.left_out):
        yield "its observations"
    if step.is_last:
        if old.inputs.keys() != new.inputs.keys():
            yield "`plots` or `inject`"
        if (old.title, old.target_folder) != (new.title, new.target_folder):
            yield "its target"
        if old.left_out != new.left_out:
            yield "the failures of unknown target"


def _stamps(record: Record) -> list[tuple[str, int, int]]:
    return [(f.path, f.size, f.modified) for raw in record.selections for f in raw.files]


def _is_result(subject: str) -> bool:
    """A user's copy of a result has another name than its summary."""
    folder = paths.RESULTS / subject
    if standing := marks.standing(folder):
        return folder_name(standing.name) == Path(subject).name
    stores = (folder / str(stage.output) for stage in stages_of(subject) if stage.intermediate)
    return any(store.is_dir() for store in stores)
