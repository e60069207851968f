"""The facts of an average or a stack."""

from dataclasses import dataclass
from typing import Literal

from fpsw.facts.lines import Line
from fpsw.facts.observation import Tuning
from fpsw.facts.reference import ReferenceGain
from fpsw.facts.search import Baseline, Search


@dataclass(frozen=True, kw_only=True)
class PartNames:
    """Of the columns of `by_board` and `by_time` in a store."""

    boards: list[str]
    times: list[str]


@dataclass(frozen=True, kw_only=True)
class MethodScatter:
    """Of the line-free channels, by each method."""

    unbiased_scatter_k: float | None
    conventional_scatter_k: float | None
    godec_scatter_k: float | None
    godec_level_k: float | None  # their mean outside its mask: the continuum that stays there


@dataclass(frozen=True, kw_only=True)
class Band:
    range_ghz: tuple[float, float]
    boards: list[int]
    spectra: int
    median_error_k: float
    channel_km_s: float | None = None  # the usual width of the channels that have that error
    search: Search
    baseline: Baseline
    reference: ReferenceGain
    tuning: Tuning | None = None  # if the raw files expect a line in it
    scatter: MethodScatter | None = None  # unless a spectrum in it is taken from a cube


@dataclass(frozen=True, kw_only=True)
class RedshiftSolution:
    redshift: float
    redshift_err: float
    names: list[str]  # of the lines that agree on it, by rising frequency
    chance: float  # that unrelated lines would agree as well, at any redshift; 0 if all were named
    # As the lines have theirs.
    velocity_km_s: float | None = None
    velocity_err_km_s: float | None = None
    velocity_frame: str | None = None
    velocity_convention: str | None = None


@dataclass(frozen=True, kw_only=True)
class JointRedshift(RedshiftSolution):
    """Unless it is `secure`, it is only the likeliest reading, and has named no line."""

    frame: Literal["LSRK", "topocentric"]
    secure: bool  # chance is unlikely, and no alternative comes near
    alternatives: list[RedshiftSolution]  # the likeliest first


@dataclass(frozen=True, kw_only=True)
class Combined:
    """In average.zarr, stack.zarr, a target's summary, and an observation's under `average`."""

    frame: Literal["LSRK", "topocentric"]
    bands: list[Band]
    lines: list[Line]
    joint_redshift: JointRedshift | None = None  # if two or more lines agree on one
    part_names: list[PartNames]  # of each band

    def lines_in(self, band: int) -> list[Line]:
        return [line for line in self.lines if line.band == band]
