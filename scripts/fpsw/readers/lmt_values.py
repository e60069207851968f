"""Header values of an open LMT netCDF file, which is read without masking."""

from typing import Any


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


def text(file: Any, name: str) -> str:
    value = file[name][...] if name in file.variables else ""
    data = value.encode() if isinstance(value, str) else value.tobytes()
    return str(data.partition(b"\0")[0].decode("utf-8", "replace").strip())
