"""Lines: as the user declares them, as a window measures them, and as they are reported."""

from dataclasses import dataclass, field
from typing import Literal

from fpsw.facts.codec import INLINE

NamedBy = Literal["setting", "tuning", "pattern", "joint_redshift"]
Doubt = Literal[
    "boards", "cycles", "observations", "off", "interference", "baseline", "unconfirmed"
]
Split = Literal["boards", "cycles", "observations", "blank"]


@dataclass(frozen=True, kw_only=True)
class Declared:
    window: tuple[float, float]
    rest_frequency: float | None
    name: str | None
    # If `redshift` or `velocity` gave it a name from the list, or its window too; or the raw files.
    listed: Literal["name", "window", "tuning"] | None = None


@dataclass(frozen=True, kw_only=True)
class Component:
    """One of two Gaussians. Its centre is in the spectrum's frame."""

    peak_k: float
    peak_err_k: float
    fwhm_km_s: float
    fwhm_err_km_s: float
    centre_ghz: float
    centre_err_ghz: float
    flux_k_km_s: float
    flux_err_k_km_s: float


@dataclass(frozen=True, kw_only=True)
class GaussianFit:
    peak_k: float
    peak_err_k: float
    fwhm_km_s: float
    fwhm_err_km_s: float
    fit_centre_ghz: float
    fit_centre_err_ghz: float
    fit_chi2_reduced: float


@dataclass(frozen=True, kw_only=True)
class HyperfineFit:
    """The components of a multiplet, which share one velocity and one width."""

    centres_ghz: list[float]  # in the spectrum's frame
    peaks_k: list[float]  # that each would have if it were thin
    optical_depths: list[float]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    window_ghz: tuple[float, float]
    summed_ghz: list[tuple[float, float]] | None = None  # its parts that count, if not all does
    channels: int
    covered: float  # the share of the window that has data
    flux_k_km_s: float
    flux_err_k_km_s: float
    snr: float
    detected: bool
    # If detected; the fit only if the channels resolve one.
    top_channel_k: float | None = None
    top_channel_err_k: float | None = None
    centroid_ghz: float | None = None
    centroid_err_ghz: float | None = None
    # At 50 % and 20 % of the peak, where the noise shows them.
    w50_km_s: float | None = None
    w50_err_km_s: float | None = None
    w20_km_s: float | None = None
    w20_err_km_s: float | None = None
    fit: GaussianFit | None = field(default=None, metadata=INLINE)
    # Two, by rising frequency, where one Gaussian will not do. Their sum is then the best profile.
    components: list[Component] | None = None
    components_chi2_reduced: float | None = None
    fit_poor: bool | None = None  # the best profile, of one Gaussian or two, misses the data
    # Of a multiplet. Its centroid and its fit's centre are then where its rest frequency is seen.
    hyperfine: HyperfineFit | None = None

    flux_missing_k_km_s: float | None = None  # if the window lost channels
    upper_limit_k_km_s: float | None = None  # if not detected

    @property
    def windows(self) -> list[tuple[float, float]]:
        """What the flux is summed over."""
        return self.summed_ghz or [self.window_ghz]

    @property
    def gaussians(self) -> list[tuple[float, float, float]]:
        """Of the best fit: each one's peak in K, centre in GHz and FWHM in km/s."""
        if self.hyperfine and self.fit:
            parts = zip(self.hyperfine.peaks_k, self.hyperfine.centres_ghz, strict=True)
            return [(peak, centre, self.fit.fwhm_km_s) for peak, centre in parts]
        one = [(self.fit.peak_k, self.fit.fit_centre_ghz, self.fit.fwhm_km_s)] if self.fit else []
        return [(c.peak_k, c.centre_ghz, c.fwhm_km_s) for c in self.components or ()] or one


