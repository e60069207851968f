"""Make one line of the features that are a hyperfine multiplet."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Protocol

import numpy as np

from fpsw.arrays import Window
from fpsw.facts.lines import Line
from fpsw.method.lines.multiplets import Multiplet, fit_multiplet
from fpsw.method.lines.places import Place, fwhm_of
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import inside, is_centred_in, lies_in, merged, to_km_s
from fpsw.rest_frequencies import GALACTIC, Transition, built_in, spelling, transitions
from fpsw.results.header import Header
from fpsw.stages.reports.tuned import SAME_VALUE_KM_S, listed_at

WING_FWHMS = (3.0, 6.0)  # how far from the components a declared window is searched for wings
WING_SIGMA = 2.5  # noise alone then keeps the blank channels of about one window in thirty


class Remeasure(Protocol):
    def __call__(self, line: Line, *windows: Window) -> Line:
        """The line as it is in other windows, measured and vetted again."""


def with_multiplets_joined(
    lines: Sequence[Line],
    spectrum: Spectrum,
    header: Header,
    places: Sequence[Place],
    remeasure: Remeasure,
) -> list[Line]:
    """Each multiplet stands in the place of its declared line, or else of its brightest feature.

    A line is taken for one by its rest frequency. Without any, its pattern must be evident.
    """
    by_name = {place.transition.name: place for place in places}
    done = dict(enumerate(lines))
    for index in sorted(done, key=lambda i: (lines[i].origin == "found", -abs(lines[i].snr))):
        if (line := done.get(index)) is None or (line.origin == "found" and not line.is_of_the_sky):
            continue
        for transition in _multiplets_for(line, header, places):
            place = by_name.get(transition.name)
            is_listed = place is not None and place.window == line.window_ghz
            if place and is_listed:  # a limit, too, is of the groups alone
                centres = [ghz / place.shift for ghz, _ in transition.components]
                line = done[index] = _within(line, _about(centres, line), remeasure)
            others = {i: other for i, other in done.items() if i != index}
            is_guess = is_listed and header.settings.line_width == "auto"
            if joined := _joined(line, transition, place, is_guess, others, spectrum, remeasure):
                done[index], parts = joined
                done = {i: one for i, one in done.items() if i not in parts}
                break
    return list(done.values())


def _multiplets_for(line: Line, header: Header, places: Sequence[Place]) -> Iterator[Transition]:
    """With the line's own rest frequency, or else those that a nearby cloud could show there."""
    settings, middle = header.settings, sum(line.window_ghz) / 2
    if rest := line.rest_frequency_ghz:
        listed = listed_at(rest, built_in())
        if listed and listed.hyperfine and _is_meant(listed, line.name, rest):
            yield replace(listed, ghz=rest)
    elif line.detected and not line.named_by:
        shift = places[0].shift if places else 1.0
        tuned = {place.transition.name: place.transition for place in places}
        for listed in filter(attrgetter("hyperfine"), transitions(settings.species, {})):
            low, high = listed.span_ghz
            is_near = low * (1 - GALACTIC) < middle * shift < high * (1 + GALACTIC)
            is_narrow = min(fwhm_of(line), line.w50_km_s or 0.0) < to_km_s(high - low, high)
            if is_near and is_narrow:
                yield tuned.get(listed.name, listed)


def _is_meant(multiplet: Transition, name: str | None, rest_ghz: float) -> bool:
    """A line of another name may lie among the components by chance, but hardly on one."""
    values = np.array([multiplet.ghz, *(ghz for ghz, _ in multiplet.components)])
    is_on_one = to_km_s(float(np.abs(values - rest_ghz).min()), rest_ghz) < SAME_VALUE_KM_S
    return not name or multiplet.species in name.upper() or (is_on_one and not spelling(name))


def _about(centres: Sequence[float], line: Line) -> list[Window]:
    """A declared window less its blank middle: each component gets the room of the outermost."""
    low, high = line.window_ghz
    if line.origin == "found" or line.summed_ghz or not low < centres[0] < centres[-1] < high:
        return line.windows
    room = max(centres[0] - low, high - centres[-1])
    return merged((max(ghz - room, low), min(ghz + room, high)) for ghz in centres)


def _within(line: Line, windows: list[Window], remeasure: Remeasure) -> Line:
    return line if windows == line.windows else remeasure(line, *windows)


