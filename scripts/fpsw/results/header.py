"""What every result says of itself: of what it is, how it was made, and what was found."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from fpsw.facts.codec import INLINE
from fpsw.facts.lines import Declared
from fpsw.facts.observation import Observation
from fpsw.findings.merging import merged
from fpsw.findings.record import Finding
from fpsw.settings.model import Settings
from fpsw.source import code_hash, library_versions
from fpsw.version import __version__


@dataclass(frozen=True, kw_only=True)
class MadeBy:
    fpsw_version: str = __version__
    fpsw_code: str = field(default_factory=code_hash)
    libraries: dict[str, str] | None = None  # their versions, by name
    made_from: Any = None  # in a campaign, the workflow's record of it

    @classmethod
    def now(cls) -> Self:
        return cls(libraries=library_versions())


@dataclass(frozen=True, kw_only=True)
class RawFile:
    """As it was when it was read."""

    path: str
    bytes: int
    sha256: str


@dataclass(frozen=True, kw_only=True)
class Header:
    """Each step takes that of the step before, and adds its own."""

    observation: Observation = field(default_factory=Observation)
    # Only the keys that have been used so far, with the values that the data gave them.
    settings: Settings = field(default_factory=lambda: Settings.recorded({}))
    input_files: list[str] = field(default_factory=list)
    raw_files: list[RawFile] | None = None  # of an observation in a campaign
    declared_lines: list[Declared] = field(default_factory=list)  # the user's, and listed ones
    findings: list[Finding] = field(default_factory=list)  # the worst first
    warnings: list[str] = field(init=False)  # their sentences

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", [finding.message for finding in self.findings])

    @property
    def declared_windows(self) -> list[tuple[float, float]]:
        return [line.window for line in self.declared_lines]

    @property
    def is_unbinned(self) -> bool:
        """Whether a lone channel is too narrow for a line. One filter of a bank may hold one."""
        return self.settings.bin == 1 and not self.observation.filter_bank

    def using(self, settings: Settings, keys: Iterable[str]) -> Self:
        return replace(self, settings=self.settings.including(settings, keys))

    def resolving(self, **settings: Any) -> Self:
        """With the values that the data gave to these keys."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    def with_findings(self, findings: Iterable[Finding]) -> Self:
        return replace(self, findings=merged([*self.findings, *findings]))


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What one observation's spectra were made of, and by what. Its target keeps this."""

    settings: Settings
    raw_files: list[RawFile]
    made_by: MadeBy = field(metadata=INLINE)

    @classmethod
    def of(cls, header: Header, made_by: MadeBy) -> Self:
        files, made_by = header.raw_files or [], replace(made_by, made_from=None)
        return cls(settings=header.settings, raw_files=files, made_by=made_by)
