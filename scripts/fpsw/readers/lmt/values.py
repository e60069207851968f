"""Values of an open LMT netCDF file, which is read without masking."""

from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints

BACKEND = "Data.TelescopeBackend."


def number(file: Any, name: str) -> float | None:
    """The first element. None if it is absent, or was never filled in."""
    variable = file.variables.get(name)
    if variable is None or variable.size == 0:
        return None
    value = float(variable[(0,) * variable.ndim])
    return value if abs(value) < 1e30 else None


def numbers(file: Any, name: str) -> list[float | None]:
    """All elements, with None for those that were never filled in."""
    values = file[name][...].ravel().tolist() if name in file.variables else []
    return [float(value) if abs(value) < 1e30 else None for value in values]


def series(file: Any, name: str, rows: Ints) -> Floats | None:
    """These samples of one of the log's series. None unless it was filled in."""
    values = np.ravel(file[BACKEND + name][:]) if BACKEND + name in file.variables else np.zeros(0)
    if len(values) <= rows.max():
        return None
    values = values[rows].astype(float)
    return values if values.any() and (np.abs(values) < 1e30).all() else None


def text(file: Any, name: str) -> str:
    value = file[name][...] if name in file.variables else ""
    data = value.encode() if isinstance(value, str) else value.tobytes()
    return str(data.partition(b"\0")[0].decode("utf-8", "replace").strip())
