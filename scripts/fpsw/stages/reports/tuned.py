"""The lines that the raw files expect, which name what is found, or else get a limit.

They give way to the user's `redshift`, `velocity` and `rest_frequency`, and never steer the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.observation import Observation, Tuning
from fpsw.method.lines.listed import listed_windows
from fpsw.method.lines.velocity import recorded_redshift
from fpsw.method.numerics.windows import lies_in, overlaps_any, to_km_s
from fpsw.rest_frequencies import Transition, built_in, transitions_at
from fpsw.results.header import Header

# A file's rest frequency is a listed line's within the first, which allows for rounding to five
# digits. It stands for the list's within the second, by which catalogues differ.
SAME_LINE_KM_S, SAME_VALUE_KM_S = 15.0, 0.5
ROUND_GHZ = 0.01  # one true line in a hundred, given to 0.1 MHz, is a multiple of this


@dataclass(frozen=True)
class Expected:
    """In one band."""

    tuned: list[Declared]  # each with the window that a `velocity` would give it
    places: list[tuple[Transition, float]]  # of those and all listed lines, in GHz as observed
    tuning: Tuning | None = None  # the first tuned line's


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


def expected_in(frequency: Floats, header: Header) -> Expected:
    """`frequency` is the band's, rising."""
    settings, factor = header.settings, header.observation.lsrk_factor or 1.0
    if settings.source_redshift is not None or settings.rest_frequency:
        return Expected([], [])
    width = None if settings.line_width == "auto" else settings.line_width
    tuned: list[Declared] = []
    tunings, places = [], {}
    for tuning in header.observation.tunings:
        shift = (1 + tuning.redshift) * factor
        if not frequency[0] < tuning.rest_frequency_ghz / shift < frequency[-1]:
            continue
        listed = transitions_at(tuning.redshift, settings.species, settings.extra_lines)
        line = _tuned_line(tuning, listed, settings.species is not None)
        if line and line.name not in (entry.name for entry in tuned):
            listing = listed_windows([line], tuning.redshift, factor, [frequency], width, [])
            tuned += [replace(entry, listed="tuning") for entry in listing.lines]
            tunings.append(replace(tuning, rest_frequency_ghz=line.ghz))
            places[line.name] = line, line.ghz / shift
        if line or tuning.moving:
            places = {entry.name: (entry, entry.ghz / shift) for entry in listed} | places
    return Expected(tuned, list(places.values()), next(iter(tunings), None))


def _tuned_line(tuning: Tuning, listed: Sequence[Transition], chosen: bool) -> Transition | None:
    """None for a mere place on the dial. `chosen` is whether the user has limited the list."""
    ghz = tuning.rest_frequency_ghz

    def beyond_hyperfine(line: Transition) -> float:
        offset, (below, above) = to_km_s(ghz - line.ghz, line.ghz), line.hyperfine
        return max(offset - above, -below - offset)

    is_round = abs(ghz / ROUND_GHZ - round(ghz / ROUND_GHZ)) < 1e-6
    near = [line for line in listed if beyond_hyperfine(line) < SAME_LINE_KM_S]
    # Minor lines lie so thick that a round frequency often meets one.
    near = [line for line in near if not (is_round and line.minor)]
    if near:
        line = max(
            near, key=lambda entry: (beyond_hyperfine(entry) < SAME_VALUE_KM_S, entry.prominence)
        )
        theirs = beyond_hyperfine(line) < SAME_VALUE_KM_S and line in built_in()
        return replace(line, ghz=ghz) if theirs else line
    name = f"{ghz:.9g} GHz"
    return Transition(name, name, ghz, 0.3) if tuning.moving and not (is_round or chosen) else None


def unseen(expected: Expected, taken: Sequence[Window]) -> list[Declared]:
    """The tuned lines that no window meets, declared or found."""
    return [line for line in expected.tuned if not overlaps_any(line.window, taken)]


def named(line: Line, expected: Expected) -> Line:
    """By what its window holds; or else, if it lies in a tuned line's window, by that."""
    if line.name or line.rest_frequency_ghz or not line.is_of_the_sky:
        return line
    low, high = line.window_ghz
    held = [entry for entry, ghz in expected.places if low <= ghz <= high]
    tuned = [entry.name for entry in expected.tuned]
    if not held:
        centre = line.centroid_ghz or (low + high) / 2
        near = [entry.name for entry in expected.tuned if lies_in(centre, [entry.window])]
        held = [entry for entry, _ in expected.places if entry.name in near]
    if not held:
        return line
    first, *others = sorted(held, key=lambda entry: (entry.name not in tuned, -entry.prominence))
    return replace(
        line,
        name=first.name,
        rest_frequency_ghz=first.ghz,
        named_by="tuning",
        blended_with=[entry.name for entry in others] or None,
    )
