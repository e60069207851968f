"""The names, rest frequencies and velocities of one band's lines. See docs/method/lines.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Line, NamedBy
from fpsw.findings.record import Finding
from fpsw.findings.stacks import REST_FREQUENCIES_DIFFER
from fpsw.method.lines.measure import redshift
from fpsw.method.lines.places import named, places_of
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import inside, overlaps_any
from fpsw.rest_frequencies import LOCAL, spelling, transitions
from fpsw.results.combined import rest_of
from fpsw.results.header import Header
from fpsw.results.velocities import velocity_system
from fpsw.stages.reports.joining import Remeasure, with_multiplets_joined
from fpsw.stages.reports.tuned import Expected


@dataclass(frozen=True)
class Naming:
    """What the lines of a band are named by, beside its header."""

    expected: Expected
    # In a stack: the `rest_frequency` of each member that sets one, with the range that it saw.
    rest_frequencies: Sequence[tuple[float, Window]] = ()


def named_lines(
    lines: Sequence[Line], spectrum: Spectrum, header: Header, naming: Naming, remeasure: Remeasure
) -> tuple[list[Line], list[Finding]]:
    """All the band's measured and vetted `lines`, with their names, redshifts and velocities.

    A line's rest frequency is the first that it has of: the user's for its window, that of the
    listed line expected there, `rest_frequency`, and the band's. A multiplet comes back as one.
    """
    expected, findings = naming.expected, []
    identified = []
    for line in (_by_place(line, spectrum, header, expected) for line in lines):
        if not (line.rest_frequency_ghz or line.named_by):
            rests = _given_rests(line, header, naming)
            findings += [REST_FREQUENCIES_DIFFER(window_ghz=line.window_ghz)] * (len(rests) > 1)
            line = replace(line, rest_frequency_ghz=rests.pop() if len(rests) == 1 else None)
        identified.append(_by_own_name(line, header))
    lines = with_multiplets_joined(identified, spectrum, header, expected.places, remeasure)
    return [with_motion(_on_band(line, expected.rest_ghz), header) for line in lines], findings


def with_motion(line: Line, header: Header) -> Line:
    """Its velocity on its rest frequency; and its redshift, unless that is only the band's."""
    if line.centroid_ghz is None or line.centroid_err_ghz is None:
        return line
    to_lsrk, system = header.observation.lsrk_factor, velocity_system(header)
    factor, fit, rest = to_lsrk or 1.0, line.fit, line.rest_frequency_ghz
    centroid, centroid_error = line.centroid_ghz * factor, line.centroid_err_ghz
    line = replace(line, centroid_lsrk_ghz=centroid if to_lsrk else None)
    if not rest:
        return line
    z, error = redshift(centroid, centroid_error, rest)
    speed, speed_error = system.velocity(z, error)
    line = replace(line, velocity_km_s=speed, velocity_err_km_s=speed_error)
    line = replace(line, velocity_frame=system.frame, velocity_convention=system.convention)
    if not line.rest_of_band:
        line = replace(line, redshift=z, redshift_err=error)
        line = replace(line, redshift_frame="LSRK" if to_lsrk else "topocentric")
    if fit:
        z, error = redshift(fit.fit_centre_ghz * factor, fit.fit_centre_err_ghz, rest)
        speed, speed_error = system.velocity(z, error)
        line = replace(line, fit_velocity_km_s=speed, fit_velocity_err_km_s=speed_error)
        if not line.rest_of_band:
            line = replace(line, fit_redshift=z, fit_redshift_err=error)
    return line


def _by_place(line: Line, spectrum: Spectrum, header: Header, expected: Expected) -> Line:
    """What the user gave stays. A listed line's window is named anew, by what it holds."""
    is_the_users = not line.named_by and (line.name or line.rest_frequency_ghz)
    if is_the_users or not (line.is_of_the_sky or line.named_by):
        return line
    channels = spectrum.frequency, spectrum.values, spectrum.error
    places = places_of(line, expected.places, channels)
    source: NamedBy = "tuning" if header.settings.source_redshift is None else "setting"
    return named(line, places, line.named_by or source) if places else line


def _given_rests(line: Line, header: Header, naming: Naming) -> set[float]:
    """An observation's `rest_frequency` holds only for lines that it saw."""
    if rest := header.settings.rest_frequency:
        return {rest}
    return {ghz for ghz, seen in naming.rest_frequencies if overlaps_any(line.window_ghz, [seen])}


def _by_own_name(line: Line, header: Header) -> Line:
    if line.rest_frequency_ghz or line.named_by:
        return line
    return replace(line, rest_frequency_ghz=_rest_by_name(line.name, line.window_ghz, header))


def _rest_by_name(name: str | None, window: Window, header: Header) -> float | None:
    """A window that bears a listed name, or that of a species with a line nearby, is that line."""
    if not name:
        return None
    settings, listed = header.settings, spelling(name)
    at_rest = sum(window) / 2 * (1 + (settings.source_redshift or 0.0))
    meant = [
        one.ghz
        for one in transitions(None, settings.extra_lines)
        if one.name in (listed, name)
        or (one.species == listed and abs(one.ghz / at_rest - 1) < LOCAL / 10)
    ]
    return min(meant, key=lambda ghz: abs(ghz - at_rest), default=None)


def expected_rest(frequency: Floats, expected: Expected, header: Header) -> float | None:
    """A band's, before any line is measured: the user's, or the tuned or the chief line's."""
    declared = [line for line in header.declared_lines if inside(frequency, [line.window]).any()]
    own = [
        line.rest_frequency or _rest_by_name(line.name, line.window, header)
        for line in declared
        if line.listed != "window"
    ]
    given = rest_of(header, (frequency[0], frequency[-1]), expected.tuning).ghz
    listed = sorted((place.transition for place in expected.places), key=lambda t: -t.prominence)
    return next(filter(None, (*own, given, *(line.ghz for line in listed))), None)


def _on_band(line: Line, rest_ghz: float | None) -> Line:
    if line.rest_frequency_ghz or not rest_ghz:
        return line
    return replace(line, rest_frequency_ghz=rest_ghz, rest_of_band=True)
