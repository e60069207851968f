"""A Wiener filter that tells the OFF's noise from its bandpass, one scale at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.lowrank import thin_qr
from fpsw.method.numerics.windows import interpolated_over

MIN_TERMS = 4  # that share one estimate of their power
# In 2 ln(likelihood), for a run of terms to have structure; more for each e-fold of such runs.
PENALTY, PENALTY_PER_EFOLD = 2.0, 3.0
NOISE_PENALTY = 0.5  # of a run that has none
MIN_POWER = 0.02  # smoothed channels have next to no noise in their finest terms
MEAN_POWER = 1e12  # the mean is structure, whatever the unit of the power makes of it
POLYNOMIAL_ORDERS = (2, 6, 12, 24)
LEAST_SINGULAR = 1e-6  # of the largest singular value
FILL_STEPS, FILL_TOLERANCE = 60, 0.02

ByParity = tuple[Floats, Floats]  # for the even terms, and for the odd


def noise_shares(terms: Floats, power: Floats) -> Floats:
    """N / P for each cosine term, where noise alone has the power N.

    P is taken as constant over runs of terms. The runs are halved wherever that explains the
    terms better by more than its penalty, so they follow a standing wave and a slow fall alike.
    """
    size = MIN_TERMS * 2 ** int(np.ceil(np.log2(len(terms) / MIN_TERMS)))
    ratio = terms**2 / np.maximum(power, MIN_POWER * power.max())
    ratio[0] = MEAN_POWER
    total, count = (
        np.pad(values, (0, size - len(values))).reshape(-1, MIN_TERMS).sum(axis=1)
        for values in (ratio, np.ones(len(terms)))
    )
    shares, halved = np.ones(size), np.full(len(total), np.inf)
    while True:
        level = np.maximum(total / np.maximum(count, 1), 1)
        penalty = PENALTY + PENALTY_PER_EFOLD * np.log(np.arange(len(total)).clip(1))
        structure = count * np.log(level) + total / level + penalty
        noise = total + NOISE_PENALTY
        # Two fewer than the count, as James and Stein have it: the same terms gave their power.
        share = np.where(structure < noise, (count - 2).clip(0) / np.maximum(total, 1), 1.0)
        unsplit, runs = np.minimum(structure, noise), size // len(total)
        shares = np.where(np.repeat(unsplit <= halved, runs), np.repeat(share, runs), shares)
        if len(total) == 1:
            return shares[: len(terms)]
        best = np.minimum(unsplit, halved)
        total, count, halved = (x.reshape(-1, 2).sum(axis=1) for x in (total, count, best))


def polynomial_terms(size: int, order: int) -> ByParity:
    """(polynomial, term): the cosine transforms of Legendre polynomials from order 1 up.

    Even polynomials have only even terms, and odd ones only odd terms. Fitted apart, they take a
    quarter of the work.
    """
    across = (np.arange(size) + 0.5) * 2 / size - 1
    terms = fft.dct(legvander(across, order).T, norm="ortho", overwrite_x=True)
    return terms[2::2, ::2].copy(), terms[1::2, 1::2].copy()


def first_filter(spectrum: Floats, power: Floats) -> "WienerFilter":
    """The filter whose order of polynomial leaves the most noise to pass."""
    (even, odd), trials = polynomial_terms(len(power), POLYNOMIAL_ORDERS[-1]), []
    for order in POLYNOMIAL_ORDERS:
        trial = WienerFilter(np.ones(len(power)), (even[: order // 2], odd[: order // 2]))
        for _ in range(2):
            trial = trial.refitted(spectrum, power)
        trials.append(trial)
    # Terms count by the octave, as lines of every width do.
    octaves = 1 / (np.arange(len(power)) + POLYNOMIAL_ORDERS[-1])
    return max(trials, key=lambda trial: trial.effective @ octaves)


@dataclass(frozen=True)
class WienerFilter:
    """Passes a share of each cosine term of a spectrum.

    A gap, or a slope at the band's end, would spread into every term. So the gaps are filled, and
    a polynomial is taken off, such that the least is left to pass.
    """

    passed: Floats
    polynomials: ByParity  # see `polynomial_terms`

    @cached_property
    def _factors(self) -> list[tuple[Floats, Floats, Floats]]:
        """By parity, Q, U and V / s, where Q U s V^T are the polynomials weighted by what passes.

        Without their low terms they are nearly collinear. What rounding alone tells apart is left
        out, or results would differ from one processor to the next.
        """
        root = np.sqrt(self.passed)
        qrs = [thin_qr((own * root[odd::2]).T) for odd, own in enumerate(self.polynomials)]
        svds = [np.linalg.svd(triangle) for _, triangle in qrs]
        least = LEAST_SINGULAR * max(svd.S[0] for svd in svds)
        return [
            (q, u[:, s > least], v[s > least].T / s[s > least])
            for (q, _), (u, s, v) in zip(qrs, svds, strict=True)
        ]

    @cached_property
    def _fits(self) -> list[Floats]:
        """By parity, the matrix that takes the terms to the amplitudes of the polynomials."""
        root = np.sqrt(self.passed)
        return [v @ u.T @ q.T * root[odd::2] for odd, (q, u, v) in enumerate(self._factors)]

    @cached_property
    def effective(self) -> Floats:
        """The share of the noise in each term that passes, after the polynomial has taken some."""
        taken = np.empty(len(self.passed))
        for odd, (fit, polynomials) in enumerate(zip(self._fits, self.polynomials, strict=True)):
            taken[odd::2] = np.einsum("sk,sk->k", fit, polynomials)
        return self.passed * (1 - taken).clip(0, 1)

    def kept_terms(self) -> Floats:
        """(shape, term), orthonormal: the part of the passing noise that the polynomial takes."""
        even, odd = (u.T @ q.T for q, u, _ in self._factors)
        kept = np.zeros((len(even) + len(odd), len(self.passed)))
        kept[: len(even), ::2], kept[len(even) :, 1::2] = even, odd
        return kept

    def terms(self, spectrum: Floats) -> Floats:
        """The cosine transform, less the polynomial."""
        terms = np.asarray(fft.dct(spectrum, norm="ortho"))
        for odd, (fit, polynomials) in enumerate(zip(self._fits, self.polynomials, strict=True)):
            terms[odd::2] -= fit @ terms[odd::2] @ polynomials
        return terms

    def refitted(self, spectrum: Floats, power: Floats) -> "WienerFilter":
        return WienerFilter(noise_shares(self.terms(spectrum), power), self.polynomials)

    def passing(self, spectrum: Floats) -> Floats:
        return np.asarray(fft.idct(self.terms(spectrum) * self.passed, norm="ortho"))

    def filled(self, spectrum: Floats, known: Bools) -> Floats:
        """With the gaps filled such that the least passes, starting from what they hold."""
        if not len(gaps := np.flatnonzero(~known)):
            return spectrum

        def in_gaps(values: Floats) -> Floats:
            spectrum_of_gaps = np.zeros(len(known))
            spectrum_of_gaps[gaps] = values
            return spectrum_of_gaps

        shape = len(gaps), len(gaps)
        system = LinearOperator(shape, lambda x: self.passing(in_gaps(x))[gaps], dtype=float)
        passing, tolerance = self.passing(spectrum)[gaps], FILL_TOLERANCE * self.passed.mean()
        fill = cg(system, passing, rtol=0, atol=tolerance, maxiter=FILL_STEPS)[0]
        return spectrum - in_gaps(fill)

    def __call__(self, spectrum: Floats, known: Bools) -> Floats:
        """What passes of the known channels."""
        return self.passing(self.filled(interpolated_over(spectrum, known), known)) * known
