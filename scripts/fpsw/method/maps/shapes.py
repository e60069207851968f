"""A drift's shape along the band, from a measurement that is weaker within the lines' windows."""

from functools import lru_cache

import numpy as np
from scipy import fft

from fpsw.arrays import Floats
from fpsw.method.noise.reference.wiener import noise_shares
from fpsw.method.numerics.windows import interpolated_over

PASSES = 3
ROUNDING = 1e-12


@lru_cache(4)
def cosines(channels: int) -> Floats:
    """(channel, term), orthonormal."""
    return np.asarray(fft.dct(np.eye(channels), norm="ortho"))


def smooth_shape(measured: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The likeliest shape, and modes (channel, mode) of its error.

    `measured` is `precision` times the shape, with a noise of that variance. The precision is 1 in
    the free channels. Each cosine term has a Gaussian prior, whose power the shape itself shows
    once its windows are filled in.
    """
    shape, weak = interpolated_over(measured, precision >= 1), precision < 1
    for _ in range(PASSES if weak.any() else 1):
        terms = fft.dct(measured + (1 - precision) * shape, norm="ortho")
        power = 1 / noise_shares(terms, np.ones(len(terms))).clip(ROUNDING) - 1
        power[0] = terms[0] ** 2
        kept = np.flatnonzero(power > 0)
        # As if no channel were weaker; and then what the few weaker ones add to that.
        error = cosines(len(terms))[:, kept] * np.sqrt(power[kept] / (1 + power[kept]))
        lack = error[weak] * np.sqrt(1 - precision[weak, None])
        # Not by eigenvalues, whose routine can fail where few terms are kept.
        root = np.linalg.cholesky((1 + ROUNDING) * np.eye(len(lack)) - lack @ lack.T)
        added = np.linalg.solve(root, lack).T
        error = np.column_stack([error, error @ added])
        shape = error @ (error.T @ measured)
    return shape, error
