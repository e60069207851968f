"""The steady baselines that a spectrum may have, before its data are seen.

With x from -1 to 1 across the band, a smooth baseline is a stationary Gaussian process,

    b(x) = sum over n >= 2 of c_n cos(n pi (1 + x / STRETCH) / 2),    c_n ~ N(0, size * P(n)),

whose term n turns n / 3 times across the band. Or else it is a polynomial, which is wildest at the
band's ends, as baselines often are. Polynomials alone would not do: they are stiffest in mid-band,
and so make lines of a real ripple there. Standing waves and copies of the OFF may be added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import legvander

from fpsw.arrays import Floats
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Band, Shapes
from fpsw.method.noise.correlation import high_pass

STRETCH = 1.5  # bands that the cosines span, which leaves the slopes at the band's ends free
MAX_TERMS = 256
MAX_ORDER = 16  # of a polynomial
SLOW_DRIFT = 4  # see `ln_priors`
POWERS = 2.0 ** np.arange(44)  # the sizes, as the strongest term's power over the noise: to S/N 3e6

P_PART = 0.3  # the odds of one more part
PART_SIZES = 8  # e-folds of power over which a part's size is spread
SLOWEST_WAVE, FASTEST_WAVE = 1.5, 512  # turns across the band; a slower one is merely smooth
CHANNELS_PER_TURN = 4
ENVELOPE_ORDER = 4  # of the polynomial by which a wave's amplitude and phase vary across the band
MIN_ENVELOPE = 0.15  # each order over the one before; it covers the error of a grid of periods
P_ENVELOPE = 0.1  # the odds that an order is larger than that


@dataclass(frozen=True)
class Roughness:
    """P(n) = n^-slope exp(-fall (n / terms)^2), up to `terms`."""

    terms: int
    slope: int = 0
    fall: int = 0
    polynomial: bool = False  # then n is the order of a Chebyshev polynomial

    def variances(self, max_terms: int) -> tuple[slice, Floats]:
        """Which columns of `smooth_shapes(..., max_terms)` it has, and their variances."""
        n = np.arange(2.0, min(self.terms, max_terms) + 1)
        first = 0 if self.polynomial else min(MAX_ORDER, max_terms) - 1
        variances = n**-self.slope * np.exp(-self.fall * (n / self.terms) ** 2)
        return slice(first, first + len(n)), variances


ROUGHNESSES = sorted(
    [
        # Squared-exponential kernels, cut where a hundredth of the amplitude is left.
        *(Roughness(terms, fall=9) for terms in (4, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128)),
        # Power laws, which is what real receivers mostly have.
        *(Roughness(terms) for terms in (32, 64, 128, MAX_TERMS)),
        *(Roughness(terms, slope) for terms in (16, 64, MAX_TERMS) for slope in (2, 4)),
        Roughness(MAX_TERMS, 6),
        *(Roughness(order, polynomial=True) for order in (3, 6, MAX_ORDER)),
    ],
    key=lambda roughness: roughness.terms,
)


def ln_priors(spectra: Sequence[Difference]) -> tuple[float, float]:
    """ln P of no smooth baseline, and of each roughness and size, which share the rest equally.

    The odds of a baseline are even after many cycles. They rise to 5 with one cycle, in which slow
    drift cannot be told from a steady baseline, and where each spectrum has shown one of its own.
    """
    odds = 1 + SLOW_DRIFT * np.mean([1 if s.curved else 1 / s.cycles for s in spectra])
    return -np.log1p(odds), np.log(odds / (1 + odds) / (len(ROUGHNESSES) * len(POWERS)))


@dataclass(frozen=True)
class BaselinePart:
    """A term that may be added to the smooth baseline."""

    name: str  # "wave", "like_off" or "smooth"
    shapes: Shapes  # their amplitudes are N(0, 1)
    ln_prior: float = 0.0
    period: float | None = None  # GHz

    @property
    def count(self) -> int:
        """Of its shapes. A wave has a cosine and a sine for each order of its envelope."""
        return 2 * (ENVELOPE_ORDER + 1) if self.period else 1

    def fitted(self, score: Floats, information: Floats) -> tuple[Floats, Floats]:
        """From statistics (h, shape): its approximate ln odds on each h, and the best variances."""
        per_order = min(self.count, 2)
        chi2 = (score**2 / information).reshape(len(score), -1, per_order).mean(axis=2)
        power = np.maximum(chi2 - 1, 1)  # of each order over its noise
        ln_gains = per_order * (chi2 * power / (1 + power) - np.log1p(power)) / 2
        ln_gains[:, 1:] = (ln_gains[:, 1:] + np.log(P_ENVELOPE)).clip(0)
        variances = power / information.reshape(len(score), -1, per_order).mean(axis=2)
        for order in range(1, variances.shape[1]):
            floor = MIN_ENVELOPE**2 * variances[:, order - 1]
            variances[:, order] = np.maximum(variances[:, order] * (ln_gains[:, order] > 0), floor)
        return self.ln_prior + ln_gains.sum(axis=1), np.repeat(variances, per_order, axis=1)

    def scaled(self, variances: Floats) -> "BaselinePart":
        sizes = np.sqrt(variances)
        large = np.count_nonzero(sizes[2::2] > 1.01 * MIN_ENVELOPE * sizes[:-2:2])
        ln_prior = self.ln_prior + large * np.log(P_ENVELOPE)
        return replace(self, shapes=lambda s: self.shapes(s) * sizes, ln_prior=ln_prior)


def smooth_shapes(across: Floats, terms: int) -> Floats:
    """(channel, shape): the polynomials, and then the cosines, each from n = 2 up to `terms`."""
    return _smooth_shapes(across.tobytes(), terms)


@lru_cache(1)  # one spectrum's are asked for again and again
def _smooth_shapes(across_bytes: bytes, terms: int) -> Floats:
    across = np.frombuffer(across_bytes)
    polynomials = chebvander(across, min(MAX_ORDER, terms))
    cosines = chebvander(np.cos(np.pi / 2 * (1 + across / STRETCH)), terms)  # T_n(cos a) = cos(n a)
    return np.hstack([polynomials[:, 2:], cosines[:, 2:]])


def fastest_wave(band: Band) -> float:
    return min(FASTEST_WAVE, band.channels / CHANNELS_PER_TURN)


def wave(band: Band, turns: float) -> BaselinePart:
    """A standing wave. Its period is log-uniform, and is resolved to about half a turn."""

    def shapes(spectrum: Difference) -> Floats:
        across = band.across(spectrum.frequency)
        turning = np.exp(1j * np.pi * turns * across)[:, None]
        return np.ascontiguousarray(legvander(across, ENVELOPE_ORDER) * turning).view(float)

    e_folds = max(np.log(fastest_wave(band) / SLOWEST_WAVE), 1)
    ln_prior = np.log(P_PART / PART_SIZES / (2 * turns * e_folds))
    return BaselinePart("wave", shapes, float(ln_prior), band.span / turns)


def like_off(spectrum: Difference) -> list[BaselinePart]:
    """Parts that copy the OFF: its spectrum, its slope, and its fine structure.

    A step in gain, airmass or tuning leaves the first two. Interference that is not quite the same
    in both positions leaves the third.
    """
    if not spectrum.templates.size:
        return []
    copies = [*spectrum.templates.T, *high_pass(spectrum.templates.T[:1])]
    ln_prior = np.log(P_PART / PART_SIZES / len(copies))

    def part(copy: Floats) -> BaselinePart:
        return BaselinePart("like_off", lambda _: copy[:, None], ln_prior)

    return list(map(part, copies))
