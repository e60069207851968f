"""The weights that turn scattered dumps into pixels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian

KERNEL = 0.5  # its FWHM, in beams
REACH = 1.5  # of that FWHM
MOST_ASIDE = 2.5  # of the kernel's sigma: how far from a pixel its dumps' centre may lie
LEAST_SPREAD = 0.2  # the same, for the dumps to tell a slope
SUBPIXELS = 16  # along each side of a pixel that a circle cuts


@dataclass(frozen=True)
class Pixels:
    """North rises along the first axis, and east falls along the second, as on the sky."""

    east: Floats  # arcsec
    north: Floats

    @classmethod
    def around(cls, offset: Floats, size: float) -> "Pixels":
        """One is centred on the source."""
        low, high = np.rint(offset.min(axis=0) / size), np.rint(offset.max(axis=0) / size)
        return cls(size * np.arange(high[0], low[0] - 1, -1), size * np.arange(low[1], high[1] + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.north), len(self.east)

    @property
    def size(self) -> float:
        return float(self.north[1] - self.north[0])

    @property
    def centres(self) -> Floats:
        """(pixel, 2), row by row."""
        return np.stack(np.meshgrid(self.east, self.north), axis=-1).reshape(-1, 2)

    @property
    def corners(self) -> Floats:
        return Pixels(self.east[[0, -1]], self.north[[0, -1]]).centres

    def within(self, place: tuple[float, float], radius: float) -> Floats:
        """(north, east): the share of each that lies within `radius` arcsec of a row and column."""
        rows, columns = np.indices(self.shape) - np.reshape(place, (2, 1, 1))
        beyond = np.hypot(rows, columns) - (radius := radius / self.size)
        shares, cut = 1.0 * (beyond < 0), np.abs(beyond) < 1
        across, along = (np.indices((SUBPIXELS,) * 2).reshape(2, -1) + 0.5) / SUBPIXELS - 0.5
        distance = np.hypot(rows[cut][:, None] + across, columns[cut][:, None] + along)
        shares[cut] = (0.5 + (radius - distance) * SUBPIXELS).clip(0, 1).mean(axis=1)
        return np.asarray(shares)

    def widest_hole(self, offset: Floats, reach: float) -> float:
        """The furthest that a pixel within `reach` of the middle is from any dump."""
        inner = self.centres[np.hypot(*(self.centres - self.centres.mean(axis=0)).T) < reach]
        return float(KDTree(offset).query(inner)[0].max(initial=0))

    def near(self, chosen: Bools, offset: Floats, reach: float) -> Bools:
        """The dumps within `reach` of a chosen pixel."""
        known, near = np.isfinite(offset).all(axis=1), np.zeros(len(offset), bool)
        if np.any(chosen):
            near[known] = KDTree(self.centres[chosen.ravel()]).query(offset[known])[0] < reach
        return near


def gridded_beam(beam: float) -> float:
    return float(np.hypot(beam, KERNEL * beam))


def kernel(pixels: Pixels, offset: Floats, fwhm: float) -> sparse.csr_array:
    """(pixel, dump): a Gaussian of their distance."""
    known = np.flatnonzero(np.isfinite(offset).all(axis=1))
    pairs = KDTree(pixels.centres).sparse_distance_matrix(
        KDTree(offset[known]), REACH * fwhm, output_type="ndarray"
    )
    shape = len(pixels.centres), len(offset)
    return sparse.csr_array((gaussian(pairs["v"], fwhm), (pairs["i"], known[pairs["j"]])), shape)


def weights(pixels: Pixels, offset: Floats, weight: Floats, beam: float) -> sparse.csr_array:
    """(pixel, dump). A row sums to 1, or to 0 for a pixel that the map does not cover.

    A plain weighted mean leans toward where the dumps are dense, which moves a source and changes
    its flux. So crowded dumps count for less, and each pixel is the value of a fitted plane.
    """
    near = kernel(pixels, offset, KERNEL * beam)
    crowding = (near @ weight) @ near / np.maximum(near.sum(axis=0), 1e-12)
    pairs = near.tocoo()
    pixel, dump = pairs.coords

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(pixel, values, near.shape[0]), float)

    share = pairs.data * weight[dump] / crowding[dump]
    share /= summed(share)[pixel]
    aside = (offset[dump] - pixels.centres[pixel]).T / (KERNEL * beam / FWHM_PER_SIGMA)
    centre = np.array([summed(share * own) for own in aside])
    aside -= centre[:, pixel]
    spread = np.array([[summed(share * one * other) for one in aside] for other in aside]).T
    slope = np.linalg.solve(spread + LEAST_SPREAD**2 * np.eye(2), centre.T[..., None])[..., 0]
    share *= 1 - np.einsum("pk,kp->p", slope[pixel], aside)
    share *= (np.hypot(*centre) < MOST_ASIDE)[pixel]
    return sparse.csr_array((share, (pixel, dump)), near.shape)
