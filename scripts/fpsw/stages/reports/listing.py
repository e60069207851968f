"""Which lines a spectrum has: one for each declared window, and each feature that stands apart."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

from fpsw.arrays import Window
from fpsw.facts.lines import Declared, Line
from fpsw.facts.search import Candidate, Search
from fpsw.method.lines.measure import measure
from fpsw.method.lines.parting import Feature, features_in
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import inside, lies_in, merged, overlaps_any, to_ghz

_NAMED_BY: dict[str | None, Literal["setting", "tuning"] | None] = {
    None: None,
    "name": "setting",
    "window": "setting",
    "tuning": "tuning",
}


def measured_lines(spectrum: Spectrum, declared: Sequence[Declared], search: Search) -> list[Line]:
    """The declared ones in their order, and then the found ones by rising frequency."""
    lines = [
        Line(
            **vars(measure(spectrum, entry.window)),
            origin="declared",
            name=entry.name,
            rest_frequency_ghz=entry.rest_frequency,
            named_by=_NAMED_BY[entry.listed],
        )
        for entry in declared
        if inside(spectrum.frequency, [entry.window]).any()
    ]
    stretches = merged([*search.windows, *(line.window_ghz for line in lines)])
    return lines + [
        line
        for whole in stretches
        for stretch in _beside_broad_features(whole, search)
        if inside(spectrum.frequency, [stretch]).any()
        for line in _found_in(spectrum, stretch, search, lines)
    ]


def parts_of(whole: Line, lines: Sequence[Line]) -> list[Line]:
    """The found lines that are centred in a declared one's window."""
    return [
        line
        for line in lines
        if line.origin == "found" and lies_in(line.centroid_ghz or 0.0, whole.windows)
    ]


def _beside_broad_features(stretch: Window, search: Search) -> list[Window]:
    """The stretch, cut where its strongest line lies on the flank of a much broader feature.

    The search has found them to be two. A pedestal would be centred under the line.
    """
    found = [one for one in search.found if lies_in(one.centre_ghz, [stretch])]
    if not found:
        return [stretch]
    low, high = found[0].window
    broad = [one for one in found[1:] if to_ghz(one.fwhm_km_s, one.centre_ghz) > high - low]
    narrow = merged(one.window for one in found if one not in broad)
    low, high = next(window for window in narrow if lies_in(found[0].centre_ghz, [window]))
    cuts = [low] * any(one.centre_ghz < low for one in broad)
    cuts += [high] * any(one.centre_ghz > high for one in broad)
    return list(pairwise([stretch[0], *cuts, stretch[1]]))


def _found_in(
    spectrum: Spectrum, stretch: Window, search: Search, declared: Sequence[Line]
) -> list[Line]:
    """The lines in a stretch of windows that meet, but for what a declared line stands for."""
    candidates = [one for one in search.found if lies_in(one.centre_ghz, [stretch])]
    features = features_in(spectrum, stretch)
    if not features:  # the search is the more sensitive
        reach = [one.window for one in candidates]
        return _found(spectrum, _hull(reach, stretch), candidates[0]) if candidates else []
    lines = []
    for feature in features:
        others = [other.extent for other in features if other is not feature]
        own = [one for one in candidates if lies_in(one.centre_ghz, [feature.share])]
        own = [one for one in own if len(features) == 1 or one.snr * feature.snr > 0]
        if not own and any(_stands_for(line, feature, others) for line in declared):
            continue
        seen = own[0] if own else feature
        if own and overlaps_any(own[0].window, others):  # its least error is that of them all
            seen = replace(own[0], least_err_k_km_s=None)
        # The blank stretches of a declared window would only add noise, and a broad feature of the
        # other sign would take from the flux.
        alike = [
            one.window for one in candidates if len(features) == 1 or one.snr * feature.snr > 0
        ]
        held = [window for window in merged(alike) if overlaps_any(window, [feature.share])]
        lines += _found(spectrum, _hull([*held, _with_wings(feature)], feature.share), seen)
    return lines


def _found(spectrum: Spectrum, window: Window, seen: Candidate | Feature) -> list[Line]:
    least = seen.least_err_k_km_s if isinstance(seen, Candidate) else None
    measured = measure(spectrum, window, found_err=least or 0.0)
    line = Line(
        **vars(measured),
        origin="found",
        name=None,
        rest_frequency_ghz=None,
        search_snr=seen.snr,
        false_alarm=seen.false_alarm,
    )
    return [line] if line.detected else []


def _stands_for(line: Line, feature: Feature, others: Sequence[Window]) -> bool:
    """Whether the declared `line` has detected this feature, and no other."""
    held = overlaps_any(feature.extent, [line.window_ghz])
    return held and line.detected and not overlaps_any(line.window_ghz, others)


def _with_wings(feature: Feature) -> Window:
    """Twice as wide: even a Gaussian that only just stands out then loses under 1 % of its flux."""
    low, high = feature.extent
    return low - (high - low) / 2, high + (high - low) / 2


def _hull(windows: Sequence[Window], limits: Window) -> Window:
    lows, highs = zip(*windows, strict=True)
    return max(min(lows), limits[0]), min(max(highs), limits[1])
