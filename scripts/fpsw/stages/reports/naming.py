"""What follows from all the lines of an average or a stack: names, a redshift, luminosities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from fpsw.arrays import C_KM_S
from fpsw.effects import without_luminosity
from fpsw.facts.combined import JointRedshift, RedshiftSolution
from fpsw.facts.lines import Identification, Line
from fpsw.findings.lines import REDSHIFT_AMBIGUOUS, REDSHIFT_UNLIKE_SETTING
from fpsw.findings.record import Finding
from fpsw.method.lines.identify import Identifier, ObservedLine, Solution
from fpsw.method.lines.luminosity import (
    MIN_REDSHIFT,
    Cosmology,
    cosmology_name,
    luminosity_per_jy_km_s,
)
from fpsw.method.lines.places import Channels, Place, fwhm_of, named, places_of
from fpsw.method.lines.velocity import VelocitySystem
from fpsw.method.numerics.windows import overlaps_any, to_ghz
from fpsw.rest_frequencies import Transition, transitions
from fpsw.results.header import Header
from fpsw.results.velocities import velocity_system
from fpsw.stages.reports.band_names import with_motion
from fpsw.stages.reports.listing import parts_of

SECURE_CHANCE, NOTABLE_CHANCE = 0.05, 0.25
SECURE_ODDS = 10.0  # over all alternatives together
MAX_ALTERNATIVES = 3
SAME_SOURCE_KM_S = 1500.0


def name_lines(
    lines: Sequence[Line], bands: Sequence[Channels], header: Header
) -> tuple[list[Line], JointRedshift | None, list[Finding]]:
    """`lines` and the spectra of their `bands` are in the frame of `header`."""
    settings, system = header.settings, velocity_system(header)
    lines, joint = _identified(list(lines), bands, header, system)
    given = settings.source_redshift
    source = joint.redshift if given is None and joint and joint.secure else given
    lines = [_with_luminosity(line, source, settings.cosmology) for line in lines]
    findings = _doubts_of_redshift(joint, given)
    if not any(line.cosmology for line in lines):
        findings += without_luminosity(settings, MIN_REDSHIFT)
    return lines, joint, findings


def _identified(
    lines: list[Line], bands: Sequence[Channels], header: Header, system: VelocitySystem
) -> tuple[list[Line], JointRedshift | None]:
    settings, to_lsrk = header.settings, header.observation.lsrk_factor
    factor, given = to_lsrk or 1.0, settings.source_redshift
    seen = {i: feature for i, line in enumerate(lines) if (feature := _seen(line, factor))}
    if not seen:
        return lines, None
    listed = transitions(settings.species, settings.extra_lines)
    identifier = Identifier(listed, [(ghz[0] * factor, ghz[-1] * factor) for ghz, *_ in bands])
    sound = (i for i in seen if not (lines[i].truncated or lines[i].is_contradicted))
    used = [i for i in sound if not _repeats(lines[i], lines)]
    solutions = identifier.solutions([seen[i] for i in used])
    joint = _joint(solutions, "LSRK" if to_lsrk else "topocentric", given, system)
    near = joint.redshift if joint and given is None else given

    for index, feature in seen.items():
        if lines[index].is_of_the_sky and not feature.known:
            candidates = [
                Identification(
                    name=name.name,
                    rest_frequency_ghz=name.ghz,
                    redshift=redshift,
                    velocity_km_s=system.velocity(redshift)[0],
                )
                for name, redshift in identifier.candidates(feature, near)
            ]
            lines[index] = replace(lines[index], candidates=candidates)
    if joint and joint.secure:
        shift, names = (1 + joint.redshift) * factor, solutions[0].names
        possible = [one for one in listed if joint.redshift < one.reach]
        for index, name in ((used[i], names[i]) for i in names if not seen[used[i]].known):
            line, chief = lines[index], Place(_as_seen(name, lines[index]), shift, tuned=True)
            others = [Place(one, shift) for one in possible if one is not name]
            held = places_of(line, [chief, *others], bands[(line.band or 1) - 1])
            blends = [place for place in held if place is not chief]
            lines[index] = with_motion(named(line, [chief, *blends], "joint_redshift"), header)
    return lines, joint


def _as_seen(name: Transition, line: Line) -> Transition:
    """A multiplet that was not fitted has the mean frequency of the components that have merged."""
    if not name.hyperfine:
        return name
    rests, shares = np.array(name.hyperfine).T
    strongest = rests[shares.argmax()]
    merged = np.abs(rests - strongest) < to_ghz(fwhm_of(line), strongest)
    return replace(name, ghz=float(np.average(rests, weights=shares * merged)))


def _seen(line: Line, factor: float) -> ObservedLine | None:
    """Nothing for a line that has a name but no rest frequency: a blend, or the user's own."""
    if not (line.centroid_ghz and line.centroid_err_ghz):
        return None
    known = None
    if rest := line.own_rest_ghz:
        listed = (t for t in transitions(None, {}) if t.ghz == rest or t.name == line.name)
        name = line.name or f"{rest:.9g} GHz"
        known = next(listed, Transition(name, name, rest, 1.0))
        known = replace(known, name=name, ghz=rest, hyperfine=())  # its fit has allowed for that
    elif line.name:
        return None
    return ObservedLine(
        line.centroid_ghz * factor, line.centroid_err_ghz, fwhm_of(line), line.flux_k_km_s, known
    )


