"""Spectra as ECSV tables, with units, frame and provenance."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table
from pydantic_core import to_json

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
_ROWS_AT_ONCE = 4096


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
    """Each board by all its methods, one board after another."""
    channels = spectra.data.sizes["channel"]
    boards = np.repeat(spectra.numbers, channels)
    keys = (*_LEADING, *_METHODS, "width", "t_sys", "line_mask")
    columns = [
        _column(key, spectra.data[key].values.ravel()) for key in keys if key in spectra.data
    ]
    exposure = np.repeat([spectra.boards[board].t_on_s for board in spectra.numbers], channels)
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
    """astropy writes the header. It would take ten times as long for the same rows."""
    table = Table(columns, meta=meta, copy=False)
    with drafted(path) as draft, draft.open("w", encoding="utf-8") as file:
        table[:0].write(file, format="ascii.ecsv")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            file.write(_as_text([own.data[start : start + _ROWS_AT_ONCE] for own in columns]))


def _as_text(columns: list[np.ndarray]) -> str:
    """A line for each row. A JSON encoder finds the shortest exact decimals faster than `repr`."""
    rows = list(zip(*(values.tolist() for values in columns), strict=True))
    text = to_json(rows, inf_nan_mode="constants").decode()[2:-2] + "\n"
    for json, ecsv in (("],[", "\n"), (",", " "), ("NaN", "nan"), ("Infinity", "inf")):
        text = text.replace(json, ecsv)
    return text
