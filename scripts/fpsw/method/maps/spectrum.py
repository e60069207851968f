"""Spectra that are taken from a cube: that of one position, and the mean of a region."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.cube import Cube
from fpsw.method.maps.gridding import KERNEL, REACH, Pixels, weights
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.planes import by_plane
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, inside, legendre_terms
from fpsw.method.prepare.aim import Pointing

# Beams. With the gridding's own reach, the pixels within it hold the dumps within a beam.
FITTED = 0.5
# Of a pixel's variance, which is taken for its own. Pixels that share nearly all their dumps would
# otherwise be fitted with large weights of both signs.
UNSHARED = 0.02


@dataclass(frozen=True)
class SkySpectrum:
    """In K, with NaN where there are no data. Its noise is described as a `Cube`'s is."""

    frequency: Floats
    step: float
    values: Floats
    error: Floats
    broad: Floats
    modes: Floats
    common: Floats
    windows: list[Window]

    @classmethod
    def of(cls, cube: Cube, values: Floats, error: Floats) -> "SkySpectrum":
        noise = error, cube.broad, cube.modes, cube.common
        return cls(cube.axes.frequency, cube.axes.step, values, *noise, cube.windows)

    def difference(self, correlation: Floats, order: int | None = None) -> Difference:
        """On the channels that have data. `correlation` is that of the dumps' white noise.

        The cube has lost a polynomial. With its `order` that is left free again, for other windows.
        """
        seen = np.isfinite(self.values + self.error)
        frequency, error = self.frequency[seen], self.error[seen].astype(float)
        protected, gain = inside(frequency, self.windows), noise_gain(correlation)
        # Beside the lines it is right for a channel, and within them for a sum.
        beside = np.maximum((self.broad - self.common)[seen] / gain, 1)
        white = error**2 * np.where(protected, self.broad[seen] / gain, beside)
        modes = self.modes[seen] * error[:, None]
        if order is not None:
            modes = _less(modes, _fit_error(frequency, white * gain, protected, order))
        return Difference(
            *(frequency, np.full(len(frequency), self.step), self.values[seen].astype(float)),
            *(white, modes[:, modes.any(axis=0)], correlation),
            order=order,
        )


def beam_spectrum(
    cube: Cube, dumps: Pointing, weight: Floats, place: Floats
) -> tuple[SkySpectrum, float]:
    """What the telescope's own beam would have seen at `place`, in arcsec along the cube's axes.

    The pixels around it are fitted as uniform emission U plus a point source P, and the spectrum
    is U + P. With the gridding G of the `dumps`, their `weight` w and their response r to P,

        pixels = U + P G r,   and their covariance goes as G diag(1 / w) G^T.

    It also gives the weight of one dump that would have as little noise.
    """
    pixels, beam = cube.axes.pixels, cube.axes.beam
    distance = np.hypot(*(pixels.centres - place).T)
    distance[np.isnan(cube.noise).ravel()] = np.inf
    radius = distance.min() + max(FITTED * beam, 1.01 * pixels.size)
    used = np.flatnonzero(distance <= radius)
    grid, near = _gridding_of(pixels, used, dumps.offset, weight, beam)
    response = Pointing(dumps.offset - place, dumps.beam, dumps.travel).response[near]
    covariance = grid / weight[near] @ grid.T
    sigma = np.sqrt(covariance.diagonal()).clip(1e-30)
    correlation = covariance / np.outer(sigma, sigma)

    noise = cube.noise.ravel()[used] / np.nanmedian(cube.noise)
    design = np.column_stack([np.ones(len(used)), grid @ response - 1])
    weighted = np.linalg.solve(
        (correlation + UNSHARED * np.eye(len(used))) * np.outer(noise, noise), design
    )
    # Where the pixels cannot tell a point from uniform emission, there is taken to be none.
    normal = design.T @ weighted
    shares = weighted @ np.linalg.inv(normal + np.diag([0, 1e-6 * normal[0, 0]]))[0]
    values, error = (
        by_plane(planes, lambda part: part.reshape(len(part), -1)[:, used] * shares)
        for planes in (cube.values, cube.error)
    )
    spectrum = SkySpectrum.of(
        cube, values.sum(axis=1), np.vecdot(error @ correlation, error) ** 0.5
    )
    return spectrum, float(1 / (shares @ covariance @ shares))


def region_spectrum(cube: Cube, region: Bools) -> SkySpectrum:
    """The mean over these pixels (north, east). Its errors take the sampling to be even."""
    weight = np.nan_to_num(cube.noise**-2) * region
    sigma = np.nan_to_num(cube.noise) * weight / weight.sum()
    kernel = KERNEL * cube.axes.beam / cube.axes.pixels.size / FWHM_PER_SIGMA
    smoothed = ndimage.gaussian_filter(sigma, np.sqrt(2) * kernel, mode="constant")
    own = max(4 * np.pi * kernel**2, 1) * np.vdot(sigma, smoothed)
    by_channel = cube.mean_spectrum(region, cube.error) / sigma.sum()
    error = by_channel * np.sqrt(own + sigma.sum() ** 2 * cube.common / cube.broad)
    return SkySpectrum.of(cube, cube.mean_spectrum(region), error)


def _gridding_of(
    pixels: Pixels, used: np.ndarray, offset: Floats, weight: Floats, beam: float
) -> tuple[Floats, Bools]:
    """The weights (pixel, dump) of the `used` pixels, and the dumps that they are of."""
    centres = pixels.centres[used]
    margin = 2 * REACH * KERNEL * beam + pixels.size  # a dump's weight depends on its neighbours
    corners = np.array([centres.min(axis=0) - margin, centres.max(axis=0) + margin])
    near = ((offset >= corners[0]) & (offset <= corners[1])).all(axis=1) & (weight > 0)
    around = Pixels.around(corners, pixels.size)
    rows = np.linalg.norm(around.centres - centres[:, None], axis=2).argmin(axis=1)
    return weights(around, offset[near], weight[near], beam)[rows].toarray(), near


def _fit_error(frequency: Floats, variance: Floats, protected: Bools, order: int) -> Floats:
    """Modes of what a polynomial that is fitted outside the windows adds within them."""
    terms = legendre_terms(frequency, order)
    fit = np.linalg.pinv(terms * (~protected / np.sqrt(variance))[:, None])
    return terms @ np.linalg.qr(fit.T).R.T * protected[:, None]


def _less(modes: Floats, others: Floats) -> Floats:
    """Modes of the covariance of `modes` less that of `others`, as far as that is positive."""
    joined = np.column_stack([modes, others])
    basis, parts = np.linalg.qr(joined)
    signs = np.repeat([1, -1], [modes.shape[1], others.shape[1]])
    power, axes = np.linalg.eigh(parts * signs @ parts.T)
    kept = power > 1e-6 * np.abs(power).max()
    return basis @ axes[:, kept] * np.sqrt(power[kept]) * np.any(joined, axis=1, keepdims=True)
