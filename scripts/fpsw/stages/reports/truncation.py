"""Whether a line's window holds all of it, and nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.findings import lines as kinds
from fpsw.findings.record import Finding
from fpsw.method.lines.measure import DETECTION_SIGMA, flux
from fpsw.method.lines.profiles import AREA, Spectrum
from fpsw.method.numerics.windows import (
    FWHM_PER_SIGMA,
    inside,
    is_centred_in,
    lies_in,
    overlaps_any,
    to_ghz,
    to_km_s,
)
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.phrases import ghz_range
from fpsw.stages.reports.listing import parts_of

MAX_LOST = 0.05  # of the flux; less is lost in calibration
FLANK = 0.25  # of a line's or a window's width: the strip in which it is seen to go on
MAX_END_HEIGHT = 0.1  # of the peak; a Gaussian that is cut there has lost 2 %
NEAR, OFF_CENTRE, NARROW = 2.0, 0.15, 0.05  # of the window's width


def checked_windows(
    spectrum: Spectrum, lines: Sequence[Line], declared: Sequence[Declared]
) -> tuple[list[Line], list[Finding]]:
    """The lines, with `truncated` set, and what is to be said of their windows."""
    guessed = [entry.window for entry in declared if entry.listed in ("window", "tuning")]
    checked, findings = [], []
    for line in lines:
        others = [other for other in lines if other is not line]
        is_guess = line.window_ghz in guessed
        cuts = [*_beyond_window(spectrum, line, others, is_guess), *_beyond_data(spectrum, line)]
        cuts *= "interference" not in line.doubts
        checked.append(replace(line, truncated=bool(cuts)))
        findings += cuts
        if line.origin == "declared":
            findings += _holds_others(line, others)
        if is_guess and not cuts:
            findings += _off_centre(line) if line.detected else _missed(line, others)
    return checked, findings


def _beyond_window(
    spectrum: Spectrum, line: Line, others: Sequence[Line], is_guess: bool
) -> Iterator[Finding]:
    """By a wider line that was found around it, or else by its flanks."""
    named = {"name": _title(line), "width_km_s": _width(line)}
    total, sign = line.flux_k_km_s, np.sign(line.flux_k_km_s)
    least = max(line.flux_err_k_km_s, MAX_LOST * abs(total))
    whole, lacking = _found_around(line, others)
    if whole and (sign * lacking if line.detected else abs(lacking)) > least:
        wider = {"window_ghz": whole.window_ghz, "whole_k_km_s": whole.flux_k_km_s}
        yield kinds.LINE_FOUND_WIDER(**named, **wider, flux_k_km_s=total)
    elif line.detected and (flanks := _flanks(spectrum, line, others)):
        seen, error = sign * np.array(flux(spectrum, *flanks))
        needed = max(least, DETECTION_SIGMA * abs(error))
        # No one has fitted a guessed window to the line, so there a fit's wings need less proof.
        if is_guess and (fitted := sign * _fitted_flux(line, flanks)) > least:
            needed = min(needed, fitted / 2)
        if seen > needed:
            yield kinds.LINE_TRUNCATED(**named)


def _found_around(line: Line, others: Sequence[Line]) -> tuple[Line | None, float]:
    """With the flux that the declared lines in it lack, which counts against the strongest."""
    if line.origin == "declared" and len(parts_of(line, others)) < 2:
        declared = [one for one in (line, *others) if one.origin == "declared"]
        for whole in (other for other in others if other.origin == "found"):
            held = [one for one in declared if is_centred_in(one.window_ghz, [whole.window_ghz])]
            if line is max(held, key=lambda one: abs(one.flux_k_km_s), default=None):
                return whole, whole.flux_k_km_s - sum(one.flux_k_km_s for one in held)
    return None, 0.0


def _flanks(spectrum: Spectrum, line: Line, others: Sequence[Line]) -> list[Window]:
    """Beside its window, where there are data and no other line is measured."""
    (low, high), step = line.window_ghz, float(np.median(spectrum.width))
    reach, clear = max(FLANK * (high - low), step), 1e-3 * step
    parts = parts_of(line, others) if line.origin == "declared" else []
    taken = [window for other in others if other not in parts for window in other.windows]
    return [
        flank
        for flank in ((low - reach, low - clear), (high + clear, high + reach))
        if not overlaps_any(flank, taken) and inside(spectrum.frequency, [flank]).any()
    ]


def _fitted_flux(line: Line, windows: Sequence[Window]) -> float:
    total = 0.0
    for peak, centre, fwhm in () if line.fit_poor else line.gaussians:
        below = ndtr((np.array(windows) - centre) * FWHM_PER_SIGMA / to_ghz(fwhm, centre))
        total += AREA * peak * fwhm * float(np.diff(below).sum())
    return total


def _beyond_data(spectrum: Spectrum, line: Line) -> Iterator[Finding]:
    """Where the band ends, or a wide gap begins, before the line has returned to the baseline."""
    if not line.top_channel_k:
        return
    step, centre = float(np.median(spectrum.width)), sum(line.window_ghz) / 2
    width = line.w50_km_s or (line.fit.fwhm_km_s if line.fit else _width(line) / 2)
    reach = max(FLANK * to_ghz(min(width, _width(line)), centre), step)
    height = line.flux_k_km_s / max(width, line.flux_k_km_s / line.top_channel_k)
    total, least = line.flux_k_km_s, max(MAX_LOST, 1 / abs(line.snr))
    below, above = channel_edges(spectrum.frequency, spectrum.width)
    starts, stops = np.append(-np.inf, above), np.append(below, np.inf)
    wide = stops - starts > max(reach, 1.5 * step)  # one lost channel is told by its neighbours
    for start, stop in zip(starts[wide].tolist(), stops[wide].tolist(), strict=True):
        shores = [(start - reach, start), (stop, stop + reach)]
        is_high = any(_level_share(spectrum, line, one, height) > MAX_END_HEIGHT for one in shores)
        # A multiplet's group may be lost whole, with nothing high beside the gap.
        if is_high or (line.hyperfine and _fitted_flux(line, [(start, stop)]) / total > least):
            if np.isfinite(stop - start):
                yield kinds.LINE_CUT_BY_FLAGS(name=_title(line), gap_ghz=(start, stop))
            else:
                end = start if np.isfinite(start) else stop
                yield kinds.LINE_CUT_BY_BAND(name=_title(line), end_ghz=end)


def _level_share(spectrum: Spectrum, line: Line, strip: Window, height: float) -> float:
    """The mean of a strip in or at the line's window over its `height`, or 0 if that is unsure."""
    channels = inside(spectrum.frequency, [strip])
    if not (channels.any() and overlaps_any(strip, line.windows)):
        return 0.0
    total, error = flux(spectrum, strip)
    return float(spectrum.values[channels].mean() / height) * (abs(total) > DETECTION_SIGMA * error)


