"""A band in bins of a chosen km/s, with errors from its covariance."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats
from fpsw.method.combine.rebinning import Bins, Moments, coarsest_km_s, model_moments
from fpsw.method.combine.stacking import Stack
from fpsw.results.scales import on_scale

Spectrum = tuple[Floats, Moments]  # its values, and what gives the errors of their sums


def rebinned_arrays(
    bins: Bins, kelvin: Spectrum, scales: Mapping[str, Spectrum | float], band: int | None = None
) -> dict[str, np.ndarray]:
    """By the names of their variables. A further scale may be just a factor."""
    binned = bins.of(*kelvin)
    arrays = {
        "frequency": bins.frequency,
        "width": bins.width,
        "covered": bins.covered,
        "unbiased": binned.values,
        "unbiased_err": binned.error,
        "next_correlation": binned.next_correlation,
    }
    for suffix, scale in scales.items():
        scaled, factor = (bins.of(*scale), 1.0) if isinstance(scale, tuple) else (binned, scale)
        arrays |= on_scale(suffix, factor * scaled.values, factor * scaled.error)
    return arrays | ({"band": np.full(len(bins.frequency), band, np.int16)} if band else {})


def least_km_s(frequency: Floats, width: Floats, km_s: float) -> float | None:
    """If `km_s` is finer than these channels, a width that is not. It is rounded up."""
    least = coarsest_km_s(frequency, width)
    return float(f"{least * 1.006:.3g}") if km_s < least else None


def with_moments(stack: Stack) -> Spectrum:
    def moments(sums: sparse.csr_array) -> tuple[Floats, Floats]:
        parts = [model_moments(*pair) for pair in stack.in_members(sums)]
        variance, beside = (np.sum(moment, axis=0) for moment in zip(*parts, strict=True))
        return variance, beside

    return stack.values, moments
