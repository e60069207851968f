"""The lines that the raw files expect, which name what is found, or else get a limit.

They give way to the user's `redshift`, `velocity` and `rest_frequency`, and never steer the search.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.tuning import Tuning, read_tunings
from fpsw.method.lines.listed import declare
from fpsw.method.lines.velocity import given_redshift, recorded_redshift
from fpsw.method.numerics.windows import inside, meets, to_km_s
from fpsw.rest_frequencies import Transition, built_in, transitions_at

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


def tunings_of(observation: Mapping[str, Any], to_lsrk: float | None) -> list[Tuning]:
    """A file that gives no velocity has the source at rest."""
    velocity = observation.get("velocity")
    redshift = 0.0 if velocity is None else recorded_redshift(observation, to_lsrk)
    if redshift is None:
        return []
    return [
        Tuning(rest_frequency_ghz=ghz, redshift=redshift, moving=bool(velocity))
        for ghz in observation.get("tuned_to_ghz", ())
    ]


def expected_in(frequency: Floats, attrs: Mapping[str, Any], to_lsrk: float | None) -> Expected:
    """`frequency` is the band's, rising."""
    settings, factor = attrs["settings"], to_lsrk or 1.0
    if given_redshift(settings) is not None or settings["rest_frequency"]:
        return Expected([], [])
    width = None if settings.get("line_width", "auto") == "auto" else settings["line_width"]
    tuned: list[Declared] = []
    tunings, places = [], {}
    for tuning in read_tunings(attrs["observation"]):
        shift = (1 + tuning.redshift) * factor
        if not frequency[0] < tuning.rest_frequency_ghz / shift < frequency[-1]:
            continue
        listed = transitions_at(
            tuning.redshift, settings.get("species"), settings.get("extra_lines", {})
        )
        line = _tuned_line(tuning, listed, settings.get("species") is not None)
        if line and line.name not in (own.name for own in tuned):
            listing = declare([line], tuning.redshift, factor, [frequency], width, [])
            tuned += [replace(own, listed="tuning") for own in listing.lines]
            tunings.append(replace(tuning, rest_frequency_ghz=line.ghz))
            places[line.name] = line, line.ghz / shift
        if line or tuning.moving:
            places = {own.name: (own, own.ghz / shift) for own in listed} | places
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
        line = max(near, key=lambda own: (beyond_hyperfine(own) < SAME_VALUE_KM_S, own.prominence))
        theirs = beyond_hyperfine(line) < SAME_VALUE_KM_S and line in built_in()
        return replace(line, ghz=ghz) if theirs else line
    name = f"{ghz:.9g} GHz"
    return Transition(name, name, ghz, 0.3) if tuning.moving and not (is_round or chosen) else None


def unseen(expected: Expected, taken: Sequence[Window]) -> list[Declared]:
    """The tuned lines that no window meets, declared or found."""
    return [line for line in expected.tuned if not meets(line.window, taken)]


def named(line: Line, expected: Expected) -> Line:
    """By what its window holds; or else, if it lies in a tuned line's window, by that."""
    if line.name or line.rest_frequency_ghz or not line.is_of_the_sky:
        return line
    low, high = line.window_ghz
    held = [own for own, ghz in expected.places if low <= ghz <= high]
    tuned = [own.name for own in expected.tuned]
    if not held:
        centre = np.array(line.centroid_ghz or (low + high) / 2)
        near = [own.name for own in expected.tuned if inside(centre, [own.window])]
        held = [own for own, _ in expected.places if own.name in near]
    if not held:
        return line
    first, *others = sorted(held, key=lambda own: (own.name not in tuned, -own.prominence))
    return replace(
        line,
        name=first.name,
        rest_frequency_ghz=first.ghz,
        named_by="tuning",
        blended_with=[own.name for own in others] or None,
    )
