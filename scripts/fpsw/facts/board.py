"""What each step learns of a board, which is one polarisation of one feed in one band."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from fpsw.facts.codec import INLINE
from fpsw.facts.lines import Line
from fpsw.facts.reference import ReferenceGain
from fpsw.facts.search import Baseline, Search


@dataclass(frozen=True, kw_only=True)
class Flags:
    dumps: int
    dumps_good: int
    dumps_bad_exposure: int
    dumps_bad_data: int
    dumps_other_state: int
    dumps_off_position: int
    dumps_user: int
    channels_good: int
    channels_dead: int
    channels_spur: int
    channels_user: int
    channels_edge: int
    invalid_samples: int
    spike_samples: int
    burst_samples: int  # binned ones
    instrument: dict[str, int] = field(metadata=INLINE)  # the reader's counts, by its own names
    flagged_share: float
    dumps_slews_used: int | None = None  # as OFF, if there are offsets
    # From X on.
    undefined_samples: int | None = None
    masked_samples: int | None = None
    dumps_bad_cycle: int | None = None


@dataclass(frozen=True, kw_only=True)
class Drift:
    cycles: int
    # None in a map's spectrum, whose drift was taken from the dumps of its cube.
    samples: int | None = None
    rank: int | None = None  # of modes above the noise edge
    modes: int | None = None  # all that are used
    power_over_edge: list[float] | None = None
    excess_variance: float | None = None
    neighbour_correlation: float
    continuum_k: float = math.nan
    continuum_err_k: float = math.nan
    levelled: bool | None = None  # its polynomial was fitted to more of the band than it holds
    crowded: bool | None = None  # lines leave too little of it to learn a baseline from


@dataclass(frozen=True, kw_only=True)
class Godec:
    r: int
    k: int
    w: int
    why: dict[str, str]  # by "r", "k" and "w"
    iterations: int
    stopped_by: Literal["convergence", "max_iterations"]


@dataclass(frozen=True, kw_only=True)
class MethodNoise:
    achieved_k: float
    expected_k: float
    median_error_k: float


@dataclass(frozen=True, kw_only=True)
class Noise:
    unbiased: MethodNoise
    # Not of a spectrum that is taken from a cube.
    conventional: MethodNoise | None = None
    godec: MethodNoise | None = None
    conventional_over_godec: float | None = None


@dataclass(frozen=True, kw_only=True)
class Scatter:
    rms_over_error: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class NullScatter(Scatter):
    line_false_alarm: float


@dataclass(frozen=True, kw_only=True)
class Checks:
    line_share: float
    # If the radiometer equation can be applied.
    noise_over_radiometer: float | None = None
    white_over_radiometer: float | None = None

    line_free: Scatter | None = None  # if any channel is
    null: NullScatter | None = None  # if there are two cycles


@dataclass(frozen=True, kw_only=True)
class BinnedBoard:
    """In binned.zarr and hot.zarr."""

    name: str | None
    on_source: bool = True
    flags: Flags
    fingerprint: str | None = None  # of some raw dumps: the same only for the same data
    beam_arcsec: float | None = None  # if the dumps have offsets

    def titled(self, number: int) -> str:
        return f"{number} ({self.name})" if self.name else str(number)


@dataclass(frozen=True, kw_only=True)
class CalibratedBoard(BinnedBoard):
    """In x.zarr."""

    t_sys_k: float
    t_sys_cal_k: float | None = None  # if the calibration scan saw the sky
    t_on_s: float
    t_off_s: float
    t_effective_s: float | None = None  # of a map: what its dumps are worth at one position
    beams: float | None = None  # of an aperture: its area, over that of the telescope's beam

    @property
    def t_effective(self) -> float:
        """Seconds, as in the radiometer equation."""
        return self.t_effective_s or 1 / (1 / self.t_on_s + 1 / self.t_off_s)


@dataclass(frozen=True, kw_only=True)
class BoardModel:
    """In drift.zarr."""

    search: Search
    baseline: Baseline
    drift: Drift


@dataclass(frozen=True, kw_only=True)
class DecomposedBoard:
    """In godec.zarr."""

    godec: Godec


@dataclass(frozen=True, kw_only=True)
class Board(BoardModel, CalibratedBoard):
    """All of those, and what its spectra show. In spectrum.zarr and summary.json."""

    godec: Godec | None = None
    noise: Noise
    checks: Checks
    reference: ReferenceGain
    lines: list[Line]


AnyBoard = TypeVar("AnyBoard", bound=CalibratedBoard)


def on_source(boards: Mapping[int, AnyBoard]) -> dict[int, AnyBoard]:
    """Those that see the source, or all if none does."""
    return {number: board for number, board in boards.items() if board.on_source} or dict(boards)