@dataclass(frozen=True, kw_only=True)
class Identification:
    """What a found line may be."""

    name: str
    rest_frequency_ghz: float
    redshift: float
    velocity_km_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class LinePart:
    """A line's flux in one part of the data, or on a feed that sees blank sky."""

    split: Split
    name: str
    flux_k_km_s: float
    flux_err_k_km_s: float
    agrees: bool = True  # with the other parts of its split


@dataclass(frozen=True, kw_only=True)
class _Identity:
    """A class of its own, so that these keys lead in the JSON."""

    band: int | None = None  # in averages and stacks
    origin: Literal["declared", "found"]
    name: str | None
    rest_frequency_ghz: float | None
    # The rest frequency is only the band's. It gives a velocity, and says nothing of the line.
    rest_of_band: bool | None = None
    # If the name is not the user's own: `redshift` or `velocity` gave it, or the raw files, or
    # its hyperfine pattern, or the joint redshift.
    named_by: NamedBy | None = None
    blended_with: list[str] | None = None  # other listed lines, whose flux is in this one's
    truncated: bool | None = None  # the line goes on beyond its window, or beyond the data
    # If found.
    search_snr: float | None = None
    false_alarm: float | None = None


@dataclass(frozen=True, kw_only=True)
class Line(Measurement, _Identity):
    doubts: list[Doubt] = field(default_factory=list)  # empty for a sound line
    doubt_reasons: list[str] = field(default_factory=list)  # a sentence for each
    parts: list[LinePart] = field(default_factory=list)
    # If detected, and the frame or the rest frequency is known.
    centroid_lsrk_ghz: float | None = None
    redshift: float | None = None
    redshift_err: float | None = None
    fit_redshift: float | None = None
    fit_redshift_err: float | None = None
    redshift_frame: Literal["LSRK", "topocentric"] | None = None
    # With a rest frequency: in the frame and convention of `velocity_system`, if it can be had.
    velocity_km_s: float | None = None
    velocity_err_km_s: float | None = None
    fit_velocity_km_s: float | None = None
    fit_velocity_err_km_s: float | None = None
    velocity_frame: str | None = None
    velocity_convention: str | None = None
    # With the OFF as it was observed; its error over that achieved; and the time that is worth.
    plain_flux_k_km_s: float | None = None
    plain_flux_err_k_km_s: float | None = None
    reference_gain: float | None = None
    reference_extra_time_s: float | None = None
    # By the paper's two methods, in an average or a stack. They have no known error.
    conventional_flux_k_km_s: float | None = None
    godec_flux_k_km_s: float | None = None
    godec_masked: float | None = None  # the share of the window that is in GoDec's mask
    godec_has_continuum: bool | None = None  # that adds more to that flux than `flux_err_k_km_s`
    # With a gain.
    flux_jy_km_s: float | None = None
    flux_err_jy_km_s: float | None = None
    upper_limit_jy_km_s: float | None = None
    # With a beam efficiency.
    flux_mb_k_km_s: float | None = None
    flux_err_mb_k_km_s: float | None = None
    upper_limit_mb_k_km_s: float | None = None
    # With a gain and a redshift: L', for a source that is smaller than the beam; or its limit.
    luminosity_k_km_s_pc2: float | None = None
    luminosity_err_k_km_s_pc2: float | None = None
    upper_limit_k_km_s_pc2: float | None = None
    luminosity_redshift: float | None = None  # which gave the distance
    cosmology: str | None = None
    # If found, in an average or a stack, with no rest frequency from the user. The likeliest first.
    candidates: list[Identification] | None = None

    @property
    def own_rest_ghz(self) -> float | None:
        return None if self.rest_of_band else self.rest_frequency_ghz

    @property
    def is_contradicted(self) -> bool:
        """By any doubt but the want of a second look, which a joint redshift can make up for."""
        return bool(set(self.doubts) - {"unconfirmed"})

    @property
    def is_of_the_sky(self) -> bool:
        """If not, no name is offered. A maser that varies or is polarised still has one."""
        return {"interference", "baseline"}.isdisjoint(self.doubts)
