"""Which of the listed lines a measured line is, once the source's redshift is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Line, NamedBy
from fpsw.method.lines.measure import DETECTION_SIGMA
from fpsw.method.numerics.windows import inside, lies_in, to_ghz, to_km_s
from fpsw.rest_frequencies import MINOR, Transition

LEAST_BLEND = 0.05  # of the chief line's prominence; less is lost in calibration
LEAST_COMPONENT = 0.1  # of the strongest; a fainter one hardly shows alone
Channels = tuple[Floats, Floats, Floats]  # GHz, and the spectrum and its error in K


@dataclass(frozen=True)
class Place:
    """Where a listed line is expected."""

    transition: Transition
    shift: float  # rest over observed frequency
    tuned: bool = False  # the band's own line
    window: Window | None = None  # if it is looked for: a line in here may be it

    @property
    def ghz(self) -> float:
        return self.transition.ghz / self.shift

    @property
    def centres(self) -> list[float]:
        """Of its components."""
        parts = self.transition.components
        least = LEAST_COMPONENT * max(share for _, share in parts)
        return [ghz / self.shift for ghz, share in parts if share >= least]


def places_of(line: Line, places: Sequence[Place], channels: Channels) -> list[Place]:
    """The one that names the line, and then those that are blended with it.

    They are those that its window holds, or else one whose window holds it. A blend must lie where
    the line has flux, be no broader than the line, and be likely to matter beside it.
    """
    ranked = sorted(places, key=lambda place: (not place.tuned, -place.transition.prominence))
    centre = line.centroid_ghz or float(np.mean(line.window_ghz))
    held = [
        place
        for place in ranked
        if any(lies_in(ghz, line.windows) for ghz in place.centres) and _may_be(line, place)
    ]
    if not held:
        return [place for place in ranked if place.window and lies_in(centre, [place.window])][:1]
    equals = [place for place in held if _ratio(place, held[0]) > MINOR]
    if not line.detected:
        return equals
    shown = [place for place in held if _has_flux_at(line, place, channels)]
    chief = next((place for place in shown if place in equals), held[0])
    return [chief, *(p for p in shown if p is not chief and _ratio(p, chief) > LEAST_BLEND)]


def named(line: Line, places: Sequence[Place], named_by: NamedBy) -> Line:
    """After its `places_of`. Equals that a setting asks for share the name, and no frequency."""
    chief, *others = places
    equals = [place for place in others if named_by == "setting" and _ratio(place, chief) > MINOR]
    blends = [place.transition.name for place in others if line.detected and place not in equals]
    return replace(
        line,
        name=" + ".join(place.transition.name for place in (chief, *equals)),
        rest_frequency_ghz=None if equals else chief.transition.ghz,
        rest_of_band=None,
        named_by=named_by,
        blended_with=blends or None,
    )


def fwhm_of(line: Line) -> float:
    """In km/s, or a guess from its window."""
    low, high = line.window_ghz
    return line.fit.fwhm_km_s if line.fit else to_km_s(high - low, high) / 3


def _ratio(place: Place, chief: Place) -> float:
    return place.transition.prominence / chief.transition.prominence


def _may_be(line: Line, place: Place) -> bool:
    """A cold cloud's line is too narrow to be, or to hold, a recombination line."""
    if not line.detected:
        return True
    if line.fit:
        widest = line.fit.fwhm_km_s + DETECTION_SIGMA * line.fit.fwhm_err_km_s
    else:  # too few channels show it, so its flux is in one or two
        widest = 2 * abs(line.flux_k_km_s / (line.top_channel_k or np.inf))
    return widest >= place.transition.least_fwhm_km_s


def _has_flux_at(line: Line, place: Place, channels: Channels) -> bool:
    """Under its profile, or else where a line of its width is detected in its window."""
    frequency, values, error = channels
    centre = line.centroid_ghz or float(np.mean(line.window_ghz))
    half = to_ghz(fwhm_of(line), centre) / 2
    if any(abs(ghz - centre) < half for ghz in place.centres):
        return True
    there = inside(frequency, [(ghz - half, ghz + half) for ghz in place.centres])
    there &= inside(frequency, line.windows)
    total = np.sign(line.snr) * values[there].sum()
    return bool(total > DETECTION_SIGMA * np.linalg.norm(error[there]))
