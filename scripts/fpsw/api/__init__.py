"""Functions for notebooks."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from fpsw.api import combining, products, rebinning, saving
from fpsw.api.inputs import from_arrays, plain, with_units_declared
from fpsw.api.results import (
    Given,
    Origin,
    default_name,
    derived,
    intact,
    opened,
    origin_of,
    sealed,
)
from fpsw.arrays import Floats
from fpsw.effects import outside_a_campaign
from fpsw.errors import FpswError
from fpsw.facts import codec
from fpsw.readers.dems.files import has_dems_names
from fpsw.readers.dems.instrument import Dems
from fpsw.readers.instrument import Archive
from fpsw.readers.neutral.instrument import Neutral
from fpsw.readers.registry import Instruments
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings, checked
from fpsw.stages.chain import Chain
from fpsw.stages.table import CUBE, INJECT, INTEGRATE, MAP_PATH
from fpsw.workflow.faults import diagnosed

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from matplotlib.figure import Figure

_Path = str | PathLike[str]
_Raw = xr.Dataset | xr.DataArray | Mapping[str, Any] | _Path


def open_result(path: _Path) -> xr.Dataset:
    """Load a store, or the final spectrum in an observation's or a target's folder.

    It returns an `xarray.Dataset`, as [Outputs](outputs.md#stores) describes it. For a map, give
    the path of `cube.zarr`. A result that is out of date gives an `OutOfDateWarning`, and has the
    attribute `out_of_date`.
    """
    with _only_fpsw_errors("open_result"):
        if not isinstance(path, str | PathLike):
            raise FpswError(f"fpsw.open_result: takes a result's path, not {_kind(path)}.")
        return opened(path)


def reduce(data: _Raw, **settings: Any) -> xr.Dataset:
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
    with _only_fpsw_errors("reduce"), _chain(data, settings) as chain:
        spectrum = chain[INTEGRATE].as_dataset()
        if INJECT.wanted(chain.settings) and INJECT in chain.path:
            spectrum.attrs["injection"] = codec.plain(chain[INJECT])
        return _of_raw(spectrum, data)


def make_cube(data: _Raw, **settings: Any) -> xr.Dataset:
    """Reduce one map in memory, and return what its `cube.zarr` would hold.

    It takes what `reduce` takes. `cube` is (channel, y, x) in K, and `moment0` is (line, y, x).
    """
    with _only_fpsw_errors("make_cube"):
        if settings.get("cube") in (False, 0):
            raise FpswError("fpsw.make_cube: `cube: false` makes no cube. Use `reduce` for that.")
        with _chain(data, settings) as chain:
            if not chain.is_map:
                raise FpswError(
                    "fpsw.make_cube: these data are no map, as their dumps cover no area of three "
                    "beams a side. Use `reduce`, or check their offsets and `beam`."
                )
            cube, spectrum = chain[CUBE].as_dataset(), _of_raw(chain[INTEGRATE].as_dataset(), data)
        name = origin_of(spectrum).name
        return derived(cube, name, {name: spectrum})


@contextmanager
def _chain(data: _Raw, settings: Mapping[str, Any]) -> Iterator[Chain]:
    values = {key: plain(key, value) for key, value in settings.items() if value is not None}
    chosen = checked(Settings, values, "fpsw.reduce")
    with ExitStack() as files:
        if isinstance(data, str | PathLike):
            scan, loads, used = _open_path(os.fspath(data), chosen)
            files.callback(scan.close)
            naming = ["session", "obsnum"] if used.obsnum else ["session"]
        else:
            (scan, loads, used), naming = _open_arrays(data, chosen), []
        chain = Chain(scan, loads, used)
        scan.findings += outside_a_campaign(values, naming, chain.path is MAP_PATH)
        yield chain


def _of_raw(spectrum: xr.Dataset, data: _Raw) -> xr.Dataset:
    paths = [Path(data).expanduser().absolute()] if isinstance(data, str | PathLike) else []
    archives = [str(path) for path in paths if path.is_dir()]
    return sealed(spectrum, Origin(name=default_name(spectrum), archives=archives, sources={}))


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


def combine(*spectra: Given | Iterable[Given], target: str | None = None) -> xr.Dataset:
    """The average of one observation's boards, or the stack of several observations.

    It returns what `average.zarr` or `stack.zarr` would hold: one spectrum, with its lines. A stack
    is in LSRK. An average or a stack among the `spectra` stands for its observations, and cubes
    are joined as a target's are.

    It refuses what a campaign would leave out, such as the same data twice. Observations that have
    neither their source's name nor its position in common need a `target`.

    ```python
    average = fpsw.combine(spectrum.sel(board=[1, 2]))
    stack = fpsw.combine(night1, night2, "campaign/results/night3")
    ```
    """
    with _only_fpsw_errors("combine"):
        given = [intact(own, "combine") for own in _flat(spectra)]
        if not given:
            raise FpswError("fpsw.combine: was given nothing. Give it one spectrum or more.")
        if all(own.attrs["kind"] == "cube" for own in given):
            from fpsw.api import cubes

            return cubes.mosaic(given, target)
        whole = combining.combined([combining.unbinned(own, "combine") for own in given], target)
        widths = [own.attrs.get("rebin_km_s", 0) for own in given]
        return rebinning.rebin(whole, max(widths)) if all(widths) else whole


def _flat(given: Iterable[Any]) -> Iterator[Any]:
    for own in given:
        is_one = isinstance(own, str | bytes | Mapping | xr.DataArray) or hasattr(own, "shape")
        yield from _flat(own) if isinstance(own, Iterable) and not is_one else [own]


def lines(result: Given) -> "Table":
    """An astropy table of a result's lines, with the columns of [`lines.ecsv`](outputs.md).

    They are those of the average of a spectrum's boards, and of a cube those of its map's spectrum.
    `meta["warnings"]` has the result's warnings. As in a campaign, a result that is out of date
    has no numbers.
    """
    with _only_fpsw_errors("lines"):
        return products.line_table(intact(result, "lines"))


def plot(result: Given, line: int | None = None) -> "Figure":
    """A matplotlib figure of a result, which Jupyter shows and `savefig` writes.

    Of a spectrum it draws the average of the boards, with the names of its lines. Of a cube it
    draws the moments of the first line, or of `line`, which counts from 1. A cube without lines
    gives its mean spectrum, as does `line=0`.
    """
    with _only_fpsw_errors("plot"):
        return products.figure(intact(result, "plot"), plain("line", line))


def save(result: Given, path: _Path) -> None:
    """Write a result as a zarr store that `open_result` opens, such as `stack.zarr`.

    The store also holds the spectra that the result was made from, so it can be moved alone. It
    replaces an earlier store of fpsw, and nothing else. It is never written into the raw archive.
    """
    with _only_fpsw_errors("save"):
        if not isinstance(path, str | PathLike) or not os.fspath(path):
            raise FpswError("fpsw.save: takes a result, and then a path such as NAME.zarr.")
        saving.save(intact(result, "save"), Path(path))


def aperture(
    cube: Given,
    radius: float,
    offset: tuple[float, float] | None = None,
    position: "SkyCoord | tuple[float, float] | None" = None,
) -> xr.Dataset:
    """The spectrum of an observation's or a target's cube within `radius` arcsec.

    The circle is centred on the source, or `offset` arcsec east and north of it, or on a
    `position`: a `SkyCoord`, or RA and Dec in J2000 degrees. The result is like an average, and
    `lines` gives its fluxes in the windows of the cube's lines.

    | | Is | In |
    |---|---|---|
    | `unbiased`, `flux_k_km_s` | The mean brightness T over the area A | K, K km/s |
    | `total_flux_k_km_s_arcsec2` | T A | K km/s arcsec² |
    | `unbiased_jy`, `flux_jy_km_s` | The total, `JYPERK` T A / (1.133 θ²) | Jy, Jy km/s |

    θ is the FWHM of the cube's beam, and `JYPERK` is 1.25 `jy_per_k`. The attribute `aperture` has
    A and θ. [The errors](../method/maps.md#apertures) allow for the noise that pixels and channels
    share.
    """
    from fpsw.api import cubes

    with _only_fpsw_errors("aperture"):
        return cubes.aperture(intact(cube, "aperture"), radius, offset, position)


def covariance(spectrum: Given, board: int | None = None) -> Floats:
    """The covariance (channel, channel) of `unbiased`, in K².

    Of an observation's spectrum it is that of one `board`. An average or a stack has none to name.
    This also works above 1,024 channels, where the store has no matrix.
    """
    if isinstance(spectrum, str | PathLike):
        spectrum = open_result(spectrum)
    with _only_fpsw_errors("covariance"):
        return products.covariance(spectrum, plain("board", board))


def rebin(result: Given, km_s: float) -> xr.Dataset:
    """A dataset with `unbiased` in bins of `km_s`, and with errors from the covariance.

    `result` is a spectrum, an average or a stack, or its path. Flux is conserved. At flagged
    channels and at the ends of a band, `covered` is under 1, and `width` is that of the data.
    Above 1,024 channels, a campaign's average or stack needs its observations' `spectrum.zarr`.
    """
    if isinstance(result, str | PathLike):
        result = open_result(result)
    with _only_fpsw_errors("rebin"):
        if isinstance(result, xr.Dataset) and result.attrs.get("kind") == "rebinned":
            result = combining.unbinned(intact(result, "rebin"), "rebin")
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
