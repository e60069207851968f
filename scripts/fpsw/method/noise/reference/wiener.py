"""Tell the OFF's noise from its bandpass, one scale at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.lowrank import thin_qr
from fpsw.method.numerics.windows import bridged

FEWEST_TERMS = 4  # that share one estimate of their power
# In 2 ln(likelihood), for a run of terms to have structure; more for each e-fold of such runs.
PRICE, PRICE_OF_CHOICE = 2.0, 3.0
PRICE_OF_NOISE = 0.5  # of a run that has none
LEAST_POWER = 0.02  # smoothed channels have next to no noise in their finest terms
LEVEL = 1e12  # the mean is structure, whatever the unit of the power makes of it
END_ORDERS = (2, 6, 12, 24)
FILL_STEPS, FILL_TOLERANCE = 60, 0.02


def noise_shares(terms: Floats, power: Floats) -> Floats:
    """N / P for each cosine term, where noise alone has the power N.

    P is taken as constant over runs of terms. The runs are halved wherever that explains the
    terms better by more than its price, so they follow a standing wave and a slow fall alike.
    """
    size = FEWEST_TERMS * 2 ** int(np.ceil(np.log2(len(terms) / FEWEST_TERMS)))
    ratio = terms**2 / np.maximum(power, LEAST_POWER * power.max())
    ratio[0] = LEVEL
    total, count = (
        np.pad(own, (0, size - len(own))).reshape(-1, FEWEST_TERMS).sum(axis=1)
        for own in (ratio, np.ones(len(terms)))
    )
    shares, halves = np.ones(size), np.full(len(total), np.inf)
    while True:
        level = np.maximum(total / np.maximum(count, 1), 1)
        price = PRICE + PRICE_OF_CHOICE * np.log(np.arange(len(total)).clip(1))
        structure = count * np.log(level) + total / level + price
        noise = total + PRICE_OF_NOISE
        # Two fewer than the count, as James and Stein have it: the same terms gave their power.
        share = np.where(structure < noise, (count - 2).clip(0) / np.maximum(total, 1), 1.0)
        whole, runs = np.minimum(structure, noise), size // len(total)
        shares = np.where(np.repeat(whole <= halves, runs), np.repeat(share, runs), shares)
        if len(total) == 1:
            return shares[: len(terms)]
        total, count, halves = (
            own.reshape(-1, 2).sum(axis=1) for own in (total, count, np.minimum(whole, halves))
        )


def end_shapes(size: int, order: int) -> Floats:
    """(shape, term): the cosine terms of polynomials."""
    across = (np.arange(size) + 0.5) * 2 / size - 1
    return np.asarray(fft.dct(legvander(across, order)[:, 1:].T, norm="ortho"))


def first_filter(spectrum: Floats, power: Floats) -> "Filter":
    """With the order of polynomial that leaves the most noise to pass."""
    shapes, trials = end_shapes(len(power), END_ORDERS[-1]), []
    for order in END_ORDERS:
        trial = Filter(np.ones(len(power)), shapes[:order])
        for _ in range(2):
            trial = Filter(noise_shares(trial.terms(spectrum), power), trial.ends)
        trials.append(trial)
    # Terms count by the octave, as lines of every width do.
    octaves = 1 / (np.arange(len(power)) + END_ORDERS[-1])
    return max(trials, key=lambda trial: trial.effective @ octaves)


@dataclass(frozen=True)
class Filter:
    """Passes a share of each cosine term of a spectrum.

    A gap, or a slope at the band's end, would spread into every term. So the gaps are filled, and
    a polynomial is taken off, such that the least is left to pass.
    """

    passed: Floats
    ends: Floats  # see `end_shapes`

    @cached_property
    def _fit(self) -> Floats:
        root = np.sqrt(self.passed)
        q, triangle = thin_qr((self.ends * root).T)
        return np.linalg.pinv(triangle, 1e-12) @ q.T * root

    @property
    def effective(self) -> Floats:
        """What passes of noise, of which the polynomial takes some."""
        return self.passed * (1 - np.einsum("sk,sk->k", self._fit, self.ends)).clip(0, 1)

    def terms(self, spectrum: Floats) -> Floats:
        """Less the polynomial."""
        terms = fft.dct(spectrum, norm="ortho")
        return np.asarray(terms - self._fit @ terms @ self.ends)

    def passing(self, spectrum: Floats) -> Floats:
        return np.asarray(fft.idct(self.terms(spectrum) * self.passed, norm="ortho"))

    def filled(self, spectrum: Floats, known: Bools) -> Floats:
        """What the gaps hold is taken for a first guess."""
        if not len(gaps := np.flatnonzero(~known)):
            return spectrum

        def spread(values: Floats) -> Floats:
            alone = np.zeros(len(known))
            alone[gaps] = values
            return alone

        shape = len(gaps), len(gaps)
        system = LinearOperator(shape, lambda own: self.passing(spread(own))[gaps], dtype=float)
        left, enough = self.passing(spectrum)[gaps], FILL_TOLERANCE * self.passed.mean()
        return spectrum - spread(cg(system, left, rtol=0, atol=enough, maxiter=FILL_STEPS)[0])

    def __call__(self, spectrum: Floats, known: Bools) -> Floats:
        """What passes of the known channels."""
        return self.passing(self.filled(bridged(spectrum, known), known)) * known
