"""A band in bins of a chosen km/s, as arrays for a store, and a store's as a dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import sparse

from fpsw.arrays import Floats
from fpsw.datasets.layout import Arrays, variable
from fpsw.datasets.variables import REBINNED
from fpsw.method.combine.rebinning import Bins, Moments, coarsest_km_s, model_moments
from fpsw.method.combine.stacking import Stack


def rebinned_arrays(
    bins: Bins, kelvin: tuple[Floats, Moments], jansky: tuple[Floats, Moments] | float | None
) -> Arrays:
    """Each spectrum is its values and their moments. `jansky` may be just a gain."""
    own = bins.of(*kelvin)
    arrays = {
        "frequency": bins.frequency,
        "width": bins.width,
        "covered": bins.covered,
        "unbiased": own.values,
        "unbiased_err": own.error,
        "next_correlation": own.next_correlation,
    }
    if isinstance(jansky, tuple):
        own = bins.of(*jansky)
        arrays |= {"unbiased_jy": own.values, "unbiased_err_jy": own.error}
    elif jansky:
        arrays |= {"unbiased_jy": jansky * own.values, "unbiased_err_jy": jansky * own.error}
    return arrays


def rebin_band(
    spectrum: Stack, jansky: Stack | float | None, km_s: float, number: int
) -> tuple[Arrays, list[str]]:
    """Under the names that a store has for them, and any warning."""
    if km_s < (least := coarsest_km_s(spectrum.frequency, spectrum.width)):
        return {}, [
            f"`rebin: {km_s:g}` is finer than the channels of band {number}, which is not "
            f"rebinned. Use {at_least(least)} km/s or more."
        ]
    bins = Bins(spectrum.frequency, spectrum.width, km_s)
    in_jy = _with_moments(jansky) if isinstance(jansky, Stack) else jansky
    arrays = rebinned_arrays(bins, _with_moments(spectrum), in_jy)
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


def _with_moments(stack: Stack) -> tuple[Floats, Moments]:
    def moments(sums: sparse.csr_array) -> tuple[Floats, Floats]:
        parts = [model_moments(*pair) for pair in stack.in_members(sums)]
        variance, beside = (np.sum(own, axis=0) for own in zip(*parts, strict=True))
        return variance, beside

    return stack.values, moments
