"""The lines that a band is expected to hold, by the raw files' tuning and the source's motion.

`redshift` or `velocity` replaces the files' velocity, but not their rest frequency. The files
name what is found, or else give a limit, and never steer the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Declared
from fpsw.facts.observation import Observation, Tuning
from fpsw.method.lines.listed import listed_windows
from fpsw.method.lines.places import Place
from fpsw.method.lines.velocity import recorded_redshift
from fpsw.method.numerics.windows import lies_in, overlaps_any, to_km_s
from fpsw.rest_frequencies import GALACTIC, Transition, built_in, transitions_at
from fpsw.results.header import Header

# A file's rest frequency is a listed line's within the first, which allows for rounding to five
# digits. It stands for the list's within the second, by which catalogues differ.
SAME_LINE_KM_S, SAME_VALUE_KM_S = 15.0, 0.5
ROUND_GHZ = 0.01  # one true line in a hundred, given to 0.1 MHz, is a multiple of this
MAX_DETUNING = 0.1  # of the frequency: a rest frequency that is farther off is another band's


@dataclass(frozen=True)
class Expected:
    """In one band."""

    places: list[Place]  # of the listed lines
    tuned: list[Declared]  # that have no window yet, each with that which `velocity` would give it
    tuning: Tuning | None  # the first tuned line's
    rest_ghz: float | None  # the raw files', which may be no line's


def tunings_of(observation: Observation) -> list[Tuning]:
    """A file that gives no velocity has the source at rest."""
    velocity = observation.velocity
    redshift = 0.0 if velocity is None else recorded_redshift(observation)
    if redshift is None:
        return []
    return [
        Tuning(rest_frequency_ghz=ghz, redshift=redshift, moving=bool(velocity))
        for ghz in observation.tuned_to_ghz
    ]


def listed_lines(header: Header, redshift: float) -> tuple[list[Transition], list[Transition]]:
    """The list for this source, with the raw files' rest frequencies; and the lines tuned to."""
    settings = header.settings
    listed = transitions_at(redshift, settings.species, settings.extra_lines)
    tuned: dict[str, Transition] = {}
    for tuning in header.observation.tunings:
        if line := _tuned_line(tuning, listed, settings.species is not None):
            tuned.setdefault(line.name, line)
    return [tuned.get(line.name, line) for line in listed], list(tuned.values())


def expected_in(frequency: Floats, header: Header) -> Expected:
    """`frequency` is the band's, rising."""
    settings, observation = header.settings, header.observation
    factor, band = observation.lsrk_factor or 1.0, (frequency[0], frequency[-1])
    redshift, moving = settings.source_redshift, True
    rest, tuning = _nearest(observation, band)
    if redshift is None:
        if not tuning or settings.rest_frequency:
            return Expected([], [], None, rest)
        redshift = tuning.redshift
        moving = tuning.moving and lies_in(_seen(tuning) / factor, [band])

    shift, width = (1 + redshift) * factor, settings.line_width
    listed, tuned = listed_lines(header, redshift)
    at_rest = band[0] * shift, band[1] * shift
    tuned = [line for line in tuned if overlaps_any(line.span_ghz, [at_rest])]
    tuned *= not settings.rest_frequency
    if not (tuned or moving):
        return Expected([], [], None, rest)
    chosen = None if width == "auto" else width
    limits = [
        replace(entry, listed="tuning")
        for line in tuned
        for entry in listed_windows([line], redshift, factor, [frequency], chosen, []).lines
    ]
    given = [entry for entry in header.declared_lines if entry.listed == "window"]
    windows = {entry.name: entry.window for entry in (*limits, *given)}
    places = [
        Place(line, shift, line in tuned, windows.get(line.name))
        for line in {line.name: line for line in (*listed, *tuned)}.values()
        if overlaps_any(line.span_ghz, [at_rest])
    ]
    first = [Tuning(rest_frequency_ghz=t.ghz, redshift=redshift, moving=moving) for t in tuned[:1]]
    limits = [one for one in limits if not overlaps_any(one.window, [g.window for g in given])]
    return Expected(places, limits, next(iter(first), None), rest)


def unseen(expected: Expected, taken: Sequence[Window]) -> list[Declared]:
    """The tuned lines that no window meets, declared or found."""
    return [line for line in expected.tuned if not overlaps_any(line.window, taken)]


def listed_at(ghz: float, listed: Sequence[Transition]) -> Transition | None:
    """The line of this rest frequency, which may be any one of a multiplet's."""
    near = [line for line in listed if abs(line.ghz - ghz) < GALACTIC * ghz]  # for speed
    near = [line for line in near if _beyond(ghz, line) < SAME_LINE_KM_S]
    # Minor lines lie so thick that a round frequency often meets one.
    near = [line for line in near if not (_is_round(ghz) and line.minor)]
    return max(near, key=lambda t: (_beyond(ghz, t) < SAME_VALUE_KM_S, t.prominence), default=None)


def _beyond(ghz: float, line: Transition) -> float:
    """In km/s from the line, or from the nearer end of its components."""
    low, high = line.span_ghz
    return to_km_s(max(ghz - high, low - ghz), ghz)


def _tuned_line(tuning: Tuning, listed: Sequence[Transition], chosen: bool) -> Transition | None:
    """None for a mere place on the dial. `chosen` is whether the user has limited the list."""
    ghz = tuning.rest_frequency_ghz
    if line := listed_at(ghz, listed):
        theirs = _beyond(ghz, line) < SAME_VALUE_KM_S and any(line is one for one in built_in())
        return replace(line, ghz=ghz) if theirs else line
    if not tuning.moving or _is_round(ghz) or chosen:
        return None
    return Transition(f"{ghz:.9g} GHz", f"{ghz:.9g} GHz", ghz, 0.3)


def _is_round(ghz: float) -> bool:
    return abs(ghz / ROUND_GHZ - round(ghz / ROUND_GHZ)) < 1e-6


def _seen(tuning: Tuning) -> float:
    return tuning.rest_frequency_ghz / (1 + tuning.redshift)


def _nearest(observation: Observation, band: Window) -> tuple[float | None, Tuning | None]:
    """The rest frequency that was tuned nearest to the band, and its tuning if that can be used."""
    middle = (band[0] + band[1]) / 2
    tunings = {tuning.rest_frequency_ghz: tuning for tuning in observation.tunings}

    def detuning(ghz: float) -> float:
        return abs((_seen(tunings[ghz]) if ghz in tunings else ghz) - middle)

    rest = min([*tunings, *observation.tuned_to_ghz], key=detuning, default=None)
    if rest is None or detuning(rest) > max(MAX_DETUNING * middle, band[1] - middle):
        return None, None
    return rest, tunings.get(rest)
