"""A band in bins of a chosen km/s, as arrays for a store, and a store's as a dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import sparse

from fpsw.arrays import Floats
from fpsw.datasets.layout import Arrays, variable
from fpsw.datasets.scales import on_scale
from fpsw.datasets.variables import REBINNED
from fpsw.method.combine.rebinning import Bins, Moments, coarsest_km_s, model_moments
from fpsw.method.combine.stacking import Stack

_Spectrum = tuple[Floats, Moments]


def rebinned_arrays(
    bins: Bins, kelvin: _Spectrum, scales: Mapping[str, _Spectrum | float]
) -> Arrays:
    """Each spectrum is its values and their moments. A further scale may be just a factor."""
    own = bins.of(*kelvin)
    arrays = {
        "frequency": bins.frequency,
        "width": bins.width,
        "covered": bins.covered,
        "unbiased": own.values,
        "unbiased_err": own.error,
        "next_correlation": own.next_correlation,
    }
    for suffix, scale in scales.items():
        binned, factor = (bins.of(*scale), 1.0) if isinstance(scale, tuple) else (own, scale)
        arrays |= on_scale(suffix, factor * binned.values, factor * binned.error)
    return arrays


def rebin_band(
    spectrum: Stack, scales: Mapping[str, Stack | float], km_s: float, number: int
) -> tuple[Arrays, list[str]]:
    """Under the names that a store has for them, and any warning."""
    if km_s < (least := coarsest_km_s(spectrum.frequency, spectrum.width)):
        return {}, [
            f"`rebin: {km_s:g}` is finer than the channels of band {number}, which is not "
            f"rebinned. Use {at_least(least)} km/s or more."
        ]
    bins = Bins(spectrum.frequency, spectrum.width, km_s)
    further = {
        s: _with_moments(own) if isinstance(own, Stack) else own for s, own in scales.items()
    }
    arrays = rebinned_arrays(bins, _with_moments(spectrum), further)
    arrays["band"] = np.full(len(bins.frequency), number, np.int16)
    return {REBINNED + name: values for name, values in arrays.items()}, []


def at_least(km_s: float) -> str:
    """Rounded up, so that the advice works."""
    return f"{km_s * 1.006:.3g}"


def stored_rebinned(combined: xr.Dataset) -> xr.Dataset | None:
    """What the setting `rebin` added to an average or a stack."""
    names = [str(name) for name in combined.data_vars if str(name).startswith(REBINNED)]
    arrays = {name.removeprefix(REBINNED): combined[name].values for name in names}
    return as_dataset(arrays, combined, combined.attrs["settings"]["rebin"]) if names else None


def as_dataset(
    arrays: Mapping[str, Floats], origin: xr.Dataset, km_s: float, lead: tuple[str, ...] = ()
) -> xr.Dataset:
    data = {name: variable(name, values, lead) for name, values in arrays.items()}
    attrs = origin.attrs | {"kind": "rebinned", "rebin_km_s": km_s}
    return xr.Dataset(data, {name: origin[name].variable for name in lead}, attrs)


def _with_moments(stack: Stack) -> _Spectrum:
    def moments(sums: sparse.csr_array) -> tuple[Floats, Floats]:
        parts = [model_moments(*pair) for pair in stack.in_members(sums)]
        variance, beside = (np.sum(own, axis=0) for own in zip(*parts, strict=True))
        return variance, beside

    return stack.values, moments
