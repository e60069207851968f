"""Choose the scales and the channels at which the OFF's noise can be taken out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fpsw.arrays import Bools, Floats
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import term_power
from fpsw.method.noise.reference.features import Filtered, features
from fpsw.method.noise.reference.model import (
    Reference,
    autocovariance,
    off_grid,
    on_grid,
    places,
)
from fpsw.method.noise.reference.wiener import Filter, first_filter, noise_shares
from fpsw.method.numerics.statistics import rms, robust_sigma
from fpsw.method.numerics.windows import bridged

MIN_CHANNELS = 64
UNEVEN = 0.05  # of a channel, in more than that share of them
LEAST_KNOWN = 0.5  # of the grid
LEAST_REMOVED = 0.04  # of a channel's variance: 2 % of its error
ODD_NOISE = 1.4  # times the usual, or that much less
MOST_SHARE = 0.98  # of the white variance
MAX_ROUNDS = 16
SETBACK = 0.03
SETTLED = 0.002  # change in the mean share that passes
SLOW_SIZE = 2048  # from here on, a transform of an awkward length costs much
DOUBT_SIGMA, CLIP_SIGMA = 3.0, 4.5


@dataclass(frozen=True)
class Off:
    """The mean OFF that ON - OFF was made with, in a unit in which its bandpass is smooth."""

    level: Floats
    null: Floats  # with the sign of every other cycle turned
    sigma: Floats  # its noise
    kelvin: Floats  # that ON - OFF loses for each unit of `level`


@dataclass(frozen=True)
class Split:
    """On the grid, and in units of the OFF's noise."""

    noise: Floats
    known: Bools  # False in gaps and features
    filter: Filter

    @property
    def passed(self) -> Floats:
        return self.filter.effective


@dataclass(frozen=True)
class OffNoise:
    power: Floats  # in each cosine term
    share: float  # of the variance of ON - OFF
    lags: int  # over which channels are correlated

    def removed(self, found: Split) -> float:
        """The share of a channel's variance."""
        return float(self.share * np.mean(found.passed * self.power) * found.known.mean())


def choose_reference(spectrum: Difference, off: Off) -> tuple[Reference, Floats] | None:
    """With the correction to the null spectrum. None where there is nothing to gain."""
    place = places(spectrum.frequency, spectrum.width)
    slips = np.diff(spectrum.frequency) / np.median(spectrum.width) - np.diff(place)
    if len(place) < MIN_CHANNELS or np.count_nonzero(np.abs(slips) > UNEVEN) > UNEVEN * len(place):
        return None
    size, lags = _grid_size(int(place[-1]) + 1), len(spectrum.correlation)
    usual = float(np.median(off.sigma))
    sound = (off.sigma < ODD_NOISE * usual) & (usual < ODD_NOISE * off.sigma)
    sound &= np.isfinite(off.level) & (off.kelvin != 0) & (np.median(off.kelvin) * off.kelvin > 0)
    known = on_grid(1.0 * sound, place, size) > 0
    # The cosines' covariance is not that of correlated channels at the very ends.
    known[:lags] = known[size - lags :] = False
    if known.mean() < LEAST_KNOWN:
        return None

    unit = rms(off.sigma[sound])
    kelvin = np.where(sound, off.kelvin, 1.0)
    # Less the continuum, as `kelvin` may hold the very noise of the values.
    rest = spectrum.values - np.median(spectrum.values)
    level, null, difference = (
        on_grid(np.where(sound, own, 0.0) / unit, place, size)
        for own in (off.level, np.nan_to_num(off.null), rest / kelvin)
    )
    power = term_power(size, spectrum.correlation)
    share = min(float(np.median((off.sigma * kelvin) ** 2 / spectrum.white)), MOST_SHARE)
    noise = OffNoise(power, share, lags)
    found = split(level, difference, known, noise)
    borne_out = _borne_out(found, difference, noise) if noise.removed(found) > LEAST_REMOVED else 0
    if borne_out * share <= LEAST_REMOVED:
        return None
    if borne_out < 1:
        root, noise = np.sqrt(borne_out), replace(noise, share=share * borne_out)
        unit, level, null, difference = unit * root, level / root, null / root, difference / root
        found = split(level, difference, known, noise)
        if noise.removed(found) <= LEAST_REMOVED:
            return None

    sigma = np.minimum(
        np.abs(off.sigma * kelvin) * np.sqrt(borne_out), np.sqrt(MOST_SHARE * spectrum.white)
    )
    reference = Reference(
        correction=off_grid(found.noise, place) * unit * kelvin,
        sigma=np.where(off_grid(1.0 * found.known, place) > 0, sigma, 0.0),
        passed=found.passed,
        place=place,
        correlation=spectrum.correlation,
    )
    return reference, off_grid(found.filter(null, found.known), place) * unit * kelvin


def split(off: Floats, difference: Floats, known: Bools, noise: OffNoise) -> Split:
    """Settle the filter and the features, each of which is needed to see the other.

    `difference`, ON - OFF, has no say in the filter. It only confirms faint features.
    """
    off = bridged(off - off[known].mean(), known)
    own, least = first_filter(off, noise.power), LEAST_KNOWN * known.mean()
    for _ in range(MAX_ROUNDS):
        off, before = own.filled(off, known), own
        # What fills a gap has no noise.
        own = Filter(noise_shares(own.terms(off), noise.power * known.mean()), own.ends)
        if own.passed.mean() < (1 - SETBACK) * before.passed.mean():
            own = before  # a mask adds no structure, though a wide gap's fill may
        off = own.filled(off, known)
        passing = own.passing(off) * known
        seen = Filtered(passing, own(difference, known), own.effective, noise.power, noise.share)
        marked = features(seen, known, noise.lags)
        known = known & ~marked
        if known.mean() < least:
            return Split(0 * off, known & False, own)
        if not marked.any() and np.abs(own.passed - before.passed).mean() < SETTLED:
            break
    return Split(passing * known, known, own)


def _borne_out(found: Split, difference: Floats, off: OffNoise) -> float:
    """The share of the OFF's expected noise that ON - OFF is seen to hold, or 1 within chance.

    It is less if the OFF was smoothed or divided out beforehand, or the ON is the noisier.
    """
    lag = off.lags + 1
    pairs = found.known[lag:] & found.known[:-lag]
    noise, steps = ((own[lag:] - own[:-lag])[pairs] for own in (found.noise, difference))
    calm = np.abs(steps) < CLIP_SIGMA * robust_sigma(steps)
    if not calm.any():
        return 0.0
    by_lag = autocovariance(found.passed * off.power)
    products = -(noise * steps)[calm] / (2 * (by_lag[0] - by_lag[lag]))
    doubt = products.std() * np.sqrt(1.5 * lag / len(products))
    seen = float(products.mean())
    return max(seen, 0.0) if seen < 1 - DOUBT_SIGMA * doubt else 1.0


def _grid_size(size: int) -> int:
    """The few channels beyond a length that is quick to transform keep the plain OFF."""
    while size > SLOW_SIZE and fft.next_fast_len(size) != size:
        size -= 1
    return size
