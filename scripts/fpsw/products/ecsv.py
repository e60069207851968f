"""Spectra as ECSV tables, with units, frame and provenance."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table

from fpsw.facts.codec import plain
from fpsw.products.atomic import drafted
from fpsw.results.combined import CombinedSpectrum, StackedSpectrum
from fpsw.results.result import Result
from fpsw.results.spectra import BoardSpectra
from fpsw.results.variables import VARIABLES
from fpsw.times import iso_date

_LEADING = ("frequency", "unbiased", "unbiased_err")
_SCALED = ("unbiased_jy", "unbiased_err_jy", "unbiased_mb", "unbiased_err_mb")
_COMBINED = (*_SCALED, "width", "t_sys", "on_time", "next_correlation")
_TRAILING = ("line_mask", "covered", "band", "effective_time")
_METHODS = ("conventional", "conventional_err", "godec", "godec_err", "godec_response", "theta")
_COLUMN_NAMES = {"on_time": "exposure"}


def write_combined(combined: CombinedSpectrum, name: str, path: Path, **more: Any) -> None:
    """An average or a stack: one spectrum in rising frequency, through all its bands."""
    keys = [key for key in (*_LEADING, *_COMBINED, *_TRAILING) if key in combined.data]
    meta = _meta(combined, name) | more
    if isinstance(combined, StackedSpectrum):
        meta["members"] = combined.membership.members
    meta["bands"] = [
        {"rest_frequency_ghz": rest.ghz, "line": rest.name, "radio_velocity_km_s": rest.radio_km_s}
        for rest in combined.rests
    ]
    _write([_column(key, combined.data[key].values) for key in keys], meta, path)


def write_boards(spectra: BoardSpectra, name: str, path: Path) -> None:
    """Each board by all three methods, one board after another."""
    boards = np.repeat(spectra.numbers, spectra.data.sizes["channel"])
    keys = (*_LEADING, *_METHODS, "width", "t_sys", "line_mask")
    columns = [_column(key, spectra.data[key].values.ravel()) for key in keys]
    exposure = [spectra.boards[board].t_on_s for board in boards]
    columns += [Column(exposure, "exposure", unit="s"), Column(boards, "board")]
    columns += [_column("baseline", spectra.data["baseline"].values.ravel())]
    _write(columns, _meta(spectra, name), path)


def _column(key: str, values: np.ndarray) -> Column:
    _, unit, meaning = VARIABLES[key]
    name = _COLUMN_NAMES.get(key, key)
    return Column(values, name, unit=None if unit == "1" else unit, description=meaning)


def _meta(result: Result, name: str) -> dict[str, Any]:
    observation, header = result.header.observation, plain(result.header)
    del header["findings"]  # their sentences are enough for a table
    meta = {"name": name, "date": iso_date(observation.start)} | header.pop("observation")
    meta |= {"fpsw_version": result.made_by.fpsw_version, "fpsw_code": result.made_by.fpsw_code}
    return meta | {"frame": observation.frame_name} | header


def _write(columns: list[Column], meta: dict[str, Any], path: Path) -> None:
    """astropy writes the header. Its rows take three times as long as these, which are the same."""
    with drafted(path) as draft, draft.open("w", encoding="utf-8") as file:
        Table(columns, meta=meta)[:0].write(file, format="ascii.ecsv")
        cells = (_as_text(column.data) for column in columns)
        file.writelines(" ".join(row) + "\n" for row in zip(*cells, strict=True))


def _as_text(values: np.ndarray) -> list[str]:
    """Half of the columns repeat their values, and each is spelt only once."""
    distinct, which = np.unique(values, return_inverse=True)
    words = list(map(str, distinct if values.dtype == np.float32 else distinct.tolist()))
    return list(np.array(words, object)[which])
