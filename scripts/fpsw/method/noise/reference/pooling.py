"""Choose the reference filter again, for spectra that are to be averaged.

Structure that is too faint for any one OFF to show is not cancelled, and does not average down if
they all have it. It shows in the mean of their corrections, as more than noise.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.model.difference import Difference
from fpsw.method.noise.reference.choice import OffNoise, Separation, separate
from fpsw.method.noise.reference.model import Reference, filtered, off_grid, on_grid
from fpsw.method.noise.reference.wiener import WienerFilter, polynomial_terms

_Member = tuple[Difference, Reference]


def pooled(spectra: Sequence[Difference]) -> list[Difference]:
    """The spectra with narrower filters. Those with channels of one width are judged together."""
    groups: dict[float, dict[int, _Member]] = defaultdict(dict)
    result = list(spectra)
    for i, spectrum in enumerate(spectra):
        if spectrum.reference:
            size = np.median(spectrum.width) / np.median(spectra[0].width)
            groups[round(float(size), 2)][i] = spectrum, spectrum.reference
    for group in groups.values():
        if len(group) > 1:
            for i, spectrum in zip(group, _pooled_group(list(group.values())), strict=True):
                result[i] = spectrum
    return result


def _pooled_group(members: Sequence[_Member]) -> list[Difference]:
    step = float(np.median(members[0][0].width))
    low = min(spectrum.frequency[0] for spectrum, _ in members)
    # To the nearest channel, as sharing channels out would smooth the noise.
    places = [
        reference.place + round((spectrum.frequency[0] - low) / step)
        for spectrum, reference in members
    ]
    size = 1 + max(int(place[-1]) for place in places)

    off, difference, variance, total_variance = np.zeros((4, size))
    power = np.zeros(size)
    for (spectrum, reference), place in zip(members, places, strict=True):
        weight = (reference.sigma > 0) / (spectrum.white - reference.sigma**2 * reference.by_lag[0])
        off[place] += weight * reference.correction
        difference[place] += weight * _high_passed(spectrum.plain().values, reference)
        variance[place] += (weight * reference.sigma) ** 2
        total_variance[place] += weight**2 * spectrum.white
        power += np.sum((weight * reference.sigma) ** 2) * _resampled(reference.power, size)
    known, unit = variance > 0, np.sqrt(np.where(variance > 0, variance, 1))
    power /= variance.sum()
    share = float(np.median(variance[known] / total_variance[known]))
    lags = max(len(reference.correlation) for _, reference in members)
    separation = separate(off / unit, difference / unit, known, OffNoise(power, share, lags))
    return [
        _narrowed(*member, separation, place) for member, place in zip(members, places, strict=True)
    ]


def _high_passed(values: Floats, reference: Reference) -> Floats:
    """The part of ON - OFF that lies at the scales of the correction."""
    size, unit = len(reference.passed), reference.sigma.max()
    wiener = WienerFilter(reference.passed, polynomial_terms(size, 4))
    grid, known = (
        on_grid(column, reference.place, size) for column in (values / unit, reference.sigma)
    )
    return off_grid(wiener(grid, known > 0), reference.place) * unit


def _narrowed(
    spectrum: Difference, reference: Reference, separation: Separation, place: Ints
) -> Difference:
    further, kept = (
        _resampled(separation.passed, len(reference.passed)),
        separation.known[place] & (reference.sigma > 0),
    )
    noise = np.divide(reference.correction, reference.sigma, out=np.zeros(len(kept)), where=kept)
    noise = off_grid(
        filtered(on_grid(noise, reference.place, len(further)), further), reference.place
    )
    sigma = reference.sigma * kept
    narrowed = replace(
        reference, correction=noise * sigma, sigma=sigma, passed=reference.passed * further
    )
    return spectrum.with_reference(narrowed)


def _resampled(by_term: Floats, size: int) -> Floats:
    """A function of wavenumber, on a grid of another size."""
    return np.interp(np.arange(size) / size, np.arange(len(by_term)) / len(by_term), by_term)
