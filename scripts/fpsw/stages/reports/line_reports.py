"""The lines of one spectrum, declared and found, as summary.json lists them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.search import Search
from fpsw.findings.lines import LINE_BEYOND_WINDOW
from fpsw.findings.record import Finding
from fpsw.method.lines.measure import error_beyond_window, flux, measure, split_by_sign, upper_limit
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import inside, merged, overlaps_any
from fpsw.results.header import Header
from fpsw.stages.reports import line_checks
from fpsw.stages.reports.band_names import Naming, named_lines
from fpsw.stages.reports.truncation import check_listed

_NAMED_BY: dict[str | None, Literal["setting", "tuning"] | None] = {
    None: None,
    "name": "setting",
    "window": "setting",
    "tuning": "tuning",
}


def report_lines(
    spectrum: Spectrum,
    declared: Sequence[Declared],
    search: Search,
    header: Header,
    naming: Naming,
    vetted: Callable[[Line], Line] = lambda line: line,
) -> tuple[list[Line], list[Finding]]:
    """The lines of one band, parted, measured, vetted, named and checked, and what is said of them.

    `spectrum` is in K, on rising GHz in the frame of `header`. Its baseline was kept out of the
    `declared` windows and those of its `search`. `vetted` gives a line its doubts, where the data
    have parts to compare. Declared lines come first, in the user's order, and doubted ones last.
    """

    def remeasure(line: Line, *windows: Window) -> Line:
        measured = measure(spectrum, *windows, found_err=None if line.origin == "declared" else 0.0)
        return vetted(replace(line, **vars(measured)))

    lines, findings = _measured(spectrum, declared, search, header.settings.rest_frequency)
    lines, of_names = named_lines(list(map(vetted, lines)), spectrum, header, naming, remeasure)
    lines.sort(key=lambda line: line.origin == "found" and bool(line.doubts))
    return lines, findings + of_names + line_checks.of_one_band(spectrum, lines, search)


def on_scale_of(line: Line, suffix: str, spectrum: Spectrum, scaled: Spectrum | float) -> Line:
    """With its flux on a further scale: `spectrum` times a factor, or else `scaled` itself."""
    if isinstance(scaled, int | float):
        total, error = scaled * line.flux_k_km_s, scaled * line.flux_err_k_km_s
    else:
        total, error = flux(scaled, *line.windows)
        error *= error_beyond_window(spectrum, line)
    limit = None if line.detected else upper_limit(total, error)
    if suffix == "jy":
        return replace(line, flux_jy_km_s=total, flux_err_jy_km_s=error, upper_limit_jy_km_s=limit)
    return replace(
        line, flux_mb_k_km_s=total, flux_err_mb_k_km_s=error, upper_limit_mb_k_km_s=limit
    )


def _measured(
    spectrum: Spectrum, declared: Sequence[Declared], search: Search, rest_frequency: float | None
) -> tuple[list[Line], list[Finding]]:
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
            measured = measure(
                spectrum, span, found_err=(span == window and best.least_err_k_km_s) or 0.0
            )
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
    return lines, findings + of_listed


def _with_declared(found: list[Window], declared: list[Window]) -> list[Window]:
    """Each found window, joined with the declared ones that it meets and their other neighbours."""
    alone = [w for w in found if not overlaps_any(w, declared)]
    return sorted(alone + merged([*(w for w in found if w not in alone), *declared]))
