"""Rebin a result that was opened or reduced, for notebooks."""

import math
from functools import partial

import numpy as np
import xarray as xr
from scipy.sparse import block_diag

from fpsw.api.combining import recombined
from fpsw.api.results import derived, origin_of
from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.method.combine.rebinning import Bins, dense_moments, model_moments
from fpsw.results.boards import board_labels
from fpsw.results.combined import BandArrays, CombinedSpectrum
from fpsw.results.result import variable
from fpsw.results.scales import scale_factors
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.combining.rebinned import least_km_s, rebinned_arrays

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
        if kind != "spectrum":
            bins = _of_bands(CombinedSpectrum.of(result), width)
            if bins is None:
                bins = _from_members(result, width)
        elif "board" in result.dims:
            bins = _of_boards(BoardSpectra.of(result), width)
        else:
            bins = _of_boards(BoardSpectra.of(result.expand_dims("board")), width).squeeze("board")
    except (KeyError, IndexError, ValueError) as error:
        raise FpswError(f"fpsw.rebin: part of the result is missing ({error}). {_WHOLE}") from None
    bins = bins.assign_attrs(result.attrs | {"kind": "rebinned", "rebin_km_s": width})
    name = origin_of(result).name
    return derived(bins, name, {name: result})


def _of_boards(spectra: BoardSpectra, km_s: float) -> xr.Dataset:
    boards = []
    for board in spectra.numbers:
        arrays, model = spectra.arrays(board), spectra.estimator(board)
        channels, matrix = arrays.channels, arrays.stored_covariance()
        values, error = arrays.unbiased[channels], arrays.unbiased_err[channels]
        if not (_same(model.error, error, error) and _same(model.values, values, error)):
            raise FpswError(f"fpsw.rebin: `unbiased` was changed or cut. {_WHOLE}")
        moments = (
            partial(model_moments, model) if matrix is None else partial(dense_moments, matrix)
        )
        kelvin = values, moments
        scales = scale_factors(spectra.header.settings, spectra.boards[board].beams)
        boards.append(rebinned_arrays(_bins(model.frequency, model.width, km_s), kelvin, scales))
    size, data = max(len(board["frequency"]) for board in boards), {}
    for name in boards[0]:
        rows = [np.append(board[name], [np.nan] * (size - len(board[name]))) for board in boards]
        data[name] = variable(name, np.array(rows), ("board",))
    return xr.Dataset(data, board_labels(spectra.numbers))


def _of_bands(combined: CombinedSpectrum, km_s: float) -> xr.Dataset | None:
    """From its covariance matrix. None if it has none that serves."""
    bands = {number: combined.arrays(number) for number in _numbers(combined)}
    bins = {number: _bins(band.frequency, band.width, km_s) for number, band in bands.items()}
    parts = []
    for number, band in bands.items():
        gains = {suffix: _gain(band, suffix) for suffix in combined.scales}
        error = band.unbiased_err
        if (matrix := band.unbiased_cov) is None or np.isnan(list(gains.values())).any():
            return None
        is_whole = combined.data.sizes["channel"] == combined.data.sizes["channel2"]
        is_rising = (np.diff(band.frequency) > 0).all()
        if not (is_whole and is_rising and _same(matrix.diagonal(), error**2, error**2)):
            raise FpswError(f"fpsw.rebin: the spectrum no longer fits its covariance. {_WHOLE}")
        kelvin = band.unbiased, partial(dense_moments, matrix)
        parts.append(rebinned_arrays(bins[number], kelvin, gains, number))
    return xr.Dataset({n: variable(n, np.concatenate([p[n] for p in parts])) for n in parts[0]})


def _bins(frequency: Floats, width: Floats, km_s: float) -> Bins:
    if least := least_km_s(frequency, width, km_s):
        raise FpswError(
            f"fpsw.rebin: {km_s:g} km/s is finer than the channels at {frequency[0]:.4g} GHz. "
            f"Use {least:g} or more."
        )
    return Bins(frequency, width, km_s)


def _gain(band: BandArrays, suffix: str) -> float:
    """NaN where members differ in it: on that scale they have other weights than in kelvins."""
    scaled, scaled_error = band.on_scale(suffix)
    gain = float(np.median(scaled_error / band.unbiased_err))
    return gain if _same(gain * band.unbiased, scaled, scaled_error) else np.nan


def _from_members(result: xr.Dataset, km_s: float) -> xr.Dataset:
    """A large store has no matrix, so it is combined again from the spectra that have a model."""
    combined = CombinedSpectrum.of(result)
    if combined.header.settings.rebin == km_s and (stored := combined.rebinned()):
        return stored.data
    try:
        again = recombined(result, km_s)
    except FpswError as error:
        raise FpswError(
            f"fpsw.rebin: {error} Or set `rebin: {km_s:g}`, and run the campaign."
        ) from None
    rebinned = again.rebinned()
    bands = [combined.arrays(number) for number in _numbers(combined)]
    if rebinned is None or not all((np.diff(band.frequency) > 0).all() for band in bands):
        raise FpswError(f"fpsw.rebin: the channels were sorted anew. {_WHOLE}")
    # The members give the errors. The values are the result's own, whichever version made them.
    means = block_diag([_bins(band.frequency, band.width, km_s).mean for band in bands])
    names = ["unbiased", *(f"unbiased_{suffix}" for suffix in combined.scales)]
    return rebinned.data.assign({n: variable(n, means @ combined.data[n].values) for n in names})


def _numbers(combined: CombinedSpectrum) -> list[int]:
    return list(np.unique(combined.data["band"]).tolist())


def _same(one: Floats, other: Floats, error: Floats) -> bool:
    return one.shape == other.shape and bool((np.abs(one - other) < 0.01 * error).all())
