"""The lines of one spectrum, declared and found, as summary.json lists them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.search import Search
from fpsw.findings.lines import LINE_BEYOND_WINDOW
from fpsw.findings.record import Finding
from fpsw.method.lines.measure import measure, redshift, split_by_sign, upper_limit
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.lines.velocity import VelocitySystem
from fpsw.method.numerics.windows import inside, merged, overlaps_any
from fpsw.results.header import Header
from fpsw.stages.reports.truncation import check_listed

_NAMED_BY: dict[str | None, Literal["setting", "tuning"] | None] = {
    None: None,
    "name": "setting",
    "window": "setting",
    "tuning": "tuning",
}


def report_lines(
    spectrum: Spectrum, declared: Sequence[Declared], search: Search, header: Header
) -> tuple[list[Line], list[Finding]]:
    """The measurements of the declared lines and of those that were found."""
    rest_frequency, to_lsrk = header.settings.rest_frequency, header.observation.lsrk_factor
    lines, findings = [], []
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
                    named_by=_NAMED_BY[entry.listed],
                    blended_with=entry.blended_with,
                )
            )

    for window in _with_declared(search.windows, windows):
        parts = [c for c in search.found if window[0] <= c.centre_ghz <= window[1]]
        if not parts or not inside(spectrum.frequency, [window]).any():
            continue
        if any(window[0] <= low and high <= window[1] for low, high in windows):
            findings.append(LINE_BEYOND_WINDOW(window_ghz=window))
        for span in split_by_sign(spectrum, window):
            # A bright line's window can hold one of the other sign, which the search then misses.
            best = next((c for c in parts if span[0] <= c.centre_ghz <= span[1]), parts[0])
            measured = measure(spectrum, span, (span == window and best.least_err_k_km_s) or 0.0)
            if not measured.detected:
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

    chosen = [entry.window for entry in declared if entry.listed in ("window", "tuning")]
    lines, of_listed = check_listed(spectrum, lines, chosen)
    return [with_frame(line, to_lsrk) for line in lines], findings + of_listed


def sound_first(lines: Sequence[Line]) -> list[Line]:
    """Declared lines keep the user's order, ahead of those that were found."""
    return sorted(lines, key=lambda line: line.origin == "found" and bool(line.doubts))


def with_scale(line: Line, suffix: str, total: float, error: float) -> Line:
    """`total` is the line's flux on a further scale, times km/s."""
    limit = None if line.detected else upper_limit(total, error)
    if suffix == "jy":
        return replace(line, flux_jy_km_s=total, flux_err_jy_km_s=error, upper_limit_jy_km_s=limit)
    return replace(
        line, flux_mb_k_km_s=total, flux_err_mb_k_km_s=error, upper_limit_mb_k_km_s=limit
    )


def with_velocity(line: Line, system: VelocitySystem) -> Line:
    if line.redshift is None:
        return line
    velocity, error = system.velocity(line.redshift, line.redshift_err or 0.0)
    line = replace(line, velocity_km_s=velocity, velocity_err_km_s=error)
    if line.fit_redshift is not None:
        velocity, error = system.velocity(line.fit_redshift, line.fit_redshift_err or 0.0)
        line = replace(line, fit_velocity_km_s=velocity, fit_velocity_err_km_s=error)
    return replace(line, velocity_frame=system.frame, velocity_convention=system.convention)


def _with_declared(found: list[Window], declared: list[Window]) -> list[Window]:
    """Each found window, joined with the declared ones that it meets and their other neighbours."""
    alone = [w for w in found if not overlaps_any(w, declared)]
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
