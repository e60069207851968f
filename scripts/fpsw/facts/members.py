"""What each observation gives to a stack, and whether it agrees with the others."""

from dataclasses import dataclass, field

from fpsw.phrases import ghz_range


@dataclass(frozen=True, kw_only=True)
class Contribution:
    """Of one observation to one band."""

    name: str
    band: int
    telescope: str | None
    start: float | None  # Unix s
    t_on_s: float  # summed over polarisations
    boards: int = 1  # how many
    weight: float  # its mean share of the band's channels; they add up to 1
    median_error_k: float


@dataclass(frozen=True, kw_only=True)
class MemberFlux:
    name: str
    weight: float  # its share of this line's flux
    flux_k_km_s: float
    flux_err_k_km_s: float
    pull: float | None  # its flux less that of the others that agree, in sigma; None if alone
    agrees: bool  # within what noise and calibration allow one observation
    outlier: bool = False  # beyond what they allow the worst of so many


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """Of the members that cover one of the stack's lines. `band` and `window_ghz` say which."""

    band: int
    window_ghz: tuple[float, float]
    name: str | None
    members: list[MemberFlux]
    chi2_reduced: float | None  # of their fluxes about the mean; None for one member

    @property
    def title(self) -> str:
        return self.name or f"the line at {ghz_range(self.window_ghz)} GHz"


@dataclass(frozen=True, kw_only=True)
class NoiseCurve:
    """Of one band's line-free channels, as the observations are added in order of date."""

    band: int
    t_on_s: list[float]
    achieved_k: list[float]  # their scatter
    expected_k: list[float]  # their median error


@dataclass(frozen=True, kw_only=True)
class Membership:
    """In stack.zarr and a target's summary."""

    members: list[str]
    left_out: dict[str, str] = field(default_factory=dict)  # and why
    contributions: list[Contribution] = field(default_factory=list)
    agreement: list[Agreement] = field(default_factory=list)
    noise_with_time: list[NoiseCurve] = field(default_factory=list)
