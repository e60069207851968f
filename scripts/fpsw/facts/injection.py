"""What came back of the lines that were added to the data."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class InjectedBoard:
    centres_ghz: list[float]
    responses: dict[str, list[float]]  # by method, one for each centre
    mean_response: dict[str, float]
    found_share: float


@dataclass(frozen=True, kw_only=True)
class InjectionReport:
    """In injection.json, and in a summary under `injection`."""

    peak_k: float
    fwhm_km_s: float
    boards: dict[int, InjectedBoard]
