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


def pool_references(spectra: Sequence[Difference]) -> list[Difference]:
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
    places = [ref.place + round((spectrum.frequency[0] - low) / step) for spectrum, ref in members]
    size = 1 + max(int(place[-1]) for place in places)

    off, difference, variance, total_variance = np.zeros((4, size))
    power = np.zeros(size)
    for (spectrum, ref), place in zip(members, places, strict=True):
        weight = (ref.sigma > 0) / (spectrum.white - ref.sigma**2 * ref.by_lag[0])
        off[place] += weight * ref.correction
        difference[place] += weight * _high_passed(spectrum.with_plain_off().values, ref)
        variance[place] += (weight * ref.sigma) ** 2
        total_variance[place] += weight**2 * spectrum.white
        power += np.sum((weight * ref.sigma) ** 2) * _resampled(ref.power, size)
    known, unit = variance > 0, np.sqrt(np.where(variance > 0, variance, 1))
    power /= variance.sum()
    share = float(np.median(variance[known] / total_variance[known]))
    lags = max(len(ref.correlation) for _, ref in members)
    joint = separate(off / unit, difference / unit, known, OffNoise(power, share, lags))
    return [_narrowed(*member, joint, place) for member, place in zip(members, places, strict=True)]


def _high_passed(values: Floats, ref: Reference) -> Floats:
    """The part of ON - OFF that lies at the scales of the correction."""
    size, unit = len(ref.passed), ref.sigma.max()
    wiener = WienerFilter(ref.passed, polynomial_terms(size, 4))
    grid, known = (on_grid(column, ref.place, size) for column in (values / unit, ref.sigma))
    return off_grid(wiener(grid, known > 0), ref.place) * unit


def _narrowed(spectrum: Difference, ref: Reference, joint: Separation, place: Ints) -> Difference:
    further, kept = _resampled(joint.passed, len(ref.passed)), joint.known[place] & (ref.sigma > 0)
    noise = np.divide(ref.correction, ref.sigma, out=np.zeros(len(kept)), where=kept)
    noise = off_grid(filtered(on_grid(noise, ref.place, len(further)), further), ref.place)
    sigma = ref.sigma * kept
    narrowed = replace(ref, correction=noise * sigma, sigma=sigma, passed=ref.passed * further)
    return spectrum.with_reference(narrowed)


def _resampled(by_term: Floats, size: int) -> Floats:
    """A function of wavenumber, on a grid of another size."""
    return np.interp(np.arange(size) / size, np.arange(len(by_term)) / len(by_term), by_term)
