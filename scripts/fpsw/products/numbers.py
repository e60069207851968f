"""Numbers as every page, figure and table writes them. What is no number is left blank."""

import math
import re
from typing import Any, Literal

import numpy as np

from fpsw.facts.combined import JointRedshift, RedshiftSolution
from fpsw.facts.lines import Identification, Line
from fpsw.facts.search import Response
from fpsw.phrases import listed

NEARBY = 0.1  # the redshift up to which a source is known by its velocity
LEAST_COVERED = 0.9  # of a window; a tenth of a flux is about the error of its calibration
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_GREEK = {"alpha": "α", "beta": "β"}
FluxScale = Literal["k", "mb", "jy", "luminosity"]
# A line's fields on each scale: the value, its error and the limit.
FLUX_KEYS: dict[FluxScale, tuple[str, str, str]] = {
    "k": ("flux_k_km_s", "flux_err_k_km_s", "upper_limit_k_km_s"),
    "mb": ("flux_mb_k_km_s", "flux_err_mb_k_km_s", "upper_limit_mb_k_km_s"),
    "jy": ("flux_jy_km_s", "flux_err_jy_km_s", "upper_limit_jy_km_s"),
    "luminosity": ("luminosity_k_km_s_pc2", "luminosity_err_k_km_s_pc2", "upper_limit_k_km_s_pc2"),
}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def number(value: Any, form: str = ".3g", scale: float = 1.0) -> str:
    return format(value * scale, form) if _is_number(value) else ""


def _decimals(error: float) -> int:
    """The place of its second digit, once it is rounded to two. Tens are -1."""
    return 1 - int(f"{error:.1e}".partition("e")[2])


def to_error(value: Any, error: Any) -> str:
    """To the second digit of its error, or to four digits if it has none."""
    if not (_is_number(value) and error and math.isfinite(error)):
        return number(value, ".4g")
    decimals = _decimals(error)
    return f"{round(value, decimals):z.{max(0, decimals)}f}"


def measured(value: Any, error: Any, scale: float = 1.0) -> str:
    """To two digits of the error."""
    if not _is_number(value):
        return ""
    if not (error and math.isfinite(error)):
        return number(value, ".4g", scale)
    return " ± ".join(to_error(part * scale, error * scale) for part in (value, error))


def significant(value: Any, scale: float = 1.0) -> str:
    """To three digits, without a power of ten."""
    return to_error(value * scale, abs(value) * scale / 10) if _is_number(value) else ""


def flux_digits(line: Line, scale: FluxScale, power: int = 0) -> tuple[str, str, str]:
    """A detection's value and error, or else the limit, in units of 10^power. Others are blank."""
    value, error, limit = ((getattr(line, key) or math.nan) / 10**power for key in FLUX_KEYS[scale])
    if line.detected:
        return to_error(value, error), to_error(error, error), ""
    # L' has no error then, but on every scale the error is the same share of the limit.
    return "", "", to_error(limit, limit * line.flux_err_k_km_s / (line.upper_limit_k_km_s or 1))


def flux(line: Line, scale: FluxScale, power: int | None = None) -> str:
    """Those as one text. L' has its own power of ten, unless one is given."""
    end = ""
    if power is None and scale == "luminosity":
        size = line.luminosity_k_km_s_pc2 if line.detected else line.upper_limit_k_km_s_pc2
        power = math.floor(math.log10(size or 1))
        end = f" × 10{str(power).translate(_RAISED)}"
    value, error, limit = flux_digits(line, scale, power or 0)
    if not value:
        return limit and f"< {limit}{end}"
    return f"({value} ± {error}){end}" if end else f"{value} ± {error}"


def best_flux(line: Line) -> str:
    """With its unit: in Jy km/s where the gain is known."""
    return f"{in_jy} Jy km/s" if (in_jy := flux(line, "jy")) else f"{flux(line, 'k')} K km/s"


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


def line_frequency(line: Line) -> str:
    """Its centroid, or else the middle of its window, in GHz to a tenth of that window."""
    low, high = line.window_ghz
    digits = max(3, 1 - math.floor(math.log10(max(high - low, 1e-9))))
    return f"{line.centroid_ghz or (low + high) / 2:.{digits}f}"


def line_name(line: Line) -> str:
    return line.name or f"{line_frequency(line)} GHz"


def in_print(name: str) -> str:
    """A recombination line's, with its Greek letter."""
    return re.sub(r"(?<=\d)(alpha|beta)\b", lambda order: _GREEK[order[0]], name)


def caveats(line: Line) -> list[str]:
    """What makes the flux not quite the line's."""
    said = [f"DOUBTFUL ({', '.join(line.doubts)})"] if line.doubts else []
    said += ["truncated"] * bool(line.truncated)
    said += [f"blended with {listed(line.blended_with)}"] if line.blended_with else []
    if abs(line.flux_missing_k_km_s or 0) >= line.flux_err_k_km_s or line.covered < LEAST_COVERED:
        said.append(f"{min(line.covered, 0.99):.0%} of the window has data")
    return said


def widest_kept(response: Response | None) -> float | None:
    """The FWHM in km/s up to which a line without a window keeps nine tenths of its height."""
    if not response:
        return None
    falling = np.minimum.accumulate(response.share)
    return float(np.exp(np.interp(-0.9, -falling, np.log(response.fwhm_km_s))))
