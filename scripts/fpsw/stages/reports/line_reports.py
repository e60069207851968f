"""The lines of one spectrum, declared and found, as summary.json lists them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.search import Search
from fpsw.findings.record import Finding
from fpsw.method.lines.measure import error_beyond_window, flux, measure, upper_limit
from fpsw.method.lines.profiles import Spectrum
from fpsw.results.header import Header
from fpsw.stages.reports import line_checks
from fpsw.stages.reports.band_names import Naming, named_lines
from fpsw.stages.reports.listing import measured_lines
from fpsw.stages.reports.truncation import checked_windows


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
        least = None
        if line.origin == "found":  # what its first window may have left out still counts
            unsure = line.flux_err_k_km_s**2 - flux(spectrum, *line.windows)[1] ** 2
            least = math.sqrt(max(unsure, 0))
        return vetted(replace(line, **vars(measure(spectrum, *windows, found_err=least))))

    lines = measured_lines(spectrum, declared, search)
    lines, of_names = named_lines(list(map(vetted, lines)), spectrum, header, naming, remeasure)
    lines, findings = checked_windows(spectrum, lines, declared)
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
