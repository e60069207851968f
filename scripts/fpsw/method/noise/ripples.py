"""Orthonormal cosine terms for a smooth ripple in the gain."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from fpsw.arrays import Floats
from fpsw.method.numerics.blocks import GRAM_CHANNELS, blocks
from fpsw.method.numerics.lowrank import orthonormalising, thin_qr


class Ripples:
    """The lowest cosines times `gain`, which whitens them, made orthonormal in turn.

    Plain cosines would give a noisy channel more drift than its neighbours have. The basis is kept
    as its factors, diag(gain) @ cosines^T @ mixing, as forming it costs more than all its uses.
    """

    def __init__(self, gain: Floats, terms: int) -> None:
        self._gain, self._rows = gain, _cosines(len(gain), terms)
        mixing = orthonormalising(_gram(gain, terms))
        if mixing is None:
            self._gain, self._rows = np.ones(len(gain)), thin_qr((self._rows * gain).T)[0].T
        self._mixing = np.eye(terms) if mixing is None else mixing

    def amplitudes(self, spectra: Floats, sigma: Floats) -> Floats:
        """(spectrum, term), of `spectra` (spectrum, channel) once they are whitened by `sigma`."""
        weight, parts = self._gain / sigma, blocks(spectra.shape, GRAM_CHANNELS)
        products = sum((spectra[:, own] * weight[own]) @ self._rows[:, own].T for own in parts)
        return np.asarray(products @ self._mixing)

    def shapes(self, amplitudes: Floats) -> Floats:
        """(channel, shape), from the `amplitudes` (term, shape) of the first terms."""
        terms = len(amplitudes)
        mixed = self._mixing[:terms, :terms] @ amplitudes
        return (mixed.T @ self._rows[:terms] * self._gain).T


def _gram(gain: Floats, terms: int) -> Floats:
    """Of the cosines times `gain`, from 2 cos(j) cos(k) = cos(j - k) + cos(j + k)."""
    sums = fft.dct(gain**2) / 2
    sums = np.concatenate([sums, [0], -sums[:0:-1]])
    j, k = np.ogrid[:terms, :terms]
    return (sums[np.abs(j - k)] + sums[j + k]) / 2


@lru_cache(1)
def _cosines(channels: int, terms: int) -> Floats:
    """(term, channel), by the recurrence of cos(k angle)."""
    return chebvander(np.cos(np.pi * (np.arange(channels) + 0.5) / channels), terms - 1).T
