"""The smooth baselines that a spectrum may have, before its data are seen.

With x from -1 to 1 across the band, a smooth baseline is a stationary Gaussian process,

    b(x) = sum over n >= 2 of c_n cos(n pi (1 + x / STRETCH) / 2),    c_n ~ N(0, size * P(n)),

whose term n turns n / 3 times across the band. Or else it is a polynomial, which is wildest at the
band's ends, as baselines often are. Polynomials alone would not do: they are stiffest in mid-band,
and so make lines of a real ripple there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fpsw.arrays import Floats
from fpsw.method.model.difference import Difference

STRETCH = 1.5  # bands that the cosines span, which leaves the slopes at the band's ends free
MAX_TERMS = 256
MAX_ORDER = 16  # of a polynomial
SLOW_DRIFT = 4  # see `ln_priors`
POWERS = 2.0 ** np.arange(44)  # the sizes, as the strongest term's power over the noise: to S/N 3e6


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


def smooth_shapes(across: Floats, terms: int) -> Floats:
    """(channel, shape): the polynomials, and then the cosines, each from n = 2 up to `terms`."""
    return _smooth_shapes(across.tobytes(), terms)


@lru_cache(1)  # one spectrum's are asked for again and again
def _smooth_shapes(across_bytes: bytes, terms: int) -> Floats:
    across = np.frombuffer(across_bytes)
    polynomials = chebvander(across, min(MAX_ORDER, terms))
    cosines = chebvander(np.cos(np.pi / 2 * (1 + across / STRETCH)), terms)  # T_n(cos a) = cos(n a)
    return np.hstack([polynomials[:, 2:], cosines[:, 2:]])