def _joined(
    line: Line,
    transition: Transition,
    place: Place | None,
    is_guess: bool,
    others: dict[int, Line],
    spectrum: Spectrum,
    remeasure: Remeasure,
) -> tuple[Line, list[int]] | None:
    """The whole multiplet, and which of the `others` were parts of it.

    It keeps the line's window, unless that `is_guess` and holds nothing beside its groups.
    """
    if not line.detected:
        return None
    free = {i: other for i, other in others.items() if _may_be_part(other, line, transition)}
    apart = [other for i, other in others.items() if i not in free and not _meet(other, line)]
    # Another window of the user's may be on another group of the same multiplet.
    rivals = [other for other in apart if other.detected and not _alike(other, line)]
    foreign = [window for other in rivals for window in other.windows]
    expected = transition.ghz / place.shift if place else None
    fit = fit_multiplet(spectrum, line, transition, expected, foreign)
    if fit is None or not (line.rest_frequency_ghz or fit.is_evident()):
        return None

    # No channel counts for two lines, so a group that lies on another line is lost to this one.
    groups = fit.windows()
    blends = [r.name for r in rivals if r.name and any(is_centred_in(g, r.windows) for g in groups)]
    groups = [group for group in groups if not is_centred_in(group, foreign)]
    parts = [i for i, other in free.items() if _lies_on(other, fit)]
    if line.origin == "declared" and any(_alike(one, line) for one in apart):
        groups, parts = [], [i for i in parts if _meet(free[i], line)]
    found = [window for i in parts for window in free[i].windows]
    windows = merged([*groups, *found])
    if not (is_guess and windows and fit.resolved and _holds_all(windows, line, fit, spectrum)):
        kept = _about(fit.centres_ghz, line)
        kept = [*found, *(kept if _holds_all(kept, line, fit, spectrum) else line.windows)]
        lacking = [ghz for ghz in fit.centres_ghz if not lies_in(ghz, kept)]
        windows = merged([*kept, *(g for g in groups if inside(np.array(lacking), [g]).any())])
    whole = _within(line, windows, remeasure)
    whole = fit.describe(whole if whole.detected else line)
    if not line.name and (not line.rest_frequency_ghz or fit.is_evident()):
        whole = replace(whole, name=transition.name, named_by="pattern")
    blends = [*(line.blended_with or ()), *blends]
    return replace(whole, rest_frequency_ghz=transition.ghz, blended_with=blends or None), parts


def _holds_all(windows: Sequence[Window], line: Line, fit: Multiplet, spectrum: Spectrum) -> bool:
    """Whether the rest of the line's window is blank: as a whole, and where wings would be."""
    frequency = spectrum.frequency
    rest = inside(frequency, line.windows) & ~inside(frequency, windows)
    apart = np.abs(frequency[:, None] - fit.centres_ghz).min(axis=1)
    near = to_km_s(apart, frequency) < fit.fwhm * np.c_[[*WING_FWHMS, np.inf]]
    weights = (rest & near) * to_km_s(spectrum.width, frequency)
    errors = np.sqrt(spectrum.covariance_of(weights).diagonal())
    return bool((np.abs(weights @ spectrum.values) <= WING_SIGMA * errors).all())


def _may_be_part(other: Line, line: Line, transition: Transition) -> bool:
    """A found feature of the same sign, which is not known to be something else."""
    is_open = other.name in (None, line.name, transition.name) and not other.hyperfine
    is_found = other.origin == "found" and "interference" not in other.doubts
    return is_found and is_open and other.snr * line.snr > 0


def _lies_on(other: Line, fit: Multiplet) -> bool:
    centre = other.centroid_ghz or sum(other.window_ghz) / 2
    return lies_in(centre, fit.groups) or any(is_centred_in(g, other.windows) for g in fit.groups)


def _meet(other: Line, line: Line) -> bool:
    """As a declared window does with what was found in it."""
    return any(is_centred_in(window, line.windows) for window in other.windows) or any(
        is_centred_in(window, other.windows) for window in line.windows
    )


def _alike(other: Line, line: Line) -> bool:
    """Two windows that the user put on one multiplet."""
    rests = [one.rest_frequency_ghz for one in (line, other) if one.origin == "declared"]
    listed = [listed_at(rest, built_in()) for rest in rests if rest]
    return len(listed) == 2 and listed[0] == listed[1]
