"""The files of one obsnum: its log, and the dumps of each unit of the spectrometer.

A unit is what writes a file: one of B4R's four boards, or a ROACH of WARES.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from fpsw.facts.codec import read
from fpsw.findings.record import Finding
from fpsw.readers.catalogue import Facts
from fpsw.readers.instrument import File
from fpsw.readers.lmt.log import Bank, LogHeader

OTHER_CALNUM = "Set `calnum` to another calibration"  # the cure for a load that proves unusable
LOG = "log"  # the role of a log in a `Selection`; that of a dump file is its unit
# The settings that both backends read.
LMT_KEYS = ("calnum", "ignore_files", "frequency_axis", "max_offset", "beam", "source_radius")


@dataclass(frozen=True)
class Mode:
    channels: int
    bandwidth: float  # GHz

    def __str__(self) -> str:
        return f"{self.channels} channels over {self.bandwidth * 1e3:g} MHz"


@dataclass(frozen=True)
class Feed:
    """What one of fpsw's boards records: a pixel or polarisation, in one bank or sideband."""

    unit: int
    input: int = 0  # of that unit
    bank: int = 0
    pixel: int = 0  # at 1 mm, the polarisation
    on_source: bool = True
    name: str | None = None


@dataclass(frozen=True)
class LogFile:
    file: File
    kind: str  # "ifproc", "lmttpm" or "tel", by its name
    facts: Facts

    @cached_property
    def header(self) -> LogHeader | None:
        """Decoded only when asked for, as a campaign needs few of an archive's logs."""
        if (values := self.facts.get("header")) is None:
            return None
        nested = {  # by hand, as `read` of all its fields slows `init`
            "position": values["position"] and tuple(values["position"]),
            "map_sides": values["map_sides"] and tuple(values["map_sides"]),
            "banks": [Bank(**bank) for bank in values["banks"]],
            "source_findings": [read(Finding, finding) for finding in values["source_findings"]],
        }
        return LogHeader(**values | nested)

    @property
    def problem(self) -> str | None:
        return self.facts.get("problem")


@dataclass(frozen=True)
class DumpFile:
    file: File
    unit: int
    mode: Mode | None  # None if it has a problem, or is of a refused scan and so was not opened
    problem: str | None


@dataclass(frozen=True)
class Files:
    obsnum: int
    log: LogFile | None
    dumps: list[DumpFile]

    @property
    def header(self) -> LogHeader | None:
        return self.log.header if self.log else None

    def with_roles(self, prefix: str = "") -> list[File]:
        files = [replace(dump.file, role=f"{prefix}{dump.unit}") for dump in self.dumps]
        logs = [self.log.file] if self.log and self.header else []
        return files + [replace(file, role=prefix + LOG) for file in logs]


def conflict(one: str, other: str, what: str) -> str:
    return (
        f"Two different files claim to be {what}: {one} and {other}. "
        "Name the wrong one under `ignore_files`."
    )
