"""Write a notebook's result as a store, with the spectra that it was made from."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from fpsw.api.results import SAVED, SOURCES, Saved, content_name, intact, origin_of, sources_of
from fpsw.errors import FpswError
from fpsw.facts import codec
from fpsw.products.atomic import drafted
from fpsw.products.inventory import attributes_if_whole, is_rewritten
from fpsw.products.store import write_store
from fpsw.results.summary import read_standing
from fpsw.settings.yaml_text import read_yaml
from fpsw.stages.table import STAGES
from fpsw.workflow import paths

_OF_ZARR = {".zattrs", ".zgroup", ".zmetadata", ".DS_Store"}


@dataclass(frozen=True)
class _Lineage:
    result: xr.Dataset
    sources: dict[str, "_Lineage"]
    archives: list[str]  # its own and its sources'


def save(result: xr.Dataset, path: Path) -> None:
    lineage, place = _lineage(result), path.expanduser().resolve()
    for archive in lineage.archives:
        if place.is_relative_to(Path(archive).resolve()):
            raise FpswError(
                f"{path} is in the archive, which fpsw never writes to. Save it elsewhere."
            )
    if place.name in {stage.output for stage in STAGES.values()} and read_standing(place.parent)[0]:
        raise FpswError(f"{path} is for the campaign to write. Save it under another name.")
    if place.exists() and not _is_only_a_store(place):
        raise FpswError(
            f"{path} exists, and holds something other than an fpsw store. Save it under a new "
            "name, such as NAME.zarr."
        )
    try:
        with drafted(place) as draft:
            _write(lineage, draft)
    except OSError as error:
        raise FpswError(
            f"{path}: cannot be written ({error.strerror}). Save it elsewhere."
        ) from None


def _lineage(result: xr.Dataset) -> _Lineage:
    origin, sources = origin_of(result), {}
    try:
        sources = {name: _lineage(intact(own, "save")) for name, own in sources_of(result).items()}
    except FpswError:  # a campaign's store that was copied alone is saved alone
        if origin.sources is not None:
            raise
    archives = {*origin.archives, *(one for own in sources.values() for one in own.archives)}
    if origin.store:
        archives.update(_archive_of_campaign(origin.store))
    return _Lineage(result, sources, sorted(archives))


def _archive_of_campaign(store: Path) -> Iterator[str]:
    for folder in (own.parent for own in store.parents if own.name == paths.RESULTS.name):
        with suppress(FpswError, OSError):
            if isinstance(archive := read_yaml(folder / paths.CONFIG).get("archive"), str):
                yield str(folder / os.path.expanduser(archive))


def _is_only_a_store(path: Path) -> bool:
    try:
        attributes = attributes_if_whole(path)
    except FpswError:
        return False
    if is_rewritten(path):
        return False
    own = _OF_ZARR | ({SOURCES} if SAVED in attributes else set())
    return {"fpsw_version", "kind"} <= attributes.keys() and all(
        entry.name in own or (entry / ".zarray").exists() for entry in path.iterdir()
    )


def _write(lineage: _Lineage, store: Path, is_source: bool = False) -> None:
    result = lineage.result
    if is_source and result.attrs["kind"] == "spectrum":  # its model gives the matrix again
        result = result.drop_vars("unbiased_cov", errors="ignore")
    files = {name: content_name(own.result) for name, own in lineage.sources.items()}
    saved = Saved(name=origin_of(result).name, archives=lineage.archives, sources=files)
    write_store(result.drop_encoding().assign_attrs({SAVED: codec.plain(saved)}), store)
    for name, source in lineage.sources.items():
        _write(source, store / SOURCES / files[name], is_source=True)
