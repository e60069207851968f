"""Functions for notebooks."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from fpsw import rebinning
from fpsw.api_input import from_arrays, plain, with_units_declared
from fpsw.arrays import Floats
from fpsw.effects import outside_a_campaign
from fpsw.errors import FpswError, OutOfDateWarning
from fpsw.facts import codec
from fpsw.findings.stores import OUT_OF_DATE
from fpsw.products.store import read_store
from fpsw.readers.dems.files import has_dems_names
from fpsw.readers.dems.instrument import Dems
from fpsw.readers.instrument import Archive
from fpsw.readers.neutral.instrument import Neutral
from fpsw.readers.registry import Instruments
from fpsw.readers.scan import Loads, Scan
from fpsw.results.boards import spread
from fpsw.results.migration import upgraded
from fpsw.results.spectra import BoardSpectra
from fpsw.results.summary import Standing, Status, read_standing
from fpsw.settings.model import Settings, checked
from fpsw.stages.chain import Chain
from fpsw.stages.table import INJECT, INTEGRATE, MAP_PATH, final_store
from fpsw.workflow.faults import diagnosed

_Path = str | PathLike[str]


def open_result(path: _Path) -> xr.Dataset:
    """Load a store, or the final spectrum in an observation's or a target's folder.

    It returns an `xarray.Dataset`, as [Outputs](outputs.md#stores) describes it. For a map, give
    the path of `cube.zarr`. A result that is out of date gives an `OutOfDateWarning`, and has the
    attribute `out_of_date`.
    """
    with _only_fpsw_errors("open_result"):
        if not isinstance(path, str | PathLike):
            raise FpswError(f"fpsw.open_result: takes a result's path, not {_kind(path)}.")
        given = Path(path).expanduser()
        if not given.exists():
            raise FpswError(
                f"{given}: is absent, so not a whole fpsw store. Give a folder in results/."
            )
        is_store = given.suffix == ".zarr" and not read_standing(given)[0]
        folder = given.parent if is_store else given
        summary, _ = read_standing(folder)
        standing = summary or Standing(name=folder.name)
        status, reason = standing.status, standing.reason
        if status == Status.ORPHANED and given == folder:
            raise FpswError(f"{folder} is orphaned. {reason} Until then, its stores open by name.")
        if status != Status.OK and given == folder and not standing.out_of_date:
            raise FpswError(f"{folder} failed: {reason}")
        store = final_store(given) or given
        if not (summary or store.suffix == ".zarr" or (store / ".zattrs").exists()):
            raise FpswError(
                f"{given}: is not a result. Give a store, or a folder such as results/NAME or "
                "results/targets/NAME."
            )
        result = read_store(store)
    if standing.out_of_date:
        notice = OUT_OF_DATE(folder=str(folder), reason=reason)
        warnings.warn(notice.message, OutOfDateWarning, stacklevel=2)
        result.attrs |= {
            "out_of_date": reason,
            "findings": [codec.plain(notice), *upgraded(result.attrs)["findings"]],
            "warnings": [notice.message, *result.attrs["warnings"]],
        }
    return result


def reduce(
    data: xr.Dataset | xr.DataArray | Mapping[str, Any] | _Path, **settings: Any
) -> xr.Dataset:
    """Reduce one observation in memory, and return what its `spectrum.zarr` would hold.

    `data` is the path of SDFITS, of a DEMS file, of a file in the [neutral layout](neutral.md), or
    of an LMT archive if you give an `obsnum`. It may also be a dataset in that layout, or a dict of
    its arrays, whose spectra are (time, channel) or (board, time, channel).

    The keywords are the [settings](settings.md), without units. With `inject`, the report is the
    attribute `injection`. A map with references gives the spectrum of its cube, with a board for
    each band.

    ```python
    spectrum = fpsw.reduce("demo/archive", obsnum=86890)

    arrays = dict(power=power, hot=hot, state=is_on, frequency=ghz, exposure=1.0)
    spectrum = fpsw.reduce(arrays, line_windows=[[129.4, 129.9]])
    ```
    """
    with _only_fpsw_errors("reduce"), ExitStack() as opened:
        values = {key: plain(key, value) for key, value in settings.items() if value is not None}
        chosen = checked(Settings, values, "fpsw.reduce")
        if isinstance(data, str | PathLike):
            scan, loads, used = _open_path(os.fspath(data), chosen)
            opened.callback(scan.close)
            naming = ["session", "obsnum"] if used.obsnum else ["session"]
        else:
            (scan, loads, used), naming = _open_arrays(data, chosen), []
        chain = Chain(scan, loads, used)
        scan.findings += outside_a_campaign(values, naming, chain.path is MAP_PATH)
        spectrum = chain[INTEGRATE].as_dataset()
        return (
            spectrum.assign_attrs(injection=codec.plain(chain[INJECT]))
            if INJECT.wanted(used) and INJECT in chain.path
            else spectrum
        )


def _open_path(path: str, settings: Settings) -> tuple[Scan, Loads, Settings]:
    if not (path and os.path.exists(os.path.expanduser(path))):
        raise FpswError(f"fpsw.reduce: there is no file `{path}`. Check the path.")
    archive = Instruments(Archive(os.path.abspath(os.path.expanduser(path))))
    if settings.obsnum and archive.has_obsnums():
        return archive.open(settings.model_copy(update={"input": None}), path)
    try:
        alone = settings.model_copy(update={"input": path, "obsnum": None})
        return Instruments(Archive("")).open(alone, path)
    except FpswError:
        if settings.scans or not archive.has_obsnums():
            raise
    raise FpswError(f"fpsw.reduce: {path} is an LMT archive. Choose a scan with `obsnum`.")


def _open_arrays(data: object, settings: Settings) -> tuple[Scan, Loads, Settings]:
    if isinstance(data, xr.DataArray) and has_dems_names(data.coords):
        data = data.to_dataset(name=data.name or "DEMS")
    if isinstance(data, xr.Dataset) and has_dems_names(data.variables):
        return Dems.open_in_memory(data, "the DEMS", settings)
    if isinstance(data, xr.Dataset):
        return Neutral.open_in_memory(with_units_declared(data), "the dataset", settings)
    if isinstance(data, Mapping):
        return Neutral.open_in_memory(from_arrays(data), "the arrays", settings)
    raise FpswError(
        f"fpsw.reduce: takes a path, an xarray.Dataset or a dict of arrays, not {_kind(data)}. "
        "Name each array, as in dict(power=..., hot=..., state=..., frequency=..., exposure=1)."
    )


def covariance(spectrum: xr.Dataset | _Path, board: int) -> Floats:
    """The covariance (channel, channel) of one board's `unbiased`, in K².

    `spectrum` is an observation's spectrum or its path. This also works above 1,024 channels, where
    the store has no matrix.
    """
    if isinstance(spectrum, str | PathLike):
        spectrum = open_result(spectrum)
    with _only_fpsw_errors("covariance"):
        is_whole = isinstance(spectrum, xr.Dataset) and {"board", "channel"} <= set(spectrum.dims)
        if not (is_whole and {"difference", "unbiased"} <= set(spectrum) and spectrum.attrs):
            raise FpswError(
                "fpsw.covariance: takes an observation's whole spectrum, with its boards and "
                "attributes, as `reduce` or `open_result` gives it. For an average or a stack, "
                "see `unbiased_cov` in docs/reference/outputs.md."
            )
        boards, board = spectrum["board"].values.tolist(), plain("board", board)
        if board not in boards:
            raise FpswError(f"There is no board {board!r}. Use one of {boards}.")
        board = int(board)
        spectra, size = BoardSpectra.of(spectrum), spectrum.sizes["channel"]
        arrays = spectra.arrays(board)
        if (matrix := arrays.stored_covariance()) is None:
            matrix = spectra.estimator(board).covariance()
        return spread(matrix, (size, size), arrays.channels, arrays.channels)


def rebin(result: xr.Dataset | _Path, km_s: float) -> xr.Dataset:
    """A dataset with `unbiased` in bins of `km_s`, and with errors from the covariance.

    `result` is a spectrum, an average or a stack, or its path. Flux is conserved. At flagged
    channels and at the ends of a band, `covered` is under 1, and `width` is that of the data.
    Above 1,024 channels, an average or a stack needs its observations' `spectrum.zarr` in place.
    """
    if isinstance(result, str | PathLike):
        result = open_result(result)
    with _only_fpsw_errors("rebin"):
        return rebinning.rebin(result, km_s)


@contextmanager
def _only_fpsw_errors(function: str) -> Iterator[None]:
    """The original stays as the cause, for a report."""
    try:
        yield
    except (FpswError, Warning):  # a warning is raised only where the caller asked for that
        raise
    except Exception as error:
        reason = diagnosed(error, log="this traceback").reason
        raise FpswError(f"fpsw.{function}: {reason}") from error


def _kind(value: object) -> str:
    return f"a {type(value).__name__}"
