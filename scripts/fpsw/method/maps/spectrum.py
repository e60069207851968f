"""Spectra that are taken from a cube: that of one position, and the mean of a region."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.cube import Axes, Cube
from fpsw.method.maps.gridding import KERNEL, REACH, Pixels, weights
from fpsw.method.maps.shared_noise import CELLS, SharedNoise, cell_numbers
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.planes import by_plane
from fpsw.method.numerics.windows import gaussian, inside, legendre_terms, runs
from fpsw.method.prepare.aim import Pointing

FITTED = 1.05  # beams, within which pixels are fitted. Fewer would be noisier, and more biased
SIZES = 0.0, 1.5  # beams, FWHM. With uniform emission they stand in for any size, to about 1 %
# Of a pixel's variance, which is taken for its own. Pixels that share nearly all their dumps would
# otherwise be fitted with large weights of both signs.
UNSHARED = 0.02
MOST_SHARED = 0.9  # of a variance, so that no difference of two models of it comes to nothing
MOST_LAGS = 64  # over which channels are taken to be correlated. Sums over a window hold for more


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

    The pixels around it are fitted as uniform emission U plus sources P of two `SIZES`, and the
    spectrum is their sum. With the gridding G of the `dumps`, their `weight` w and responses r,

        pixels = U + G r P,   and their covariance goes as G diag(1 / w) G^T.

    It also gives the weight of one dump that would have as little noise.
    """
    pixels, beam = cube.axes.pixels, cube.axes.beam
    distance = np.hypot(*(pixels.centres - place).T)
    distance[np.isnan(cube.noise).ravel()] = np.inf
    radius = distance.min() + max(FITTED * beam, 1.01 * pixels.size)
    used = np.flatnonzero(distance <= radius)
    grid, near = _gridding_of(pixels, used, dumps.offset, weight, beam)
    seen = (Pointing(dumps.offset - place, beam * np.hypot(1, own), dumps.travel) for own in SIZES)
    response = np.column_stack([own.response[near] for own in seen])
    covariance = grid / weight[near] @ grid.T
    sigma = np.sqrt(covariance.diagonal()).clip(1e-30)
    correlation = covariance / np.outer(sigma, sigma)

    noise = cube.noise.ravel()[used] / np.nanmedian(cube.noise)
    design = np.column_stack([np.ones(len(used)), grid @ response - 1])
    weighted = np.linalg.solve(
        (correlation + UNSHARED * np.eye(len(used))) * np.outer(noise, noise), design
    )
    # Where the pixels cannot tell a source from uniform emission, there is taken to be none.
    normal = design.T @ weighted
    shares = weighted @ np.linalg.inv(normal + 1e-6 * normal[0, 0] * np.diag([0, 1, 1]))[0]
    values, error = (
        by_plane(planes, lambda part: part.reshape(len(part), -1)[:, used] * shares)
        for planes in (cube.values, cube.error)
    )
    spectrum = SkySpectrum.of(
        cube, values.sum(axis=1), np.vecdot(error @ correlation, error) ** 0.5
    )
    return spectrum, float(1 / (shares @ covariance @ shares))


def region_spectrum(cube: Cube, weight: Floats, least: float = 0.0) -> tuple[SkySpectrum, Floats]:
    """The mean with these weights (north, east); and the correlation of its channels, by lag.

    With the weights a, which sum to 1, a channel has the variance a^T (K + kept L) a. K is the
    covariance that the gridding gives to the noise of the dumps, and L that of the level which they
    all lose. A smoothed reference leaves less of L in one channel than in a sum over many.
    A channel is blank unless more than the `least` share of the weights has data.
    """
    share = np.where(np.isfinite(cube.noise), weight, 0.0)
    share, shared, cells = share / share.sum(), cube.shared, cell_numbers(share.shape)
    in_cells = np.bincount(cells.ravel(), share.ravel(), CELLS)
    level = float(in_cells @ shared.covariance @ in_cells)
    of_pixels = shared.covariance.diagonal()[cells]
    # `broad` is that of an average pixel, with its level. This is that of the dumps alone.
    broad = cube.broad - np.nanmean(of_pixels / cube.noise**2) * (shared.broadly_kept - shared.kept)
    gain = max(float(np.median(broad)), 1.0)
    variance = np.nan_to_num(cube.noise**2)
    variance -= np.minimum(of_pixels * np.median(shared.kept) / gain, MOST_SHARED * variance)
    dumps = _gridded_variance(share * np.sqrt(variance), cube.axes)
    level = max(level / gain, -MOST_SHARED * dumps)

    values, error = (cube.mean_over(share, planes, least) for planes in (cube.values, cube.error))
    by_channel = error / np.nansum(share * cube.noise)
    white = by_channel**2 * np.maximum(broad / gain, 1 - MOST_SHARED)
    in_sums = white * gain * (dumps + level * shared.broadly_kept)
    white *= dumps + level * shared.kept
    correlation = _blend(
        gain, shared, max(level, 0) / dumps, inside(cube.axes.frequency, cube.windows)
    )
    sums = np.full(len(white), noise_gain(correlation))
    for start, stop in runs(inside(cube.axes.frequency, cube.windows)).tolist():
        lags = np.arange(1, len(correlation) + 1)
        reached = noise_gain(correlation * (1 - lags / (stop - start)).clip(0))
        sums[start:stop] *= in_sums[start:stop] / white[start:stop] / reached
    alike = max(np.nansum(share * cube.noise) ** 2 - dumps - level, 0)
    modes = np.column_stack([cube.modes * np.sqrt(dumps + level), cube.slow * np.sqrt(alike)])
    modes *= (by_channel / np.sqrt(white))[:, None]
    noise = np.sqrt(white), sums, np.nan_to_num(modes), np.zeros(len(white))
    return SkySpectrum(
        cube.axes.frequency, cube.axes.step, values, *noise, cube.windows
    ), correlation


def _gridded_variance(sigma: Floats, axes: Axes) -> float:
    """Of a sum of pixels with these errors (north, east), where the sampling is even."""
    width = np.sqrt(2) * KERNEL * axes.beam / axes.pixels.size
    reach = np.ceil(2 * width)
    along = gaussian(np.arange(-reach, reach + 1), width)
    across = ndimage.convolve1d(sigma, along, axis=0, mode="constant")
    return float(np.vdot(sigma, ndimage.convolve1d(across, along, axis=1, mode="constant")))


def _blend(gain: float, shared: SharedNoise, level: float, protected: Bools) -> Floats:
    """The correlation of the dumps' noise and the level's, each taken as a running mean's.

    `gain` is the length of that of the dumps, and `level` the variance of the level over theirs.
    """
    some = protected if protected.any() else ~protected
    kept, broadly = (float(np.median(own[some])) for own in (shared.kept, shared.broadly_kept))
    lengths = np.clip([gain, gain * broadly / max(kept, 1e-6)], 1, MOST_LAGS)
    lags = np.arange(1, np.ceil(lengths.max() - 0.01))
    whole, part = np.floor(lengths)[:, None], lengths[:, None] % 1
    each = (1 - part) * (1 - lags / whole).clip(0) + part * (1 - lags / (whole + 1)).clip(0)
    return np.asarray(np.average(each, axis=0, weights=[1, level * kept]))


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