def _repeats(line: Line, lines: Sequence[Line]) -> bool:
    """A declared line stands for what was found at it, unless that is several lines."""
    whole = [one for one in lines if one.origin == "declared" and len(parts_of(one, lines)) < 2]
    if line.origin == "declared":
        return line not in whole
    return overlaps_any(line.window_ghz, [window for one in whole for window in one.windows])


def _joint(
    solutions: list[Solution],
    frame: Literal["LSRK", "topocentric"],
    given: float | None,
    system: VelocitySystem,
) -> JointRedshift | None:
    if not solutions or solutions[0].chance > NOTABLE_CHANCE:
        return None
    best, *others = solutions
    clear = best.odds >= SECURE_ODDS * sum(other.odds for other in others)
    expected = given is None or _same_source(best.redshift, given)
    return JointRedshift(
        **vars(_described(best, system)),
        frame=frame,
        secure=bool(clear and expected and best.chance < SECURE_CHANCE),
        alternatives=[_described(other, system) for other in others[:MAX_ALTERNATIVES]],
    )


def _described(solution: Solution, system: VelocitySystem) -> RedshiftSolution:
    velocity, error = system.velocity(solution.redshift, solution.error)
    return RedshiftSolution(
        redshift=solution.redshift,
        redshift_err=solution.error,
        names=[name.name for name in sorted(solution.names.values(), key=lambda name: name.ghz)],
        chance=solution.chance,
        velocity_km_s=velocity,
        velocity_err_km_s=error,
        velocity_frame=system.frame,
        velocity_convention=system.convention,
    )


def _doubts_of_redshift(joint: JointRedshift | None, given: float | None) -> list[Finding]:
    if not joint or joint.secure or joint.chance >= SECURE_CHANCE:
        return []
    best = {"redshift": joint.redshift, "names": joint.names}
    if given is not None and not _same_source(joint.redshift, given):
        return [REDSHIFT_UNLIKE_SETTING(**best, given=given)]
    other = joint.alternatives[0]
    return [REDSHIFT_AMBIGUOUS(**best, other=other.redshift, other_names=other.names)]


def _same_source(one: float, other: float) -> bool:
    return abs(one - other) / (1 + other) * C_KM_S < SAME_SOURCE_KM_S


def _with_luminosity(line: Line, source: float | None, cosmology: Cosmology) -> Line:
    """At the source's redshift, unless the line's own is far from that. None for absorption."""
    rest, total, error = line.own_rest_ghz, line.flux_jy_km_s, line.flux_err_jy_km_s
    if not rest or total is None or error is None or (line.detected and total < 0):
        return line
    redshift = 2 * rest / sum(line.window_ghz) - 1 if line.redshift is None else line.redshift
    if source is not None and _same_source(redshift, source):
        redshift = source
    if redshift < MIN_REDSHIFT:
        return line
    scale, limit = luminosity_per_jy_km_s(rest, redshift, cosmology), line.upper_limit_jy_km_s
    return replace(
        line,
        luminosity_k_km_s_pc2=scale * total if line.detected else None,
        luminosity_err_k_km_s_pc2=scale * error if line.detected else None,
        upper_limit_k_km_s_pc2=None if limit is None else scale * limit,
        luminosity_redshift=redshift,
        cosmology=cosmology_name(cosmology),
    )
