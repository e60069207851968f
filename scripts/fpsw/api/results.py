"""A result in a notebook: where it came from, and whether it is still as fpsw gave it."""

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from fpsw.errors import FpswError, OutOfDateWarning
from fpsw.facts import codec
from fpsw.findings.stores import OUT_OF_DATE
from fpsw.products.inventory import is_rewritten
from fpsw.products.store import open_store, read_store
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.migration import upgraded
from fpsw.results.summary import Standing, Status, read_standing
from fpsw.stages.table import INTEGRATE, final_store

Given = xr.Dataset | str | PathLike[str]
SAVED = "saved"  # the attribute in which a saved store has its `Saved`
STALE = "out_of_date"  # the attribute that has the reason
SOURCES = "sources"  # the folder within it
MOST_DIGESTED_BYTES = 2**23  # of one array. A larger one is known by a sample of its rows
_ORIGIN = "fpsw"  # in a dataset's encoding, which a selection keeps and no file gets
_ALL: list[int | None] = [None]  # in place of the boards of a result that has none apart
_Digests = dict[tuple[str, int | None], int]  # by variable, and by board where those are apart


@dataclass(frozen=True, kw_only=True)
class Saved:
    name: str
    archives: list[str]
    sources: dict[str, str]  # the name of each one's store


@dataclass(frozen=True, kw_only=True)
class Origin:
    name: str
    digests: _Digests = field(default_factory=dict)
    archives: list[str] = field(default_factory=list)  # folders of raw data
    store: Path | None = None
    # What it was made from, by name. A campaign's result has None, as they lie beside it.
    sources: Mapping[str, xr.Dataset | Path] | None = None
    # Of a spectrum, by its boards: `lines`, `plot` and `combine` all need the same one.
    averages: dict[tuple[int, ...], CombinedSpectrum] = field(default_factory=dict)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def opened(path: str | PathLike[str]) -> xr.Dataset:
    """A store, or the final spectrum in a folder."""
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
    result = _of_store(read_store(store), store, summary.name if summary else None)
    if standing.out_of_date and origin_of(result).sources is None:
        notice = OUT_OF_DATE(folder=str(folder), reason=reason)
        warnings.warn(notice.message, OutOfDateWarning, stacklevel=3)
        result.attrs |= {
            STALE: reason,
            "findings": [codec.plain(notice), *upgraded(result.attrs)["findings"]],
            "warnings": [notice.message, *result.attrs["warnings"]],
        }
    return result


def _of_store(data: xr.Dataset, store: Path, name: str | None) -> xr.Dataset:
    origin = Origin(name=name or default_name(data), store=(store := store.absolute()))
    if SAVED in data.attrs:
        saved = codec.read(Saved, data.attrs.pop(SAVED))
        sources = {name: store / SOURCES / file for name, file in saved.sources.items()}
        origin = replace(origin, name=saved.name, archives=saved.archives, sources=sources)
    if is_rewritten(store):
        data.encoding[_ORIGIN] = origin  # without digests, as nothing vouches for it
        return data
    return sealed(data, origin)


def default_name(result: xr.Dataset) -> str:
    observation = result.attrs.get("observation", {})
    label = observation.get("label") or observation.get("source") or "result"
    return Path(label).name


def sealed(result: xr.Dataset, origin: Origin) -> xr.Dataset:
    """With its origin, and with what tells later whether its arrays were changed."""
    result.encoding = result.encoding | {_ORIGIN: replace(origin, digests=_digests(result))}
    return result


