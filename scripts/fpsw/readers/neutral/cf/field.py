"""A variable or an attribute, with the unit and the valid values that it declares."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr
from astropy import units as u

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.readers.neutral.cf.units import unit_like

FILL = 1e30  # netCDF fills what was never written with more than this


def folded(name: object) -> str:
    """`T_atm`, `TATM` and `t-atm` are one name."""
    return re.sub(r"[\s_-]", "", str(name)).lower()


def as_text(value: object) -> str:
    if isinstance(value, np.ndarray | list) and np.size(value) == 1:
        value = np.ravel(value)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def text_in(attrs: Mapping[Any, Any], *names: str) -> str:
    """The first of these attributes that there is, in any case. Empty if none."""
    known = {folded(key): value for key, value in attrs.items() if value is not None}
    return next((as_text(known[key]) for key in map(folded, names) if key in known), "")


@dataclass(frozen=True)
class Field:
    """The values stay on disk until they are asked for."""

    name: str
    variable: xr.Variable
    origin: str  # names the file in messages

    def __getitem__(self, rows: slice) -> "Field":
        return replace(self, variable=self.variable[rows])

    def fault(self, what: str) -> FpswError:
        return FpswError(f"{self.origin}: `{self.name}` {what}")

    @property
    def units(self) -> str:
        """As written. Empty if it declares none."""
        return "s" if self._is_duration else text_in(self.variable.attrs, "units", "unit", "bunit")

    def unit(self, *kinds: str) -> u.UnitBase:
        """Its own, which must convert to one of `kinds`. If it declares none, the first."""
        unit = unit_like(self.units or kinds[0], *kinds)
        if unit is None:
            raise self.fault(
                f"is in unknown units {self.units}. Give it in {' or '.join(kinds)}, or in a unit "
                "that converts to it."
            )
        return unit

    def to(self, unit: str) -> Floats:
        """In `unit`, which is also what it is taken to be in if it declares none."""
        return np.asarray(self.unit(unit).to(unit, self.numbers(), u.temperature()))

    def numbers(self) -> Floats:
        """A copy, in its own unit. NaN where it holds a fill value or leaves its valid range."""
        values = self.variable.values
        if self._is_duration:
            return np.asarray(values.astype("m8[ns]") / np.timedelta64(1, "s"))
        try:
            if values.dtype.kind in "cM":
                raise TypeError
            values = np.array(values, float)
        except (TypeError, ValueError):
            held = repr(as_text(values.flat[0])[:40])
            raise self.fault(f"must hold real numbers, not {held}. Check the input.") from None
        low, high = self._valid_range
        values[(values < low) | (values > high)] = np.nan
        return values

    @property
    def _is_duration(self) -> bool:
        kind = self.variable.dtype.kind
        return kind == "m" or (kind == "O" and isinstance(self.variable.values.flat[0], timedelta))

    @property
    def _valid_range(self) -> tuple[float, float]:
        attrs, packing = self.variable.attrs, self.variable.encoding
        ends = attrs.get(
            "valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
        )
        try:
            low, high = np.asarray(ends, float)
        except (TypeError, ValueError):
            raise self.fault("has a valid range that is not two numbers. Correct it.") from None
        scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
        stated = [attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
        # CF gives the range in packed values. A float beside packed integers cannot be one.
        in_floats = any(np.asarray(end).dtype.kind == "f" for end in stated)
        is_packed = (scale, offset) != (1, 0)
        if is_packed and not (in_floats and np.dtype(packing.get("dtype", float)).kind in "iu"):
            low, high = sorted(end * scale + offset for end in (low - 0.5, high + 0.5))
        return max(low, -FILL), min(high, FILL)
