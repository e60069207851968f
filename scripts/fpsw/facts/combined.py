"""The facts of an average or a stack."""

from dataclasses import dataclass, field
from typing import Literal

from fpsw.facts.lines import Line
from fpsw.facts.search import Baseline, Search


@dataclass(frozen=True, kw_only=True)
class Band:
    range_ghz: tuple[float, float]
    boards: list[int]
    spectra: int
    median_error_k: float
    search: Search
    baseline: Baseline = field(default_factory=Baseline)


@dataclass(frozen=True, kw_only=True)
class Combined:
    """In average.zarr, stack.zarr, a target's summary, and an observation's under `average`."""

    frame: Literal["LSRK", "topocentric"]
    bands: list[Band]
    lines: list[Line]
