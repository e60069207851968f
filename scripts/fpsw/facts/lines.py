"""Lines: as the user declares them, as a window measures them, and as they are reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fpsw.facts.codec import INLINE, read


@dataclass(frozen=True, kw_only=True)
class Declared:
    window: tuple[float, float]
    rest_frequency: float | None
    name: str | None


def read_declared(attrs: Mapping[str, Any]) -> list[Declared]:
    return [read(Declared, line) for line in attrs["settings"]["line_windows"]]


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
class Measurement:
    window_ghz: tuple[float, float]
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
    fit: GaussianFit | None = field(default=None, metadata=INLINE)

    flux_missing_k_km_s: float | None = None  # if the window lost channels
    upper_limit_k_km_s: float | None = None  # if not detected


@dataclass(frozen=True, kw_only=True)
class _Identity:
    """A class of its own, so that these keys lead in the JSON."""

    band: int | None = None  # in averages and stacks
    origin: Literal["declared", "found"]
    name: str | None
    rest_frequency_ghz: float | None
    # If found.
    search_snr: float | None = None
    false_alarm: float | None = None


@dataclass(frozen=True, kw_only=True)
class Line(Measurement, _Identity):
    # If detected, and the frame or the rest frequency is known.
    centroid_lsrk_ghz: float | None = None
    redshift: float | None = None
    redshift_err: float | None = None
    fit_redshift: float | None = None
    fit_redshift_err: float | None = None
    redshift_frame: Literal["LSRK", "topocentric"] | None = None
    # With a gain.
    flux_jy_km_s: float | None = None
    flux_err_jy_km_s: float | None = None
    upper_limit_jy_km_s: float | None = None
