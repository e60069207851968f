"""The table, the figure and the covariance of a notebook's result."""

import io
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.sparse import block_diag

from fpsw.api.combining import as_one_spectrum, recombined, unbinned, with_findings_of
from fpsw.api.rebinning import rebin
from fpsw.api.results import STALE, derived, intact, origin_of, sources_of
from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.facts import codec
from fpsw.facts.cube import Aperture
from fpsw.method.combine.rebinning import Bins
from fpsw.products.line_table import COLUMNS, Column, ecsv_text, rows_of
from fpsw.results.boards import spread
from fpsw.results.combined import CombinedSpectrum, StackedSpectrum
from fpsw.results.header import Header
from fpsw.results.migration import upgraded
from fpsw.results.result import variable
from fpsw.results.spectra import BoardSpectra
from fpsw.results.summary import Summary, read_standing
from fpsw.results.variables import REBINNED, VARIABLES

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

    from fpsw.results.cube import MapCube

_TOTALS = {
    "flux_k_km_s": "total_flux_k_km_s_arcsec2",
    "flux_err_k_km_s": "total_flux_err_k_km_s_arcsec2",
    "upper_limit_k_km_s": "total_upper_limit_k_km_s_arcsec2",
}
_OF_APERTURES = (
    Column("area_arcsec2", "float64", "arcsec2"),
    *(Column(name, "float64", "K km arcsec2 / s") for name in _TOTALS.values()),
)


def line_table(result: xr.Dataset) -> "Table":
    """It is read from the text that a campaign would write, so that the two cannot differ."""
    from astropy.table import Table

    result = unbinned(result, "lines")
    summary, columns = _campaigns_summary(result) or _summary(result), list(COLUMNS)
    target, observation = (summary.name, None) if summary.stack else (summary.target, summary.name)
    rows = list(rows_of(summary, target, observation, summary.excluded))
    if "aperture" in result.attrs:
        bands = codec.read(Aperture, result.attrs["aperture"]).bands
        columns += _OF_APERTURES
        for row in (row for row in rows if "band" in row):
            row["area_arcsec2"] = area = bands[row["band"] - 1].area_arcsec2
            row |= {total: row[key] * area for key, total in _TOTALS.items() if row.get(key)}
    table = Table.read(ecsv_text(rows, columns).splitlines(), format="ascii.ecsv")
    table.meta["warnings"] = [finding.message for finding in summary.findings]
    return table


def _campaigns_summary(result: xr.Dataset) -> Summary | None:
    """That beside the store, if it is still of this result. It knows what the stack says of it."""
    origin = origin_of(result)
    if origin.sources is not None or not origin.store or STALE in result.attrs:
        return None
    if not (content := read_standing(origin.store.parent)[1]):
        return None
    with suppress(FpswError):
        if result.attrs["kind"] in ("average", "cube"):
            (result,) = sources_of(result).values()
        is_same = all(content.get(key) == result.attrs.get(key) for key in ("made_from", "boards"))
        return Summary.of(content) if is_same and content.get("made_from") else None
    return None


def _summary(result: xr.Dataset) -> Summary:
    combined, name = as_one_spectrum(result, "lines"), origin_of(result).name
    if result.attrs["kind"] == "average":
        with suppress(FpswError):  # it may have been copied alone
            for source in sources_of(result).values():
                combined = with_findings_of(BoardSpectra.of(source), combined)
    header, stale = combined.header, STALE in result.attrs
    if result.attrs["kind"] == "cube":
        said = [
            own
            for own in codec.read(Header, upgraded(result.attrs)).findings
            if own not in header.findings
        ]
        header = header.with_findings(own.in_part("cube") for own in said)
    summary = Summary(name=name, target=header.observation.source, header=header, out_of_date=stale)
    if isinstance(combined, StackedSpectrum):
        return replace(summary, stack=combined.facts, membership=combined.membership)
    return replace(summary, average=combined.facts)