def _holds_others(line: Line, others: Sequence[Line]) -> list[Finding]:
    """What was found in a declared window, or against it."""
    parts, name = parts_of(line, others), _title(line)
    fluxes = [part.flux_k_km_s for part in parts]
    if len(parts) > 1:
        cancel = min(fluxes) < 0 < max(fluxes)
        kind = kinds.WINDOW_HOLDS_BOTH_SIGNS if cancel else kinds.WINDOW_HOLDS_SEVERAL_LINES
        return [kind(name=name, fluxes_k_km_s=fluxes)]
    if parts and not line.detected:
        snr = abs(parts[0].snr)
        return [kinds.LIMIT_HIDES_LINE(name=name, window_ghz=parts[0].window_ghz, snr=snr)]
    found = (other.window_ghz for other in others if other.origin == "found")
    return [
        kinds.LINE_BEYOND_WINDOW(window_ghz=window)
        for window in found
        if is_centred_in(line.window_ghz, [window])
    ]


def _missed(line: Line, others: Sequence[Line]) -> list[Finding]:
    declared = [one.window_ghz for one in (line, *others) if one.origin == "declared"]
    offsets = [
        _offset(seen.centroid_ghz, line)
        for seen in others
        if seen.centroid_ghz and not lies_in(seen.centroid_ghz, declared)
    ]
    if not offsets or abs(offset := min(offsets, key=abs)) > NEAR * _width(line):
        return []
    return [kinds.LIMIT_BESIDE_LINE(name=line.name, offset_km_s=offset)]


def _off_centre(line: Line) -> list[Finding]:
    """A wing that is too faint to be seen beyond the window can still hold much of the flux."""
    if line.hyperfine or not (line.centroid_ghz and line.centroid_err_ghz and line.own_rest_ghz):
        return []
    offset, width = _offset(line.centroid_ghz, line), _width(line)
    error = to_km_s(line.centroid_err_ghz, line.centroid_ghz)
    narrow = line.fit and line.fit.fwhm_km_s < NARROW * width
    if narrow or abs(offset) < max(OFF_CENTRE * width, 2 * error):
        return []
    return [kinds.LINE_OFF_CENTRE(name=line.name, offset_km_s=offset, width_km_s=width)]


def _title(line: Line) -> str:
    return line.name or f"The line at {ghz_range(line.window_ghz)} GHz"


def _offset(ghz: float, line: Line) -> float:
    """In km/s from the middle of its window, positive away from us."""
    middle = sum(line.window_ghz) / 2
    return to_km_s(middle - ghz, middle)


def _width(line: Line) -> float:
    return 2 * _offset(line.window_ghz[0], line)
