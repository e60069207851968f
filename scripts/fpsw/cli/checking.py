"""`fpsw check`: all that settings and headers show to be wrong, without reducing anything."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fpsw.arrays import MIN_CHANNELS
from fpsw.effects import refuse_mhz
from fpsw.errors import Cause, FpswError
from fpsw.findings.record import Finding
from fpsw.grouping import Remark
from fpsw.readers.instrument import Located, Selection
from fpsw.readers.scan import calibration_form, missing_boards
from fpsw.settings.model import Config, Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.workflow import faults, paths
from fpsw.workflow.faults import Fault
from fpsw.workflow.notes import is_unseen
from fpsw.workflow.planning import Plan, Planner, checked_config, folder_name, plan_campaign


@dataclass
class Checked:
    observations: int = 0
    of_campaign: list[str] = field(default_factory=list)
    problems: list[Remark] = field(default_factory=list)
    excluded: list[Remark] = field(default_factory=list)  # problems that would not fail a run
    warnings: list[Remark] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)

    @property
    def is_bad(self) -> bool:
        return bool(self.of_campaign or self.problems)


def check_campaign() -> Checked:
    """The working directory is the campaign."""
    every = paths.observation_files(paths.OBSERVATIONS)
    files = {folder_name(file.stem): file for file in every}
    copies = Counter(folder_name(file.stem) for file in every)
    found = Checked(len(files))
    try:
        plans = plan_campaign({})
    except FpswError as error:
        found.of_campaign, sound = _of_config()
        found.of_campaign = found.of_campaign or [str(error)]
        planner = Planner(sound)
        for name, file in files.items():
            found.problems += [fault.about(name) for fault in _of_yaml(planner, name, file, found)]
        return found
    found.notes = plans.notes
    for name, plan in plans.observations.items():
        if plan.located:
            said = list(_of_data(plans.planner, plan, files[name]))
            found.warnings += [
                Remark.of(name, finding) for finding in _findings(plan, plan.located)
            ]
        elif plan.fault and plan.fault.cause is Cause.SETTINGS:
            said = _of_yaml(plans.planner, name, files[name], found)
            said = [plan.fault] * (copies[name] > 1 or not said) + said
        else:
            said = [plan.fault] if plan.fault else []
        listing = found.excluded if plan.settings.exclude else found.problems
        listing += {fault.reason: fault.about(name) for fault in said}.values()
    return found


def _parted(values: Mapping[str, Any], origin: object) -> tuple[list[Fault], dict[str, Any]]:
    """What is wrong, key by key, so that one fault hides no other; and the keys that are sound."""
    said, sound = [], dict(values)
    with suppress(FpswError):
        checked(Settings, values, origin)
        return [], sound
    for key, value in values.items():
        try:
            checked(Settings, {key: value}, origin)
        except FpswError as error:
            said.append(Fault.of(Cause.SETTINGS, error))
            del sound[key]
    return said, sound


def _of_config() -> tuple[list[str], Config]:
    """Its faults, and as much of it as lets the observations be checked."""
    try:
        values = read_yaml(paths.CONFIG) if paths.CONFIG.exists() else {}
    except FpswError as error:
        return [str(error)], Config()
    said: list[str] = []
    sound: dict[str, Any] = {}
    for key, value in values.items():
        try:
            checked(Config, {key: value}, paths.CONFIG)
            sound[key] = value
        except FpswError as error:
            said.append(str(error))
    origin = f"{paths.CONFIG}, under"
    wrong, sound["defaults"] = _parted(sound.get("defaults", {}), f"{origin} `defaults`")
    said += [fault.reason for fault in wrong]
    for name, own in sound.get("targets", {}).items():
        wrong, sound["targets"][name] = _parted(own, f"{origin} the target {name}")
        said += [fault.reason for fault in wrong]
    try:
        return said, checked_config(sound, paths.CONFIG)
    except FpswError as error:
        return [*said, str(error)], Config(archive=sound.get("archive"))


def _of_yaml(planner: Planner, name: str, file: Path, found: Checked) -> list[Fault]:
    """Its bad keys, and then what is wrong with the data that the others name."""
    try:
        values = read_yaml(file)
    except FpswError as error:
        return [Fault.of(Cause.SETTINGS, error)]
    said, sound = _parted(values, file)
    try:
        plan = planner.plan_from(name, file, sound)
    except FpswError as error:  # the archive is not there
        found.of_campaign += [str(error)] * (str(error) not in found.of_campaign)
        return said
    if plan.located:
        return said + list(_of_data(planner, plan, file))
    assert plan.fault
    # This may be only for want of a key that was left out, or of config.yaml.
    is_echo = plan.fault.cause is Cause.SETTINGS and (said or not planner.config.archive)
    return said if is_echo else [*said, plan.fault]


def _of_data(planner: Planner, plan: Plan, file: Path) -> Iterator[Fault]:
    assert plan.located
    located, settings = plan.located, plan.settings
    chosen = [own for own in (located.scan, located.loads) if isinstance(own, Selection)]
    if fault := faults.unreachable({raw.path for own in chosen for raw in own.files}):
        yield fault
        return
    try:
        planner.instruments.handler(settings, file).inspect(located, settings)
    except Exception as error:
        yield faults.diagnosed(error)
    if isinstance(located.loads, FpswError):
        yield Fault.of(Cause.DATA, located.loads)
    try:
        for board in () if isinstance(located.loads, FpswError) else located.outline.boards:
            calibration_form(located.outline.calibrations, settings.for_board(board), file)
    except FpswError as error:
        yield Fault.of(Cause.DATA, error)
    if settings.bin and 0 < located.outline.channels <= (MIN_CHANNELS - 1) * settings.bin:
        yield Fault(
            Cause.SETTINGS,
            f"{file}: `bin: {settings.bin}` leaves fewer than {MIN_CHANNELS} of its "
            f"{located.outline.channels} channels. Lower `bin`.",
            "bin",
        )
    windows = [line.window for line in settings.line_windows]
    for key, own in (("line_windows", windows), ("flag_frequencies", settings.flag_frequencies)):
        try:
            refuse_mhz(key, own, located.outline.bands)
        except FpswError as error:
            yield Fault(Cause.SETTINGS, f"{file}: {error}", key)


def _findings(plan: Plan, located: Located) -> Iterator[Finding]:
    """Shared settings, and patterns that match no file, are among the campaign's notes."""
    outline = located.outline
    yield from outline.findings
    yield from (use.finding for use in plan.uses if use.idle and not (use.layer or is_unseen(use)))
    yield from missing_boards(outline.boards, outline.setup.wanted_boards(plan.settings))
