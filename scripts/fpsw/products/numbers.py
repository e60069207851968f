"""Numbers as the pages and figures write them. What is no number is left blank."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

NEARBY = 0.1  # the redshift up to which a source is known by its velocity
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: Any, form: str = ".3g", scale: float = 1.0) -> str:
    return format(value * scale, form) if isinstance(value, int | float) else ""


def measured(value: Any, error: Any, scale: float = 1.0) -> str:
    """To two digits of the error."""
    if not isinstance(value, int | float):
        return ""
    if not (error and math.isfinite(error)):
        return number(value, ".4g", scale)
    digits = max(0, 1 - math.floor(math.log10(error * scale)))
    return f"{value * scale:.{digits}f} ± {error * scale:.{digits}f}"


def scientific(value: Any, error: Any = None) -> str:
    """With a power of ten."""
    if not isinstance(value, int | float):
        return ""
    power = math.floor(math.log10(abs(value) or 1))
    digits = f"({measured(value, error, 10.0**-power)})" if error else f"{value / 10**power:.2f}"
    return f"{digits} × 10{str(power).translate(_RAISED)}"


def motion(own: Mapping[str, Any]) -> str:
    """Of a line, a candidate or a joint solution: its velocity if it is nearby, or its redshift."""
    if (redshift := own.get("redshift")) is None:
        return ""
    if (velocity := own.get("velocity_km_s")) is not None and redshift < NEARBY:
        error = own.get("velocity_err_km_s")
        return f"v = {measured(velocity, error) if error else number(velocity, '.1f')} km/s"
    error = own.get("redshift_err")
    return f"z = {measured(redshift, error) if error else number(redshift, '.4f')}"


def motion_frame(own: Mapping[str, Any]) -> str:
    """What `motion` is measured in."""
    if motion(own).startswith("v"):
        return f"{own['velocity_frame']}, {own['velocity_convention']}"
    return str(own.get("redshift_frame") or own.get("frame") or "")


def line_name(line: Mapping[str, Any]) -> str:
    """Or its frequency, to a tenth of its window."""
    low, high = line["window_ghz"]
    digits = max(3, 1 - math.floor(math.log10(max(high - low, 1e-9))))
    return str(line.get("name") or f"{line.get('centroid_ghz') or (low + high) / 2:.{digits}f} GHz")


def widest_kept(response: Mapping[str, Sequence[float]] | None) -> float | None:
    """The FWHM in km/s up to which a line without a window keeps nine tenths of its height."""
    if not response:
        return None
    falling = np.minimum.accumulate(response["share"])
    return float(np.exp(np.interp(-0.9, -falling, np.log(response["fwhm_km_s"]))))
