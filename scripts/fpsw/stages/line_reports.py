"""The lines of one spectrum, declared and found, as summary.json lists them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.search import Candidate, Search
from fpsw.method.lines.measure import (
    by_sign,
    measure,
    redshift,
    sampling_loss,
    upper_limit,
)
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import ghz_range, inside, merged
from fpsw.method.prepare.sub_bands import is_even
from fpsw.stages.truncation import check_listed

MAX_STATISTICAL_SNR = 200  # above it, a gain drift of 0.5 % exceeds the error
WIDE_STEP = 1.5  # channels
MAX_SAMPLING_LOSS = 0.02
MAX_MISSING_CHANNELS = 1.5  # whole channels never fit a window exactly
_ARTEFACTS = {"spike": "it is one channel wide", "edge": "the band ends in it"}
_CURE = "Declare a window to measure it, or flag it."


def report_lines(
    spectrum: Spectrum,
    declared: Sequence[Declared],
    search: Search,
    rest_frequency: float | None,
    to_lsrk: float | None,
) -> tuple[list[Line], list[str]]:
    """The measurements and any warnings. `to_lsrk` is None where the frame cannot be changed."""
    lines, warnings, unmeasured = [], [], []
    windows = [entry.window for entry in declared]
    for entry in declared:
        if inside(spectrum.frequency, [entry.window]).any():
            lines.append(
                Line(
                    **vars(measure(spectrum, entry.window)),
                    origin="declared",
                    name=entry.name,
                    rest_frequency_ghz=entry.rest_frequency
                    or (None if entry.listed else rest_frequency),
                    named_by="setting" if entry.listed else None,
                    blended_with=entry.blended_with,
                )
            )

    for window in _with_declared(search.windows, windows):
        parts = [c for c in search.found if window[0] <= c.centre_ghz <= window[1]]
        if not parts or not inside(spectrum.frequency, [window]).any():
            continue
        if any(window[0] <= low and high <= window[1] for low, high in windows):
            warnings.append(
                f"A line reaches beyond a declared window, or lies close to one. The two are also "
                f"measured together, over {ghz_range(window)} GHz."
            )
        for own in by_sign(spectrum, window):
            # A bright line's window can hold one of the other sign, which the search then misses.
            best = next((c for c in parts if own[0] <= c.centre_ghz <= own[1]), parts[0])
            measured = measure(spectrum, own, (own == window and best.least_err_k_km_s) or 0.0)
            if not measured.detected:
                unmeasured.append(replace(best, window=own))
                continue
            lines.append(
                Line(
                    **vars(measured),
                    origin="found",
                    name=None,
                    rest_frequency_ghz=rest_frequency,
                    search_snr=measured.snr if measured.snr * best.snr < 0 else best.snr,
                    false_alarm=best.false_alarm,
                )
            )

    chosen = [entry.window for entry in declared if entry.listed == "window"]
    lines, said = check_listed(spectrum, lines, chosen)
    warnings += said
    step = float(np.median(spectrum.width))
    for line in lines:
        window = low, high = line.window_ghz
        missing = line.flux_missing_k_km_s
        much = (1 - line.covered) * (high - low) > MAX_MISSING_CHANNELS * step
        if missing is not None and (much or abs(missing) > line.flux_err_k_km_s):
            warnings.append(
                f"Only {line.covered:.0%} of the window {ghz_range(window)} GHz has data, for "
                "the band's edge or flags. Flux and centroid describe that part alone: beside "
                f"{line.flux_k_km_s:.3g} K km/s, about {missing:.2g} may be missing."
            )
        warnings += _undersampled(spectrum, line) if missing is None and line.detected else []
        spikes = [a for a in search.artefacts if low < a.centre_ghz < high]
        stray = sum(a.peak_k * a.fwhm_km_s for a in spikes if a.kind == "spike")
        if abs(stray) > line.flux_err_k_km_s:
            warnings.append(
                f"The flux at {ghz_range(window)} GHz includes {stray:.2g} K km/s from features "
                "one channel wide. If they are interference, add them to `flag_frequencies`."
            )
        if abs(line.snr) > MAX_STATISTICAL_SNR:
            warnings.append(
                f"The line at {ghz_range(window)} GHz has S/N {abs(line.snr):.0f}. Its errors "
                "are statistical only: gain drift and calibration outweigh them."
            )
    if poor := [ghz_range(line.window_ghz) for line in lines if line.fit_poor]:
        places = ", ".join(poor[:5]) + " GHz" + f" and {len(poor) - 5} more" * (len(poor) > 5)
        warnings.append(
            f"The fit is poor at {places}: neither one Gaussian nor two give a sure profile. Quote "
            "flux and centroid, which need no fit."
        )
    return [with_frame(line, to_lsrk) for line in lines], warnings + _not_reported(
        search, unmeasured
    )


def with_jansky(line: Line, total: float, error: float) -> Line:
    """`total` is the line's flux in Jy km/s."""
    limit = None if line.detected else upper_limit(total, error)
    return replace(line, flux_jy_km_s=total, flux_err_jy_km_s=error, upper_limit_jy_km_s=limit)