def derived(result: xr.Dataset, name: str, sources: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Sealed as made from these. It is out of date if any of them is."""
    result.attrs |= staleness(*sources.values())
    return sealed(result, Origin(name=name, sources=sources))


def staleness(*results: xr.Dataset) -> dict[str, str]:
    """The attribute that says so, if any is out of date."""
    return next(({STALE: own.attrs[STALE]} for own in results if STALE in own.attrs), {})


def origin_of(result: xr.Dataset) -> Origin:
    if origin := result.encoding.get(_ORIGIN):
        return origin
    if store := result.encoding.get("source"):  # xarray itself has opened it
        return opened(store).encoding[_ORIGIN]
    return Origin(name=default_name(result), sources={})


def intact(given: Given, function: str) -> xr.Dataset:
    """A result or its path, with the variables that fpsw gave it. Only boards may be selected."""
    if isinstance(given, str | PathLike):
        given = opened(given)
    if not (isinstance(given, xr.Dataset) and "kind" in given.attrs):
        raise FpswError(
            f"fpsw.{function}: takes a result of fpsw with its attributes, or its path, and this "
            f"{type(given).__name__} is neither. Give it what `reduce` or `open_result` gives."
        )
    origin, result = origin_of(given), _with_boards(given)
    names, boards = {name for name, _ in origin.digests}, _boards(result)
    if origin.store and not names:
        raise FpswError(
            f"fpsw.{function}: another program has written {origin.store}, and may have changed "
            "it. Give the result as fpsw gave it, and keep results with `fpsw.save`."
        )
    now = _digests(result.drop_vars(result.variables.keys() - names))
    wanted = {(name, board) for name in names for board in boards or _ALL}
    changed = sorted(n for n, b in wanted if now.get((n, b), -1) != origin.digests.get((n, b)))
    if changed or not names or len(set(boards)) < len(boards):
        what = (
            f"`{changed[0]}` was changed, cut or dropped" if changed else "this result was edited"
        )
        raise FpswError(
            f"fpsw.{function}: {what}, so its errors and its lines no longer describe it. Give the "
            "result as fpsw gave it, or a selection of its boards. To change it, use the settings, "
            "such as `flag_frequencies` or `jy_per_k`."
        )
    attrs = dict(given.attrs)
    if boards and "boards" in attrs:
        attrs["boards"] = {str(board): attrs["boards"][str(board)] for board in boards}
    result.attrs, result.encoding = attrs, given.encoding | {_ORIGIN: origin}
    return result


def sources_of(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """An average's or a stack's spectra, a cube's spectrum, or what was rebinned. By name."""
    origin, kind = origin_of(result), result.attrs["kind"]
    sources = _beside(result, origin) if origin.sources is None else origin.sources
    found = {}
    for name, source in sources.items():
        if isinstance(source, Path):
            if not source.is_dir():
                raise FpswError(f"this {kind} needs {source}. Restore it, or open the {kind} anew.")
            unused = ["unbiased_cov"] * (source.name == INTEGRATE.output)
            source = _of_store(open_store(source, unused), source, name)
            if not {*source.attrs["input_files"]} <= {*result.attrs["input_files"]}:
                raise FpswError(
                    f"{origin_of(source).store} is of other data than this {kind}. Run the "
                    "campaign again."
                )
        found[name] = source.assign_attrs(staleness(result))
    if kind == "rebinned" and (boards := _boards(result)):
        found = {name: _with_boards(own).sel(board=boards) for name, own in found.items()}
    return found


def _beside(result: xr.Dataset, origin: Origin) -> dict[str, Path]:
    """Where a campaign keeps them."""
    assert origin.store
    folder, kind, spectrum = origin.store.parent, result.attrs["kind"], str(INTEGRATE.output)
    if kind == "stack":
        return {name: folder.parent.parent / name / spectrum for name in result.attrs["members"]}
    if kind in ("average", "cube"):
        return {origin.name: final_store(folder) or folder / spectrum}
    return {}


def content_name(result: xr.Dataset) -> str:
    """For its store among the sources of another, which then cannot be taken for a successor's."""
    digests = sorted(_digests(result).items(), key=str)
    return f"{zlib.crc32(repr(digests).encode()):08x}.zarr"


def _with_boards(result: xr.Dataset) -> xr.Dataset:
    """As before a board was picked, or `frequency` was made a coordinate."""
    is_picked = _is_by_board(result) and "board" not in result.dims
    result = result.reset_coords([n for n in result.coords if n not in {*result.indexes, "board"}])
    return result.expand_dims("board") if is_picked else result


def _is_by_board(result: xr.Dataset) -> bool:
    return "board" in result.coords and result.attrs.get("kind") in ("spectrum", "rebinned")


def _boards(result: xr.Dataset) -> list[int]:
    return np.atleast_1d(result["board"]).tolist() if _is_by_board(result) else []


def _digests(result: xr.Dataset) -> _Digests:
    digests: _Digests = {}
    places: dict[Any, Any] = {board: {"board": i} for i, board in enumerate(_boards(result))}
    for name, variable in result.variables.items():
        for board, place in (places or {None: {}}).items():
            own = variable.isel(place, missing_dims="ignore")
            sample = own[:: 1 + own.nbytes // MOST_DIGESTED_BYTES] if own.ndim else own
            shape = zlib.crc32(repr(own.shape).encode())
            digests[str(name), board] = zlib.crc32(np.ascontiguousarray(sample.values).data, shape)
    return digests
