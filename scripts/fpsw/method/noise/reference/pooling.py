"""Choose again for spectra that are to be averaged.

Structure that is too faint for any one OFF to show is not cancelled, and does not average down if
they all have it. It shows in the mean of their corrections, as more than noise.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.model.difference import Difference
from fpsw.method.noise.reference.choice import OffNoise, Split, split
from fpsw.method.noise.reference.model import Reference, filtered, off_grid, on_grid
from fpsw.method.noise.reference.wiener import Filter, end_shapes

_Own = tuple[Difference, Reference]


def pooled(spectra: Sequence[Difference]) -> list[Difference]:
    """Those with channels of one width are judged together, in the frame that they are in."""
    groups: dict[float, dict[int, _Own]] = defaultdict(dict)
    result = list(spectra)
    for i, spectrum in enumerate(spectra):
        if spectrum.reference:
            size = np.median(spectrum.width) / np.median(spectra[0].width)
            groups[round(float(size), 2)][i] = spectrum, spectrum.reference
    for group in groups.values():
        if len(group) > 1:
            for i, spectrum in zip(group, _together(list(group.values())), strict=True):
                result[i] = spectrum
    return result


def _together(members: Sequence[_Own]) -> list[Difference]:
    step = float(np.median(members[0][0].width))
    low = min(spectrum.frequency[0] for spectrum, _ in members)
    # To the nearest channel, as sharing channels out would smooth the noise.
    places = [own.place + round((spectrum.frequency[0] - low) / step) for spectrum, own in members]
    size = 1 + max(int(place[-1]) for place in places)

    off, difference, variance, whole = np.zeros((4, size))
    power = np.zeros(size)
    for (spectrum, own), place in zip(members, places, strict=True):
        weight = (own.sigma > 0) / (spectrum.white - own.sigma**2 * own.by_lag[0])
        off[place] += weight * own.correction
        difference[place] += weight * _rough(spectrum.plain().values, own)
        variance[place] += (weight * own.sigma) ** 2
        whole[place] += weight**2 * spectrum.white
        power += np.sum((weight * own.sigma) ** 2) * _resampled(own.power, size)
    known, unit = variance > 0, np.sqrt(np.where(variance > 0, variance, 1))
    power /= variance.sum()
    share = float(np.median(variance[known] / whole[known]))
    lags = max(len(own.correlation) for _, own in members)
    found = split(off / unit, difference / unit, known, OffNoise(power, share, lags))
    return [_narrowed(*own, found, place) for own, place in zip(members, places, strict=True)]


def _rough(values: Floats, own: Reference) -> Floats:
    """What of ON - OFF lies at the scales of the correction."""
    size, unit = len(own.passed), own.sigma.max()
    rough = Filter(own.passed, end_shapes(size, 4))
    grid, known = (on_grid(column, own.place, size) for column in (values / unit, own.sigma))
    return off_grid(rough(grid, known > 0), own.place) * unit


def _narrowed(spectrum: Difference, own: Reference, found: Split, place: Ints) -> Difference:
    further, kept = _resampled(found.passed, len(own.passed)), found.known[place] & (own.sigma > 0)
    noise = np.divide(own.correction, own.sigma, out=np.zeros(len(kept)), where=kept)
    noise = off_grid(filtered(on_grid(noise, own.place, len(further)), further), own.place)
    sigma = own.sigma * kept
    reference = replace(own, correction=noise * sigma, sigma=sigma, passed=own.passed * further)
    return spectrum.with_reference(reference)


def _resampled(by_term: Floats, size: int) -> Floats:
    """At the same scales, on a grid of another size."""
    return np.interp(np.arange(size) / size, np.arange(len(by_term)) / len(by_term), by_term)
