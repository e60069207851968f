"""Windows for the listed lines that a known redshift puts into the bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Declared
from fpsw.method.numerics.windows import inside, lies_in, to_ghz, to_km_s
from fpsw.rest_frequencies import GALACTIC, MINOR, Transition

# The full width of a window in km/s, up to each |z|: the Galaxy, nearby galaxies, and the rest.
WIDTHS = ((GALACTIC, 100.0), (0.1, 800.0), (np.inf, 1200.0))
MIN_CHANNELS = 4
MAX_SHARE_OF_ONE, MAX_SHARE_OF_ALL = 0.35, 0.45  # of a band
BLENDED = 0.75  # of a window's width: lines that are nearer cannot be measured apart


@dataclass(frozen=True)
class Listing:
    lines: list[Declared]  # the user's own, and then the listed ones by rising frequency
    in_bands: int  # how many transitions, whether or not they got a window
    crowded_out: list[str]


@dataclass(frozen=True)
class _Placed:
    line: Transition
    centre: float  # GHz, as observed
    window: Window

    @property
    def strongest(self) -> float:
        """Where that of its components is observed."""
        return max(self.line.components, key=itemgetter(1))[0] / self.line.ghz * self.centre


def listed_windows(
    lines: Sequence[Transition],
    redshift: float,
    to_lsrk: float,
    bands: Sequence[Floats],
    width: float | None,
    explicit: Sequence[Declared],
) -> Listing:
    """Give windows to the transitions that `redshift` puts in the bands, the prominent first.

    `bands` are each board's rising frequencies in GHz, and `to_lsrk` is LSRK over those. Without a
    `width` in km/s, one is chosen. The user's `explicit` windows are kept.
    """
    centres = np.array([line.ghz for line in lines]) / (1 + redshift) / to_lsrk
    in_bands = np.flatnonzero(inside(centres, [(band[0], band[-1]) for band in bands])).tolist()
    placed = [_placed(lines[i], float(centres[i]), redshift, bands, width) for i in in_bands]
    placed.sort(key=lambda member: (-member.line.prominence, member.centre))

    taken = [entry.window for entry in explicit]
    blends = _blends([member for member in placed if not lies_in(member.strongest, taken)])
    kept: list[list[_Placed]] = []
    crowded_out = []
    for blend in blends:
        others = taken + list(map(_span, kept))
        if _crowds(_span(blend), others, bands):
            crowded_out += [member.line.name for member in blend]
        else:
            kept.append(blend)
    kept.sort(key=lambda blend: blend[0].centre)
    listed_lines = map(_declared, kept, _without_overlap(kept, taken))
    return Listing([*explicit, *listed_lines], len(placed), crowded_out)


def _placed(
    line: Transition, centre: float, redshift: float, bands: Sequence[Floats], width: float | None
) -> _Placed:
    covering = [band for band in bands if band[0] <= centre <= band[-1]]
    low, high = (ghz / line.ghz * centre for ghz in line.span_ghz)
    if width is None:
        usual = next(km_s for limit, km_s in WIDTHS if abs(redshift) < limit)
        room = MAX_SHARE_OF_ONE * min(float(np.ptp(band)) for band in covering)
        # A multiplet's span comes out of that room, but leaves its outer components some.
        width = min(usual, to_km_s(max(room - (high - low), room / 4), centre))
    channel = to_km_s(max(float(np.median(np.diff(band))) for band in covering), centre)
    half = to_ghz(max(width, MIN_CHANNELS * channel) / 2, centre)
    return _Placed(line, centre, (low - half, high + half))


def _blends(placed: list[_Placed]) -> list[list[_Placed]]:
    """Group lines that are too near to measure apart. The most prominent come first."""
    blends: list[list[_Placed]] = []
    for member in placed:
        near = [b for b in blends if any(_too_near(member, other) for other in _major(b))]
        if near:
            min(near, key=lambda blend: abs(blend[0].centre - member.centre)).append(member)
        else:
            blends.append([member])
    return blends


def _too_near(one: _Placed, other: _Placed) -> bool:
    low, high = other.window
    reach = high - other.centre if one.centre > other.centre else other.centre - low
    return abs(one.centre - other.centre) < reach + (BLENDED - 0.5) * (high - low)


def _major(blend: list[_Placed]) -> list[_Placed]:
    return [member for member in blend if member.line.prominence > MINOR * blend[0].line.prominence]


def _span(blend: list[_Placed]) -> Window:
    lows, highs = zip(*(member.window for member in _major(blend)), strict=True)
    return min(lows), max(highs)


def _declared(blend: list[_Placed], window: Window) -> Declared:
    """Named for all that it may hold. The measured line is named for what it does."""
    first, *others = major = [member.line for member in _major(blend)]
    name, rest = " + ".join(line.name for line in major), None if others else first.ghz
    return Declared(window=window, rest_frequency=rest, name=name, listed="window")


def _crowds(window: Window, others: list[Window], bands: Sequence[Floats]) -> bool:
    """Whether it would leave a band too little baseline. A band's first window never does."""
    for band in bands:
        new, rest = inside(band, [window]), inside(band, others)
        if new.any() and rest.any() and (new | rest).mean() > MAX_SHARE_OF_ALL:
            return True
    return False


def _without_overlap(blends: list[list[_Placed]], taken: list[Window]) -> list[Window]:
    """No channel counts for two lines. The user's windows do not give way, nor to minor lines."""
    windows = [list(_span(blend)) for blend in blends]
    for (lower, below), (upper, above) in pairwise(zip(blends, windows, strict=True)):
        if below[1] > above[0]:
            ratio = lower[0].line.prominence / upper[0].line.prominence
            middle = (below[1] + above[0]) / 2
            cut = above[0] if ratio <= MINOR else below[1] if 1 / ratio <= MINOR else middle
            below[1] = above[0] = float(np.clip(cut, lower[0].centre, upper[0].centre))
    for blend, window in zip(blends, windows, strict=True):
        for low, high in taken:
            if high < blend[0].centre:
                window[0] = max(window[0], high)
            elif low > blend[0].centre:
                window[1] = min(window[1], low)
    return [(low, high) for low, high in windows]
