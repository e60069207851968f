"""Frequency windows, runs of channels and velocity widths."""

from collections.abc import Iterable
from typing import Any, overload

import numpy as np

from fpsw.arrays import C_KM_S, Bools, Floats, Ints, Window

FLANK = 8  # channels; their median is not moved by a spike or a wing
FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def inside(frequency: Floats, windows: Iterable[Window]) -> Bools:
    """Which channel centres lie in any window."""
    mask = np.zeros(frequency.shape, bool)
    for low, high in windows:
        mask |= (frequency >= low) & (frequency <= high)
    return mask


def lies_in(frequency: float, windows: Iterable[Window]) -> bool:
    return any(low <= frequency <= high for low, high in windows)


def is_centred_in(window: Window, windows: Iterable[Window]) -> bool:
    return lies_in((window[0] + window[1]) / 2, windows)


def overlaps_any(window: Window, windows: Iterable[Window]) -> bool:
    return any(low <= window[1] and window[0] <= high for low, high in windows)


def unit_overlaps(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Share intervals out among the unit bins [n, n + 1).

    It gives two arrays (interval, k): the numbers n of the bins from each interval's first on, and
    the length of the interval that lies in each. That is not positive beyond the interval's end.
    """
    bins: Floats = np.floor(low)[:, None] + np.arange(np.ceil((high - low).max()) + 1)
    return bins, np.minimum(high[:, None], bins + 1) - np.maximum(low[:, None], bins)


def legendre_terms(frequency: Floats, order: int) -> Floats:
    """(channel, term): Legendre polynomials across the band. Frequency rises."""
    across = 2 * (frequency - frequency[0]) / np.ptp(frequency) - 1
    return np.asarray(np.polynomial.legendre.legvander(across, order))


def interpolated_over(values: Floats, free: Bools) -> Floats:
    """`values`, interpolated linearly across the channels that are not `free`."""
    return np.interp(np.arange(len(values)), np.flatnonzero(free), values[free])


def runs(chosen: Bools) -> Ints:
    """(run, 2): where each run of chosen channels starts and stops."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def consecutive(indices: Ints) -> list[Ints]:
    """Rising indices, split wherever one is skipped."""
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def median_filled(values: Floats, free: Bools) -> Floats:
    """`values`, with each run that is not `free` set to the median of its free neighbours."""
    known, result = np.flatnonzero(free), values.copy()
    for start, stop in runs(~free) if len(known) else ():
        place = np.searchsorted(known, start)
        result[start:stop] = np.median(values[known[max(place - FLANK, 0) : place + FLANK]])
    return result


def merged(windows: Iterable[Window], slack: float = 0.0) -> list[Window]:
    """The windows in order, with those that come within `slack` of each other joined."""
    joined: list[Window] = []
    for low, high in sorted(windows):
        if joined and low <= joined[-1][1] + slack:
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    return joined


def to_ghz(km_s: float, frequency: float) -> float:
    return km_s / C_KM_S * frequency


@overload
def to_km_s(ghz: float, frequency: float) -> float: ...
@overload
def to_km_s(ghz: Floats | float, frequency: Floats) -> Floats: ...
def to_km_s(ghz: Any, frequency: Any) -> Any:
    """The velocity width of a frequency width, at a frequency in GHz."""
    return ghz / frequency * C_KM_S


def gaussian(offset: Floats, fwhm: Floats | float) -> Floats:
    """A profile of unit peak."""
    return np.exp(-0.5 * (offset * FWHM_PER_SIGMA / fwhm) ** 2)
