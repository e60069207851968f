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
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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


def flux(line: Line, scale: FluxScale) -> str:
    """A detection with its error, or else the limit; blank if the line has neither on `scale`."""
    value, error, limit = (getattr(line, key) for key in FLUX_KEYS[scale])
    shown = value if line.detected else limit
    if not _is_number(shown):
        return ""
    power, end = 0, ""
    if scale == "luminosity":
        power = math.floor(math.log10(abs(shown) or 1))
        end = f" × 10{str(power).translate(RAISED)}"
    if not line.detected:
        # To the digits of the flux's error, as the same share of the limit on every scale.
        share = line.flux_err_k_km_s / (line.upper_limit_k_km_s or math.inf)
        return f"< {to_error(limit / 10**power, share * limit / 10**power)}{end}"
    text = measured(value, error, 10.0**-power)
    return f"({text}){end}" if end else text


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


def line_name(line: Line) -> str:
    """Or its frequency, to a tenth of its window."""
    low, high = line.window_ghz
    digits = max(3, 1 - math.floor(math.log10(max(high - low, 1e-9))))
    return line.name or f"{line.centroid_ghz or (low + high) / 2:.{digits}f} GHz"


def in_print(name: str) -> str:
    """A recombination line's, with its Greek letter."""
    return re.sub(r"(?<=\d)(alpha|beta)\b", lambda order: _GREEK[order[0]], name)


def caveats(line: Line) -> list[str]:
    """What makes the flux not quite the line's."""
    said = [f"DOUBTFUL ({', '.join(line.doubts)})"] if line.doubts else []
    said += ["truncated"] * bool(line.truncated)
    said += [f"blended with {listed(line.blended_with)}"] if line.blended_with else []
    return said


def widest_kept(response: Response | None) -> float | None:
    """The FWHM in km/s up to which a line without a window keeps nine tenths of its height."""
    if not response:
        return None
    falling = np.minimum.accumulate(response.share)
    return float(np.exp(np.interp(-0.9, -falling, np.log(response.fwhm_km_s))))
