"""A dataset's variables, and the single facts that it gives as attributes or as variables."""

import dataclasses
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from astropy import units as u
from astropy.coordinates import Angle

from fpsw.errors import FpswError
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers.neutral.cf.field import Field, as_text, folded, text_in

_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s:.,].*)")
_SEXAGESIMAL = re.compile(r"[-+−]?\d+\s*[:\shd°]\s*\d.*")
_POSSIBLE = {"T_atm": (150.0, 400.0), "T_hot": (150.0, 2000.0), "T_cold": (1.0, 400.0)}


@dataclass(frozen=True)
class CfDataset:
    data: xr.Dataset
    origin: str  # names it in messages
    findings: list[Finding] = dataclasses.field(default_factory=list)  # shared with its parts

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> Field:
        return Field(name, self.data.variables[name].to_base_variable(), self.origin)

    def part(self, **rows: Any) -> Self:
        return replace(self, data=self.data.isel(rows))

    def fault(self, what: str) -> FpswError:
        return FpswError(f"{self.origin}: {what}")

    def attribute(self, *names: str) -> Field | None:
        """The first of `names` is fpsw's own, and the others mean the same.

        A unit may follow the number, as in "270 K", or stand in an attribute `NAME_units`.
        """
        found = [_unit_apart(own) for own in self._all(*names)]
        for other in found[1:]:
            if not _same(found[0], other):
                raise found[0].fault(f"and `{other.name}` disagree. Keep one of them.")
        return found[0] if found else None

    def words(self, *names: str) -> dict[str, str]:
        """What is said under each of these names, here or on the frequency axis."""
        said = {
            own.name: as_text(own.variable.values.flat[0])
            for own in self._all(*names)
            if own.variable.size == 1 or own.variable.dtype.kind in "OSU"  # not a count of frames
        }
        axis = self.data["frequency"].attrs if "frequency" in self else {}
        said |= {f"frequency:{name}": text_in(axis, name) for name in names}
        return {name: text for name, text in said.items() if text}

    def text(self, *names: str) -> str:
        return next(iter(self.words(*names).values()), "")

    def temperature(self, name: str) -> float | None:
        """K, of the air or of a load."""
        field = self.attribute(name)
        if field is None or np.isnan(kelvin := number(field, "K")):
            return None
        low, high = _POSSIBLE[name]
        if not low <= kelvin <= high:
            raise field.fault(
                f"would be {kelvin:g} K, not between {low:g} and {high:g}. Give it in kelvin, or "
                f'with its unit, as in "5 Celsius"; or set `{name}`.'
            )
        return kelvin

    def _all(self, *names: str) -> list[Field]:
        wanted, attrs, found = set(map(folded, names)), self.data.attrs, []
        for key, value in attrs.items():
            if folded(key) in wanted and value is not None and np.size(value):
                units = getattr(value, "unit", text_in(attrs, f"{key}_units", f"{key}_unit"))
                variable = xr.Variable("value", np.ravel(np.asarray(value)), {"units": str(units)})
                found.append(Field(str(key), variable, self.origin))
        found = found or [
            self[str(name)]
            for name, own in self.data.variables.items()
            if folded(name) in wanted and "channel" not in own.dims and own.size
        ]
        return sorted(found, key=lambda own: own.name != names[0])


def number(field: Field, unit: str) -> float:
    """NaN if it is blank. Of a series, the median."""
    if not as_text(field.variable.values):
        return np.nan
    values = field.to(unit)
    if field.variable.dims == ("value",) and len(np.unique(values)) > 1:
        raise field.fault("holds several numbers. Give it one.")
    return finite_median(values)


def degrees(field: Field, sexagesimal: str = "deg") -> float:
    """`sexagesimal` is the unit of a text such as 02:09:41 that declares none."""
    text = as_text(field.variable.values)
    if not is_sexagesimal(field):
        return number(field, "deg")
    try:
        unit = field.unit("deg") if field.units not in ("", "hms", "dms") else sexagesimal
        return float(Angle(text, None if re.search("[hd°]", text) else unit).to_value(u.deg))
    except (ValueError, u.UnitsError):
        raise field.fault(f"is {text}, which is no angle. Give it in degrees.") from None


def is_sexagesimal(field: Field) -> bool:
    is_text = field.variable.dtype.kind in "OSU"
    return is_text and bool(_SEXAGESIMAL.fullmatch(as_text(field.variable.values)))


def _unit_apart(field: Field) -> Field:
    if field.variable.dtype.kind not in "OSU" or is_sexagesimal(field):
        return field
    parts = _WITH_UNIT.fullmatch(as_text(field.variable.values))
    if parts is None:
        return field
    variable = xr.Variable("value", [float(parts[1])], {"units": parts[2]})
    return Field(field.name, variable, field.origin)


def _same(one: Field, other: Field) -> bool:
    try:
        return one.units == other.units and np.allclose(one.numbers(), other.numbers(), 1e-7)
    except (FpswError, ValueError):
        return as_text(one.variable.values).lower() == as_text(other.variable.values).lower()