def figure(result: xr.Dataset, line: int | None) -> "Figure":
    from matplotlib import style

    from fpsw.products.plots.canvas import STYLE, Sheet
    from fpsw.products.plots.combined import spectrum_figure
    from fpsw.products.plots.maps import cube_figure
    from fpsw.results.cube import MapCube

    name = origin_of(result).name + ", out of date" * (STALE in result.attrs)
    if circle := result.attrs.get("aperture"):
        name += ', {radius_arcsec:g}" around ({east_arcsec:z.0f}", {north_arcsec:z.0f}")'.format(
            **circle
        )
    with style.context(["default", STYLE]):
        if result.attrs["kind"] == "cube":
            cube = MapCube.of(result)
            drawn = cube_figure(Sheet.of(name, cube.header.observation), cube, _line(cube, line))
        elif line is None:
            combined = _as_drawn(result)
            drawn = spectrum_figure(combined, Sheet.of(name, combined.header.observation).title)
        else:
            raise FpswError("fpsw.plot: `line` is for a cube. Leave it out for a spectrum.")
    # Jupyter knows how to show a figure only once pyplot has made one.
    vars(drawn)["_repr_png_"] = partial(_png, drawn)
    return drawn


def _line(cube: "MapCube", line: int | None) -> int | None:
    count = sum(len(band.lines) for band in cube.cube.bands)
    if not cube.cube.bands:
        raise FpswError(f"fpsw.plot: this cube is empty. {' '.join(cube.header.warnings)}")
    if line not in (None, *range(count + 1)):
        raise FpswError(f"fpsw.plot: there is no line {line!r}. Give a number from 0 to {count}.")
    return int(min(count, 1) if line is None else line) or None


def _as_drawn(result: xr.Dataset) -> CombinedSpectrum:
    """With a rebinned result's bins, as the setting `rebin` would have stored them."""
    if not (km_s := result.attrs.get("rebin_km_s")):
        return as_one_spectrum(result, "plot")
    combined = as_one_spectrum(result, "plot")
    if (source := unbinned(result, "plot")).attrs["kind"] == "spectrum":
        result = rebin(derived(combined.as_dataset(), "", {"": source}), km_s)
    bins = {
        REBINNED + str(n): variable(REBINNED + str(n), result[n].values)
        for n in result
        if n in VARIABLES
    }
    data = combined.data.drop_dims("bin", errors="ignore").assign(bins)
    return replace(combined, data=data, header=combined.header.resolving(rebin=km_s))


def _png(drawn: "Figure") -> bytes:
    drawn.savefig(content := io.BytesIO(), format="png")
    return content.getvalue()


def covariance(result: Any, board: int | None) -> Floats:
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if (
        kind == "spectrum"
        and "channel" in result.dims
        and {"difference", "unbiased"} <= set(result)
    ):
        return _of_board(result if "board" in result.dims else result.expand_dims("board"), board)
    if kind not in ("average", "stack", "rebinned"):
        raise FpswError(
            "fpsw.covariance: takes a spectrum, an average or a stack, with its variables and "
            "attributes, as `reduce`, `combine` or `open_result` gives it."
        )
    result = intact(result, "covariance")
    if kind == "rebinned":
        return _of_bins(result, board)
    if board is not None:
        raise FpswError(f"fpsw.covariance: this {kind} has no boards. Leave out `board`.")
    data = result if "unbiased_cov" in result else recombined(result, dense=True).data
    return np.array(data["unbiased_cov"])


def _of_board(spectrum: xr.Dataset, board: int | None) -> Floats:
    board, spectra = _chosen(spectrum, board), BoardSpectra.of(spectrum)
    arrays, size = spectra.arrays(board), spectrum.sizes["channel"]
    if (matrix := arrays.stored_covariance()) is None:
        matrix = spectra.estimator(board).covariance()
    return spread(matrix, (size, size), arrays.channels, arrays.channels)


def _chosen(spectrum: xr.Dataset, board: int | None) -> int:
    boards = spectrum["board"].values.tolist()
    if board is None and len(boards) == 1:
        return int(boards[0])
    if board not in boards:
        raise FpswError(f"There is no board {board!r}. Use one of {boards}.")
    return int(board or 0)


def _of_bins(result: xr.Dataset, board: int | None) -> Floats:
    source = unbinned(result, "covariance")
    matrix, size = covariance(source, board), result.sizes["channel"]
    if source.attrs["kind"] == "spectrum":
        arrays: Any = BoardSpectra.of(source).arrays(_chosen(source, board))
        frequency, width, bands = arrays.frequency, arrays.width, [arrays.channels]
    else:
        frequency, width, band = (source[key].values for key in ("frequency", "width", "band"))
        bands = [np.flatnonzero(band == number) for number in np.unique(band)]
    km_s, channels = result.attrs["rebin_km_s"], np.concatenate(bands)
    means = block_diag([Bins(frequency[own], width[own], km_s).mean for own in bands], "csr")
    bins = np.arange(means.shape[0])
    return spread(means @ (means @ matrix[np.ix_(channels, channels)]).T, (size, size), bins, bins)
