"""Whether a listed line lies where its window does. The window rests on a guess of its width."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fpsw.arrays import Window
from fpsw.facts.lines import Line
from fpsw.findings.lines import (
    LIMIT_BESIDE_LINE,
    LIMIT_HIDES_LINE,
    LINE_FOUND_WIDER,
    LINE_OFF_CENTRE,
    LINE_TRUNCATED,
)
from fpsw.findings.record import Finding
from fpsw.method.lines.measure import DETECTION_SIGMA, flux
from fpsw.method.lines.profiles import AREA, Spectrum
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, inside, is_centred_in, to_ghz, to_km_s

MAX_LOST = 0.05  # of the flux; less is lost in calibration
EDGE, BESIDE = 0.1, 0.25  # of the window's width: within each end, and beyond it
MAX_IN_EDGE = 0.04  # of the flux: a centred Gaussian has so much there when it loses 6 %
NEAR, OFF_CENTRE, NARROW = 2.0, 0.15, 0.05  # of the window's width
DROWNED_SIGMA = 5.0


def check_listed(
    spectrum: Spectrum, lines: Sequence[Line], chosen: Sequence[Window]
) -> tuple[list[Line], list[Finding]]:
    """The lines, with `truncated` set, and any findings. `chosen` windows are not the user's."""
    found = [line for line in lines if line.origin == "found" and line.detected]
    declared = [line for line in lines if line.origin == "declared"]
    apart = [seen for seen in found if not any(_holds(seen, other) for other in declared)]
    checked, findings = [], []
    for line in lines:
        if line.named_by:
            whole = next((seen for seen in found if _continues(seen, line, declared)), None)
            truncated = bool(whole) or (line.detected and _spills(spectrum, line, declared))
            line = replace(line, truncated=truncated)
            if truncated:
                findings.append(_truncated(line, whole))
            elif not line.detected:
                findings += _drowned(spectrum, line) or _missed(line, apart)
            elif line.window_ghz in chosen:
                findings += _off_centre(line)
        checked.append(line)
    return checked, findings


def _drowned(spectrum: Spectrum, line: Line) -> list[Finding]:
    """The search passes over declared windows, and a narrow line is lost in a wide one's noise."""
    within = np.flatnonzero(inside(spectrum.frequency, [line.window_ghz]))
    running = np.append(0, np.cumsum((spectrum.values / spectrum.error)[within]))
    runs = []
    for size in (2**power for power in range(1, len(within).bit_length() - 1)):
        snr = np.abs(running[size:] - running[:-size]) / np.sqrt(size)
        runs.append((float(snr.max()), int(snr.argmax()), size))
    if not runs:
        return []
    _, first, size = max(runs)
    low, high = spectrum.frequency[within[[first, first + size - 1]]].tolist()
    snr = abs(np.divide(*flux(spectrum, (low, high))))
    if snr < DROWNED_SIGMA:
        return []
    return [LIMIT_HIDES_LINE(name=line.name, window_ghz=(low, high), snr=snr)]


def _missed(line: Line, found: Sequence[Line]) -> list[Finding]:
    offsets = [_offset(seen.centroid_ghz, line) for seen in found if seen.centroid_ghz]
    if not offsets or abs(offset := min(offsets, key=abs)) > NEAR * _width(line):
        return []
    return [LIMIT_BESIDE_LINE(name=line.name, offset_km_s=offset)]


def _off_centre(line: Line) -> list[Finding]:
    """A wing that is too faint to be seen beyond the window can still hold much of the flux."""
    if not (line.centroid_ghz and line.centroid_err_ghz and line.rest_frequency_ghz):
        return []
    offset, width = _offset(line.centroid_ghz, line), _width(line)
    error = to_km_s(line.centroid_err_ghz, line.centroid_ghz)
    narrow = line.fit and line.fit.fwhm_km_s < NARROW * width
    if narrow or abs(offset) < max(OFF_CENTRE * width, 2 * error):
        return []
    return [LINE_OFF_CENTRE(name=line.name, offset_km_s=offset, width_km_s=width)]


def _offset(ghz: float, line: Line) -> float:
    """In km/s from the middle of its window, positive away from us."""
    middle = sum(line.window_ghz) / 2
    return to_km_s(middle - ghz, middle)


def _width(line: Line) -> float:
    return 2 * _offset(line.window_ghz[0], line)


def _holds(outer: Line, inner: Line) -> bool:
    return is_centred_in(inner.window_ghz, [outer.window_ghz])


def _continues(found: Line, line: Line, declared: Sequence[Line]) -> bool:
    """`found` spans the declared windows that it meets. What they lack counts for the strongest."""
    held = [other for other in declared if _holds(found, other)]
    if not held or line is not max(held, key=lambda other: abs(other.flux_k_km_s)):
        return False
    beyond = found.flux_k_km_s - sum(other.flux_k_km_s for other in held)
    alike = not line.detected or beyond * line.flux_k_km_s > 0
    return alike and abs(beyond) > max(line.flux_err_k_km_s, MAX_LOST * abs(line.flux_k_km_s))


def _spills(spectrum: Spectrum, line: Line, declared: Sequence[Line]) -> bool:
    """By its fitted profile, by what the window's ends hold, or by what lies just beyond them."""
    low, high = line.window_ghz
    if abs(_lost_by_fit(line)) > max(line.flux_err_k_km_s, MAX_LOST * abs(line.flux_k_km_s)):
        return True
    edge = max(EDGE * (high - low), float(np.median(spectrum.width)))
    in_edge = MAX_IN_EDGE * edge / (EDGE * (high - low))
    strips = [((low, low + edge), in_edge), ((high - edge, high), in_edge)]
    others = [other.window_ghz for other in declared if other is not line]
    beside = BESIDE * (high - low)
    for start, end in ((low - beside, low), (high, high + beside)):
        if not any(start < top and bottom < end for bottom, top in others):
            strips.append(((start, end), MAX_LOST))
    for strip, share in strips:
        if inside(spectrum.frequency, [strip]).any():
            total, error = flux(spectrum, strip)
            if abs(total) > DETECTION_SIGMA * error and total / line.flux_k_km_s > share:
                return True
    return False


def _lost_by_fit(line: Line) -> float:
    (low, high), lost = line.window_ghz, 0.0
    for peak, centre, fwhm in () if line.fit_poor else line.gaussians:
        sigma = to_ghz(fwhm, centre) / FWHM_PER_SIGMA
        outside = ndtr((low - centre) / sigma) + ndtr((centre - high) / sigma)
        lost += AREA * peak * fwhm * float(outside)
    return lost


def _truncated(line: Line, whole: Line | None) -> Finding:
    if whole is None:
        return LINE_TRUNCATED(name=line.name, width_km_s=_width(line))
    return LINE_FOUND_WIDER(
        name=line.name,
        width_km_s=_width(line),
        window_ghz=whole.window_ghz,
        whole_k_km_s=whole.flux_k_km_s,
        flux_k_km_s=line.flux_k_km_s,
    )
