"""Rebin a result that was opened or reduced, for notebooks."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.datasets.layout import Arrays, each_board
from fpsw.datasets.rebinned import as_dataset, at_least, rebinned_arrays, stored_rebinned
from fpsw.datasets.scales import SCALES, scale_factors
from fpsw.datasets.stored_model import stored_unbiased
from fpsw.errors import FpswError
from fpsw.method.combine.rebinning import Bins, coarsest_km_s, dense_moments, model_moments
from fpsw.products.store import open_store
from fpsw.stages import table

_WHOLE = "Rebin the result as it was opened, and select or scale afterwards."


def rebin(result: xr.Dataset, km_s: float) -> xr.Dataset:
    """`unbiased` in bins of `km_s`, with errors from the covariance. Flux is conserved.

    `result` is what `open_result` or `reduce` gave. Boards stay apart, and frequency rises.
    """
    try:
        width = float(km_s.to_value("km/s") if hasattr(km_s, "to_value") else km_s)
    except (TypeError, ValueError):
        width = math.nan
    if not 0 < width < math.inf:
        raise FpswError(f"fpsw.rebin: {km_s!r} is no width. Give a positive number of km/s.")
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("spectrum", "average", "stack"):
        raise FpswError(
            "fpsw.rebin: takes a spectrum, an average or a stack as `open_result` or `reduce` "
            f"gives it, and this is {kind or type(result).__name__}."
        )
    try:
        return _boards(result, width) if kind == "spectrum" else _bands(result, width)
    except (KeyError, IndexError, ValueError) as error:
        raise FpswError(f"fpsw.rebin: part of the result is missing ({error}). {_WHOLE}") from None


def _boards(spectrum: xr.Dataset, km_s: float) -> xr.Dataset:
    if "board" not in spectrum.dims:
        return _boards(spectrum.expand_dims("board"), km_s).squeeze("board")
    boards = []
    for board, arrays in each_board(spectrum):
        model, channels = stored_unbiased(arrays, spectrum.attrs, board)
        if not _same(model.values, arrays["unbiased"][channels], model.error):
            raise FpswError(f"fpsw.rebin: `unbiased` was changed or cut. {_WHOLE}")
        kelvin = model.values, partial(model_moments, model)
        scales = scale_factors(spectrum.attrs["settings"])
        boards.append(rebinned_arrays(_bins(model.frequency, model.width, km_s), kelvin, scales))
    size = max(len(own["frequency"]) for own in boards)
    padded = {
        name: np.array([np.append(own[name], [np.nan] * (size - len(own[name]))) for own in boards])
        for name in boards[0]
    }
    return as_dataset(padded, spectrum, km_s, ("board",))


def _bands(combined: xr.Dataset, km_s: float) -> xr.Dataset:
    numbers = combined["band"].values
    bands = {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}
    frequency, width, values, error = (
        combined[name].values for name in ("frequency", "width", "unbiased", "unbiased_err")
    )
    bins = {number: _bins(frequency[own], width[own], km_s) for number, own in bands.items()}
    held = [suffix for suffix in SCALES if f"unbiased_{suffix}" in combined]
    gains = {n: {s: _gain(combined, own, s) for s in held} for n, own in bands.items()}
    if (
        "unbiased_cov" not in combined
        or np.isnan([[*own.values()] for own in gains.values()]).any()
    ):
        return _from_members(combined, km_s)
    covariance = combined["unbiased_cov"].values
    if covariance.shape != (len(error),) * 2 or not _same(
        covariance.diagonal() ** 0.5, error, error
    ):
        raise FpswError(f"fpsw.rebin: the spectrum no longer fits its covariance. {_WHOLE}")
    parts: list[Arrays] = []
    for number, own in bands.items():
        kelvin = values[own], partial(dense_moments, covariance[np.ix_(own, own)])
        parts.append(rebinned_arrays(bins[number], kelvin, gains[number]))
        parts[-1]["band"] = np.full(len(bins[number].frequency), number, np.int16)
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return as_dataset(arrays, combined, km_s)


def _bins(frequency: Floats, width: Floats, km_s: float) -> Bins:
    if km_s < (least := coarsest_km_s(frequency, width)):
        raise FpswError(
            f"fpsw.rebin: {km_s:g} km/s is finer than the channels at {frequency[0]:.4g} GHz. "
            f"Use {at_least(least)} or more."
        )
    return Bins(frequency, width, km_s)


def _gain(combined: xr.Dataset, channels: np.ndarray, suffix: str) -> float:
    """NaN where members differ in it: on that scale they have other weights than in kelvins."""
    kelvin, error, scaled, scaled_error = (
        combined[name].values[channels]
        for name in ("unbiased", "unbiased_err", f"unbiased_{suffix}", f"unbiased_err_{suffix}")
    )
    gain = float(np.median(scaled_error / error))
    return gain if _same(gain * kelvin, scaled, scaled_error) else np.nan


def _from_members(combined: xr.Dataset, km_s: float) -> xr.Dataset:
    """A large store has no matrix, so it is combined again from the spectra that have a model."""
    if combined.attrs["settings"].get("rebin") == km_s and (own := stored_rebinned(combined)):
        return own
    cure = f"Or set `rebin: {km_s:g}`, and run the campaign."
    if "source" not in combined.encoding:
        raise FpswError(f"fpsw.rebin: this needs the result's folder. {_WHOLE} {cure}")
    folder = Path(combined.encoding["source"]).parent

    def spectrum(place: Path) -> xr.Dataset:
        store = place / str(table.INTEGRATE.output)
        if not store.is_dir():
            raise FpswError(f"fpsw.rebin: needs {store} for the errors. Restore it. {cure}")
        own = open_store(store, ["unbiased_cov"])
        return own.assign_attrs(settings=own.attrs["settings"] | {"rebin": km_s})

    if combined.attrs["kind"] == "average":
        again = table.AVERAGE.load()(spectrum(folder))
    else:
        places = {name: folder.parents[1] / name for name in combined.attrs["members"]}
        again = table.STACK.load()({name: spectrum(p) for name, p in places.items()})
    rebinned = stored_rebinned(again)
    values, error = again["unbiased"].values, again["unbiased_err"].values
    if rebinned is None or not _same(values, combined["unbiased"].values, error):
        raise FpswError(
            f"fpsw.rebin: {folder} no longer follows from its spectra, or was changed or cut after "
            f"it was opened. Run the campaign again. {_WHOLE}"
        )
    return rebinned.assign_attrs(combined.attrs | {"kind": "rebinned", "rebin_km_s": km_s})


def _same(one: Floats, other: Floats, error: Floats) -> bool:
    return one.shape == other.shape and bool((np.abs(one - other) < 0.01 * error).all())
