"""Spectra as ECSV tables, with units, frame and provenance."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Column, Table

from fpsw.datasets.variables import VARIABLES
from fpsw.facts.board import CalibratedBoard, read_boards
from fpsw.products.atomic import drafted
from fpsw.products.rest import rests
from fpsw.products.summary import scale
from fpsw.times import iso_date

_LEADING = ("frequency", "unbiased", "unbiased_err")
_SCALED = ("unbiased_jy", "unbiased_err_jy", "unbiased_mb", "unbiased_err_mb")
_COMBINED = (*_SCALED, "width", "t_sys", "on_time", "next_correlation")
_TRAILING = ("line_mask", "covered", "band", "effective_time")
_METHODS = ("conventional", "conventional_err", "godec", "godec_err", "godec_response", "theta")
_COLUMN_NAMES = {"on_time": "exposure"}


def write_combined(data: xr.Dataset, name: str, path: Path) -> None:
    """An average or a stack: one spectrum in rising frequency, through all its bands."""
    keys = [key for key in (*_LEADING, *_COMBINED, *_TRAILING) if key in data]
    meta = _meta(data.attrs, name, data.attrs["frame"])
    meta["bands"] = [
        {"rest_frequency_ghz": own.ghz, "line": own.name, "radio_velocity_km_s": own.radio_km_s}
        for own in rests(data.attrs)
    ]
    _write([_column(key, data[key].values) for key in keys], meta, path)


def write_boards(spectrum: xr.Dataset, name: str, frame: str, path: Path) -> None:
    """Each board by all three methods, one board after another."""
    boards = np.repeat(spectrum["board"].values, spectrum.sizes["channel"])
    keys = (*_LEADING, *_METHODS, "width", "t_sys", "line_mask")
    columns = [_column(key, spectrum[key].values.ravel()) for key in keys]
    facts = read_boards(CalibratedBoard, spectrum.attrs)
    exposure = [facts[board].t_on_s for board in boards]
    columns += [Column(exposure, "exposure", unit="s"), Column(boards, "board")]
    columns += [_column("baseline", spectrum["baseline"].values.ravel())]
    _write(columns, _meta(spectrum.attrs, name, frame), path)


def _column(key: str, values: np.ndarray) -> Column:
    _, unit, meaning = VARIABLES[key]
    name = _COLUMN_NAMES.get(key, key)
    return Column(values, name, unit=None if unit == "1" else unit, description=meaning)


def _meta(attrs: Mapping[str, Any], name: str, frame: str) -> dict[str, Any]:
    observation = attrs["observation"]
    meta = {"name": name, "frame": frame, "date": iso_date(observation["start"])}
    meta |= {key: value for key, value in observation.items() if key != "frame"}
    meta["scale"] = scale(observation)
    kept: tuple[str, ...] = (
        "fpsw_version",
        "fpsw_code",
        "rebin_km_s",
        "members",
        "warnings",
        "input_files",
    )
    kept += ("settings", "declared_lines")
    return meta | {key: attrs[key] for key in kept if key in attrs}


def _write(columns: list[Column], meta: dict[str, Any], path: Path) -> None:
    """astropy writes the header. Its rows take three times as long as these, which are the same."""
    with drafted(path) as draft, draft.open("w", encoding="utf-8") as file:
        Table(columns, meta=meta)[:0].write(file, format="ascii.ecsv")
        cells = (_as_text(own.data) for own in columns)
        file.writelines(" ".join(row) + "\n" for row in zip(*cells, strict=True))


def _as_text(values: np.ndarray) -> list[str]:
    """Half of the columns repeat their values, and each is spelt only once."""
    distinct, which = np.unique(values, return_inverse=True)
    words = list(map(str, distinct if values.dtype == np.float32 else distinct.tolist()))
    return list(np.array(words, object)[which])
