"""What the search for lines came to, and the baseline that it left."""

from dataclasses import dataclass, field
from typing import Literal

from fpsw.facts.codec import INLINE

# A hump is as sure as a line, but too broad for a window that leaves a baseline.
FeatureKind = Literal["line", "spike", "edge", "hump"]


@dataclass(frozen=True, kw_only=True)
class Candidate:
    centre_ghz: float
    fwhm_km_s: float
    peak_k: float
    snr: float  # negative for absorption
    false_alarm: float
    window: tuple[float, float]
    kind: FeatureKind = "line"
    flux_k_km_s: float | None = None  # of its components
    least_err_k_km_s: float | None = None  # of its flux: what its window may leave out


@dataclass(frozen=True, kw_only=True)
class Search:
    found: list[Candidate]
    best_rejected: Candidate | None
    windows: list[tuple[float, float]]  # of the lines found, joined where they meet
    artefacts: list[Candidate] = field(default_factory=list)
    absorbed: Candidate | None  # the strongest feature that was left to the baseline
    complete: bool = True  # False if it stopped with lines left

    @property
    def masked(self) -> list[tuple[float, float]]:
        """What is kept out of the baseline."""
        return self.windows + [artefact.window for artefact in self.artefacts]


@dataclass(frozen=True, kw_only=True)
class BaselineSize:
    rms_k: float  # about a straight line
    guard_km_s: float  # the median
    full_guard_km_s: float  # what a smooth baseline would have allowed


@dataclass(frozen=True, kw_only=True)
class Response:
    """The share of a Gaussian line that `unbiased` keeps, if the line has no window."""

    fwhm_km_s: list[float]
    share: list[float]


@dataclass(frozen=True, kw_only=True)
class Baseline:
    parts: list[str] = field(default_factory=list)
    wave_periods_ghz: list[float] = field(default_factory=list)
    tellurics_ghz: list[float] = field(default_factory=list)
    size: BaselineSize | None = field(default=None, metadata=INLINE)  # of a finished board
    response: Response | None = None  # of a finished board or band
