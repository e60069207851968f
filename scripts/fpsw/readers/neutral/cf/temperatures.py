"""The temperatures of the air, the loads and the system, in kelvin."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.readers.neutral.cf.attributes import Attributes, number
from fpsw.readers.neutral.cf.field import Field

_POSSIBLE = {"T_atm": (150.0, 400.0), "T_hot": (150.0, 2000.0), "T_cold": (1.0, 400.0)}


def temperature(attributes: Attributes, name: str) -> float | None:
    field = attributes.field(name)
    if field is None or np.isnan(kelvin := number(field, "K")):
        return None
    low, high = _POSSIBLE[name]
    if not low <= kelvin <= high:
        raise field.fault(
            f"would be {kelvin:g} K, not between {low:g} and {high:g}. Give it in kelvin, or with "
            f'its unit, as in "5 Celsius"; or set `{name}`.'
        )
    return kelvin


def kelvins(field: Field) -> Floats:
    """NaN for 0 K, which stands for a missing value."""
    values = field.to("K")
    values[values == 0] = np.nan
    return values
