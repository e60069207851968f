"""The names, rest frequencies and velocities of one band's lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fpsw.arrays import Window
from fpsw.facts.lines import Line
from fpsw.findings.record import Finding
from fpsw.findings.stacks import REST_FREQUENCIES_DIFFER
from fpsw.method.lines.measure import redshift
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.lines.velocity import VelocitySystem
from fpsw.method.numerics.windows import overlaps_any
from fpsw.results.header import Header
from fpsw.results.velocities import velocity_system
from fpsw.stages.reports.tuned import Expected, named

# A line as it is in another window, measured and vetted again, with its origin and name kept.
Remeasure = Callable[[Line, Window], Line]


@dataclass(frozen=True)
class Naming:
    """What the lines of a band are named by, beside its header."""

    expected: Expected
    # In a stack: the `rest_frequency` of each member that sets one, with the range that it saw.
    rest_frequencies: Sequence[tuple[float, Window]] = ()


def named_lines(
    lines: Sequence[Line], spectrum: Spectrum, header: Header, naming: Naming, remeasure: Remeasure
) -> tuple[list[Line], list[Finding]]:
    """All the band's measured and vetted `lines`, with their names, redshifts and velocities."""
    system, to_lsrk = velocity_system(header), header.observation.lsrk_factor
    findings: list[Finding] = []
    lines = [named(_with_rest_frequency(line, naming, findings), naming.expected) for line in lines]
    return [with_velocity(with_frame(line, to_lsrk), system) for line in lines], findings


def _with_rest_frequency(line: Line, naming: Naming, findings: list[Finding]) -> Line:
    """An observation's `rest_frequency` holds only for lines that it saw."""
    rests = {ghz for ghz, seen in naming.rest_frequencies if overlaps_any(line.window_ghz, [seen])}
    if line.rest_frequency_ghz or line.named_by or not rests:
        return line
    if len(rests) == 1:
        return replace(line, rest_frequency_ghz=rests.pop())
    findings.append(REST_FREQUENCIES_DIFFER(window_ghz=line.window_ghz))
    return line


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


def with_velocity(line: Line, system: VelocitySystem) -> Line:
    if line.redshift is None:
        return line
    velocity, error = system.velocity(line.redshift, line.redshift_err or 0.0)
    line = replace(line, velocity_km_s=velocity, velocity_err_km_s=error)
    if line.fit_redshift is not None:
        velocity, error = system.velocity(line.fit_redshift, line.fit_redshift_err or 0.0)
        line = replace(line, fit_velocity_km_s=velocity, fit_velocity_err_km_s=error)
    return replace(line, velocity_frame=system.frame, velocity_convention=system.convention)
