"""The stages of one observation, in memory."""

from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings
from fpsw.stages.raw.area import area_of
from fpsw.stages.table import Stage, in_role, path_of


class Chain:
    """Runs a stage when its result is first asked for, as `chain[INTEGRATE]`."""

    def __init__(self, scan: Scan, loads: Loads, settings: Settings) -> None:
        self._scan, self._raw = scan, {"scan": scan, "loads": loads}
        self.settings = settings
        self._made: dict[Stage, Any] = {}
        self.path = path_of(scan.has_references and self.is_map)

    @cached_property
    def is_map(self) -> bool:
        return area_of(self._scan, self.settings) is not None

    def __getitem__(self, stage: Stage) -> Any:
        stage = in_role(stage, self.path) or stage
        if stage not in self._made:
            arguments: list[Any] = [self._raw[kind] for kind in stage.raw]
            later = self.path[self.path.index(stage) :] if stage in self.path else ()
            arguments += [None if own in later else self[own] for own in stage.inputs]
            arguments += [self.settings.only(stage.settings)] if stage.settings else []
            function = stage.load()
            with threadpool_limits(1):  # many small matrices lose more to threads than they gain
                self._made[stage] = function(*arguments)
        return self._made[stage]
