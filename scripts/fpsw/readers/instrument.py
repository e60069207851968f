"""What the workflow asks of any instrument. `registry` lists those there are."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, ClassVar

from fpsw.errors import FpswError
from fpsw.findings.record import Finding
from fpsw.method.maps.volume import Footprint
from fpsw.readers.scan import Loads, Scan, Setup, calibration_form
from fpsw.settings.model import Settings
from fpsw.times import iso_date


@dataclass(frozen=True)
class File:
    """Size and time are here so that a changed file is read again."""

    path: str
    size: int
    modified: int  # ns
    role: str = ""  # in the instrument's own words
    rows: Sequence[Sequence[int]] = ()  # (table, start, stop), where only part is wanted


@dataclass(frozen=True)
class Selection:
    """All that a job needs to open its data, with no look at the archive."""

    instrument: str
    files: list[File]
    number: int = 0  # the obsnum, where there is one

    @property
    def present(self) -> list[str]:
        """The paths of all files but links that led nowhere."""
        return [file.path for file in self.files if file.size >= 0]

    def paths(self, role: str) -> list[str]:
        return [file.path for file in self.files if file.role == role]


@dataclass(frozen=True)
class Size:
    raw_bytes: int = 0
    cells: int = 0  # dumps times bins, over all boards
    bins: int = 0  # over all boards
    boards: int = 1
    voxels: int = 0  # of a cube that is made of them


@dataclass(frozen=True)
class Outline:
    """What the headers tell of an observation's data. A field is empty where they do not."""

    boards: Sequence[int] = ()  # that will be reduced
    channels: int = 0  # of the board that has fewest
    file_channels: int = 0  # as `flag_channels` counts them
    bands: Sequence[tuple[float, float]] = ()  # GHz
    span: tuple[float, float] | None = None  # Unix s
    scans: Sequence[int] = ()  # as `flag_scans` counts them
    calibrations: Sequence[str] = ()  # those that the data allow, the one for `auto` first
    setup: Setup = field(default_factory=Setup)
    unmatched: Sequence[str] = ()  # of `ignore_files`
    findings: Sequence[Finding] = ()  # of how the file is read, for `fpsw check`
    mapped: bool = False  # the dumps cover an area, of which a cube can be made
    referenced: bool = False  # such a map has a reference position
    footprint: Footprint | None = None  # of such a map
    tuned: bool = False  # the files may give rest frequencies

    def form(self, settings: Settings) -> str | None:
        """The calibration to expect. None if there is none, or if the boards' differ."""
        boards = map(settings.for_board, self.boards)
        try:
            forms = {calibration_form(self.calibrations, board, "") for board in boards}
        except FpswError:
            return None
        return forms.pop() if len(forms) == 1 else None


@dataclass(frozen=True)
class Located:
    """An observation's files, and what can be said of it without reading its spectra."""

    scan: Selection
    loads: Selection | FpswError  # a fault here still lets the scan be binned
    source: str | None
    size: Size
    t_atm: float | None = None  # K, for a YAML that gives none
    outline: Outline = Outline()
    defaults: Mapping[str, object] = field(default_factory=dict)  # the instrument's own

    def completed(self, settings: Settings) -> Settings:
        """With what the data decide: the weather, and whether there is a map to make a cube of."""
        settings = with_defaults(settings, self.t_atm, self.defaults)
        return settings.model_copy(update={"cube": settings.cube and self.outline.mapped})


def with_defaults(
    settings: Settings, t_atm: float | None, others: Mapping[str, object]
) -> Settings:
    """For the keys that the user has not set."""
    offered = {**others, **({"T_atm": round(t_atm, 2)} if t_atm else {})}
    unset = offered.keys() - settings.model_fields_set
    return settings.model_copy(update={key: offered[key] for key in unset})


