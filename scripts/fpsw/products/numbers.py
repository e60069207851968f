"""Numbers as the pages and figures write them. What is no number is left blank."""

import math
from typing import Any

import numpy as np

from fpsw.facts.combined import JointRedshift, RedshiftSolution
from fpsw.facts.lines import Identification, Line
from fpsw.facts.search import Response

NEARBY = 0.1  # the redshift up to which a source is known by its velocity
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def number(value: Any, form: str = ".3g", scale: float = 1.0) -> str:
    return format(value * scale, form) if _is_number(value) else ""


def measured(value: Any, error: Any, scale: float = 1.0) -> str:
    """To two digits of the error."""
    if not _is_number(value):
        return ""
    if not (error and math.isfinite(error)):
        return number(value, ".4g", scale)
    digits = max(0, 1 - math.floor(math.log10(error * scale)))
    return f"{value * scale:.{digits}f} ± {error * scale:.{digits}f}"


def scientific(value: Any, error: Any = None) -> str:
    """With a power of ten."""
    if not _is_number(value):
        return ""
    power = math.floor(math.log10(abs(value) or 1))
    digits = f"({measured(value, error, 10.0**-power)})" if error else f"{value / 10**power:.2f}"
    return f"{digits} × 10{str(power).translate(_RAISED)}"


def motion(source: Line | Identification | RedshiftSolution) -> str:
    """Its velocity if it is nearby, or else its redshift."""
    redshift, velocity = source.redshift, source.velocity_km_s
    if velocity is not None and (redshift or 0.0) < NEARBY:
        error = None if isinstance(source, Identification) else source.velocity_err_km_s
        return f"v = {measured(velocity, error) if error else number(velocity, '.1f')} km/s"
    if redshift is None:
        return ""
    error = None if isinstance(source, Identification) else source.redshift_err
    return f"z = {measured(redshift, error) if error else number(redshift, '.4f')}"


def motion_frame(source: Line | JointRedshift) -> str:
    """What `motion` is measured in."""
    if source.velocity_frame and (source.redshift or 0.0) < NEARBY:
        return f"{source.velocity_frame}, {source.velocity_convention}"
    return (source.redshift_frame or "") if isinstance(source, Line) else source.frame


def velocity_zero(line: Line) -> str:
    """The rest frequency that its `motion` is on."""
    whose = "the band's " * bool(line.rest_of_band)
    return f"on {whose}{line.rest_frequency_ghz:.10g} GHz" if motion(line) else ""


def line_name(line: Line) -> str:
    """Or its frequency, to a tenth of its window."""
    low, high = line.window_ghz
    digits = max(3, 1 - math.floor(math.log10(max(high - low, 1e-9))))
    return line.name or f"{line.centroid_ghz or (low + high) / 2:.{digits}f} GHz"


def widest_kept(response: Response | None) -> float | None:
    """The FWHM in km/s up to which a line without a window keeps nine tenths of its height."""
    if not response:
        return None
    falling = np.minimum.accumulate(response.share)
    return float(np.exp(np.interp(-0.9, -falling, np.log(response.fwhm_km_s))))
