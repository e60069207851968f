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
    grid_places,
    off_grid,
    on_grid,
)
from fpsw.method.noise.reference.wiener import WienerFilter, first_filter
from fpsw.method.numerics.statistics import rms, robust_sigma
from fpsw.method.numerics.windows import interpolated_over

MIN_CHANNELS = 64
UNEVEN = 0.05  # of a channel, in more than that share of them
MIN_KNOWN = 0.5  # of the grid
MIN_REMOVED = 0.04  # of a channel's variance: 2 % of its error
ODD_NOISE = 1.4  # times the usual, or that much less
MAX_SHARE = 0.98  # of the white variance
MAX_ROUNDS = 16
SETBACK = 0.03  # the most by which a round may lower the mean share that passes
SETTLED = 0.002  # change in the mean share that passes
SLOW_SIZE = 2048  # from here on, a transform of an awkward length costs much
SHORTFALL_SIGMA, CLIP_SIGMA = 3.0, 4.5


@dataclass(frozen=True)
class MeanOff:
    """The mean OFF that ON - OFF was made with, in a unit in which its bandpass is smooth."""

    level: Floats
    null: Floats  # with every other cycle negated
    sigma: Floats  # its noise
    kelvin: Floats  # that ON - OFF loses for each unit of `level`


@dataclass(frozen=True)
class Separation:
    """The OFF's noise, apart from its bandpass. It is on the grid, and in units of its sigma."""

    noise: Floats
    known: Bools  # False in gaps and features
    filter: WienerFilter

    @property
    def passed(self) -> Floats:
        return self.filter.effective


@dataclass(frozen=True)
class OffNoise:
    """What is expected of the OFF's noise."""

    power: Floats  # in each cosine term
    share: float  # of the variance of ON - OFF
    lags: int  # over which channels are correlated

    def removed(self, separation: Separation) -> float:
        """The share of a channel's variance that this separation removes."""
        return float(self.share * np.mean(separation.passed * self.power) * separation.known.mean())


def choose_reference(spectrum: Difference, off: MeanOff) -> tuple[Reference, Floats] | None:
    """Estimate the OFF's noise, so that it can be removed from ON - OFF.

    It also gives the same correction for the null spectrum, in K. None if there is nothing to gain.
    """
    place = grid_places(spectrum.frequency, spectrum.width)
    offsets = np.abs(np.diff(spectrum.frequency) / np.median(spectrum.width) - np.diff(place))
    if len(place) < MIN_CHANNELS or np.count_nonzero(offsets > UNEVEN) > UNEVEN * len(place):
        return None
    size, lags = _grid_size(int(place[-1]) + 1), len(spectrum.correlation)
    usual = float(np.median(off.sigma))
    usable = (off.sigma < ODD_NOISE * usual) & (usual < ODD_NOISE * off.sigma)
    usable &= np.isfinite(off.level) & (off.kelvin != 0) & (np.median(off.kelvin) * off.kelvin > 0)
    known = on_grid(1.0 * usable, place, size) > 0
    # The cosines' covariance is not that of correlated channels at the very ends.
    known[:lags] = known[size - lags :] = False
    if known.mean() < MIN_KNOWN:
        return None

    unit = rms(off.sigma[usable])
    kelvin = np.where(usable, off.kelvin, 1.0)
    # Less the continuum, as `kelvin` may hold the very noise of the values.
    rest = spectrum.values - np.median(spectrum.values)
    level, null, difference = (
        on_grid(np.where(usable, values, 0.0) / unit, place, size)
        for values in (off.level, np.nan_to_num(off.null), rest / kelvin)
    )
    power = term_power(size, spectrum.correlation)
    share = min(float(np.median((off.sigma * kelvin) ** 2 / spectrum.white)), MAX_SHARE)
    noise = OffNoise(power, share, lags)
    separation = separate(level, difference, known, noise)
    if noise.removed(separation) <= MIN_REMOVED:
        return None
    confirmed = _confirmed_share(separation, difference, noise)
    if confirmed * share <= MIN_REMOVED:
        return None
    if confirmed < 1:
        root, noise = np.sqrt(confirmed), replace(noise, share=share * confirmed)
        unit, level, null, difference = unit * root, level / root, null / root, difference / root
        separation = separate(level, difference, known, noise)
        if noise.removed(separation) <= MIN_REMOVED:
            return None

    sigma = np.minimum(
        np.abs(off.sigma * kelvin) * np.sqrt(confirmed), np.sqrt(MAX_SHARE * spectrum.white)
    )
    reference = Reference(
        correction=off_grid(separation.noise, place) * unit * kelvin,
        sigma=np.where(off_grid(1.0 * separation.known, place) > 0, sigma, 0.0),
        passed=separation.passed,
        place=place,
        correlation=spectrum.correlation,
    )
    return reference, off_grid(separation.filter(null, separation.known), place) * unit * kelvin


def separate(off: Floats, difference: Floats, known: Bools, noise: OffNoise) -> Separation:
    """Iterate the filter and the mask of features, as each is needed to find the other.

    `difference`, ON - OFF, does not affect the filter. It only confirms faint features.
    """
    off = interpolated_over(off - off[known].mean(), known)
    wiener, min_known = first_filter(off, noise.power), MIN_KNOWN * known.mean()
    for _ in range(MAX_ROUNDS):
        off, before = wiener.filled(off, known), wiener
        # What fills a gap has no noise.
        wiener = wiener.refitted(off, noise.power * known.mean())
        if wiener.passed.mean() < (1 - SETBACK) * before.passed.mean():
            wiener = before  # a mask adds no structure, though a wide gap's fill may
        off = wiener.filled(off, known)
        passing = wiener.passing(off) * known
        of_difference = wiener(difference, known)
        filtered = Filtered(passing, of_difference, wiener.effective, noise.power, noise.share)
        marked = features(filtered, known, noise.lags)
        known = known & ~marked
        if known.mean() < min_known:
            return Separation(0 * off, known & False, wiener)
        if not marked.any() and np.abs(wiener.passed - before.passed).mean() < SETTLED:
            break
    return Separation(passing * known, known, wiener)


def _confirmed_share(separation: Separation, difference: Floats, off: OffNoise) -> float:
    """The share of the OFF's expected noise that ON - OFF is seen to hold, or 1 within chance.

    It is less if the OFF was smoothed or divided out beforehand, or the ON is the noisier.
    """
    lag = off.lags + 1
    pairs = separation.known[lag:] & separation.known[:-lag]
    noise, steps = ((x[lag:] - x[:-lag])[pairs] for x in (separation.noise, difference))
    unclipped = np.abs(steps) < CLIP_SIGMA * robust_sigma(steps)
    if not unclipped.any():
        return 0.0
    by_lag = autocovariance(separation.passed * off.power)
    products = -(noise * steps)[unclipped] / (2 * (by_lag[0] - by_lag[lag]))
    error = products.std() * np.sqrt(1.5 * lag / len(products))
    seen = float(products.mean())
    return max(seen, 0.0) if seen < 1 - SHORTFALL_SIGMA * error else 1.0


def _grid_size(size: int) -> int:
    """The few channels beyond a length that is quick to transform keep the plain OFF."""
    while size > SLOW_SIZE and fft.next_fast_len(size) != size:
        size -= 1
    return size