@dataclass(frozen=True)
class Filters:
    sources: Sequence[str] = ()
    projects: Sequence[str] = ()
    since: date | None = None
    until: date | None = None
    numbers: Sequence[tuple[int, int]] = ()  # ranges of obsnums or scan numbers

    def names(self, number: int) -> bool:
        """By itself, and not as one of a range."""
        return any(low == number == high for low, high in self.numbers)

    def admit(self, number: int, source: str, projects: Sequence[str], start: float | None) -> bool:
        """`projects` are all the names that the observation's project goes by."""
        if self.numbers and not any(low <= number <= high for low, high in self.numbers):
            return False
        day = (iso_date(start) or "")[:10]
        return (
            _matches(source, self.sources)
            and any(_matches(project, self.projects) for project in projects)
            and (self.since is None or day >= self.since.isoformat())
            and (self.until is None or "" < day <= self.until.isoformat())
        )


@dataclass(frozen=True)
class Search:
    """What `fpsw init` is looking for."""

    filters: Filters = Filters()
    defaults: Settings = field(default_factory=Settings)  # of config.yaml
    # The YAML files there are, by name and unchecked. None for one that cannot be read.
    existing: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)

    @property
    def obsnums(self) -> set[int]:
        """Those that already have a YAML, under whatever name."""
        texts = (
            name if values is None else str(values.get("obsnum", "")).strip()
            for name, values in self.existing.items()
        )
        return {int(text) for text in texts if text.isdecimal()}


@dataclass(frozen=True)
class Found:
    name: str  # safe as a file name
    yaml: str  # the lines that say which observation this is


@dataclass
class Discovery:
    new: list[Found] = field(default_factory=list)
    present: int = 0
    filtered: int = 0
    skipped: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by cause
    unjudged: set[str] = field(default_factory=set)  # filtered out, named as `skipped` would be
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Archive:
    root: str  # empty in a campaign that has none
    cache: Path | None = None  # a folder for the indexes
    progress: bool = False

    def cache_file(self, name: str) -> Path | None:
        return self.cache / name if self.cache else None


class Instrument(ABC):
    """An instance is the instrument's view of one archive. Opening data needs no instance."""

    name: ClassVar[str]
    key: ClassVar[str]  # the setting that names an observation
    other_keys: ClassVar[tuple[str, ...]] = ()  # other instruments' keys that may stand beside it
    setup: ClassVar[Setup] = Setup()  # what holds for all its data

    def __init__(self, archive: Archive) -> None:
        self.archive = archive

    def handles(self, settings: Settings) -> bool:
        return bool(getattr(settings, self.key))

    def has_files(self) -> bool:
        """Whether the archive holds anything of this instrument's."""
        return False

    def find(self, search: Search, discovery: Discovery) -> None:
        """Add the archive's observations to `discovery`, and what was passed over."""
        return

    @abstractmethod
    def locate(self, settings: Settings) -> Located: ...

    def inspect(self, located: Located, settings: Settings) -> None:
        """Raise what opening the data would, as far as headers tell. For `fpsw check`."""
        return

    @classmethod
    @abstractmethod
    def open_scan(cls, selection: Selection, settings: Settings) -> Scan: ...

    @classmethod
    @abstractmethod
    def open_loads(cls, selection: Selection) -> Loads: ...


def file_name(parts: Sequence[str], longest: int) -> str:
    """For a new YAML. Each part is cut to `longest` characters."""
    safe = (re.sub(r"[^A-Za-z0-9+._-]+", "_", part).strip("._-")[:longest] for part in parts)
    return "_".join(filter(None, safe))


def t_atm_line(reading: float | None, origin: str) -> str:
    """For a new YAML. `origin` is what would hold the weather reading, such as "log"."""
    if reading:
        return f"T_atm: {reading:.2f}  # K, from the {origin}'s weather reading"
    return f"# The {origin} has no weather reading, so T_atm is config.yaml's, or else 273 K."


def _matches(text: str, patterns: Sequence[str]) -> bool:
    text = text.casefold()
    return not patterns or any(
        text == p.casefold() or fnmatchcase(text, p.casefold()) for p in patterns
    )