def _not_reported(search: Search, unmeasured: list[Candidate]) -> list[str]:
    warnings = []
    for kind, what in _ARTEFACTS.items():
        if own := [a for a in search.artefacts if a.kind == kind]:
            places = ", ".join(f"{a.centre_ghz:.6f} GHz (S/N {a.snr:.0f})" for a in own[:5])
            more = f" and {len(own) - 5} more" * (len(own) > 5)
            warnings.append(f"Not taken for a line, as {what}: {places}{more}. {_CURE}")
    if absorbed := search.absorbed:
        warnings.append(
            f"A feature {absorbed.fwhm_km_s:.3g} km/s wide, at {ghz_range(absorbed.window)} "
            "GHz, cannot be told from the baseline and was left to it. If it is a line, declare "
            "its window."
        )
    if unmeasured:
        places = ", ".join(ghz_range(line.window) for line in unmeasured[:5])
        warnings.append(
            f"The search found something at {places} GHz, but even the sign of its flux is in "
            "doubt, so it is not listed. Declare a window to measure it."
        )
    if not search.complete:
        warnings.append(
            "The search stopped with lines left: they are too many, or fill too much of the band. "
            "Flag any interference, and declare the windows."
        )
    return warnings


def _with_declared(found: list[Window], declared: list[Window]) -> list[Window]:
    """Each found window, joined with the declared ones that it meets and their other neighbours."""
    alone = [w for w in found if not any(w[0] <= high and low <= w[1] for low, high in declared)]
    return sorted(alone + merged([*(w for w in found if w not in alone), *declared]))


def with_frame(line: Line, to_lsrk: float | None) -> Line:
    if line.centroid_ghz is None or line.centroid_err_ghz is None:
        return line
    factor = to_lsrk or 1.0
    centroid, centroid_error = line.centroid_ghz * factor, line.centroid_err_ghz
    if to_lsrk:
        line = replace(line, centroid_lsrk_ghz=centroid)
    if rest := line.rest_frequency_ghz:
        z, error = redshift(centroid, centroid_error, rest)
        line = replace(
            line,
            redshift=z,
            redshift_err=error,
            redshift_frame="LSRK" if to_lsrk else "topocentric",
        )
        if line.fit:
            z, error = redshift(line.fit.fit_centre_ghz * factor, line.fit.fit_centre_err_ghz, rest)
            line = replace(line, fit_redshift=z, fit_redshift_err=error)
    return line


def _undersampled(spectrum: Spectrum, line: Line) -> list[str]:
    """The flux is a sum over channels, and those of a filter bank may miss the peak."""
    window, flux = line.window_ghz, line.flux_k_km_s
    if is_even(spectrum.width):
        return []
    said = f"The channels at {ghz_range(window)} GHz are too uneven for this line"
    if line.fit:
        loss = sampling_loss(spectrum, window, line.fit) / flux
        return [
            f"{said}. By its fitted Gaussian, their sum is {abs(loss):.0%} too "
            f"{'small' if loss > 0 else 'large'}. The fit does not suffer."
        ] * bool(abs(loss) > max(1 / abs(line.snr), MAX_SAMPLING_LOSS))
    steps = np.diff(spectrum.frequency[inside(spectrum.frequency, [window])])
    return [f"{said}: one is missing. Their sum may be off by a quarter, beyond its error."] * bool(
        steps.max(initial=0) > WIDE_STEP * np.median(spectrum.width)
    )
