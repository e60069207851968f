"""A cube of one band with its noise, and the maps that are made of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.shared_noise import CELLS, SharedNoise
from fpsw.method.numerics.planes import Planes, blocks, by_plane
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.numerics.windows import to_km_s

SAMPLED_CHANNELS = 64


@dataclass(frozen=True)
class Axes:
    frequency: Floats  # GHz, rising, on an even grid that may have gaps
    step: float
    pixels: Pixels
    beam: float  # FWHM in arcsec, of the telescope


@dataclass(frozen=True)
class Cube:
    """Over the channels of one pixel, a sum with the weights u has the variance

    sum (u error)^2 broad + |sum u error modes|^2.
    """

    axes: Axes
    values: Planes  # (channel, north, east), K; NaN where too little was seen
    error: Planes
    broad: Floats  # (channel)
    modes: Floats  # (channel, mode), of what the fits add within the windows
    common: Floats  # (channel): the variance that all pixels may share, over that of one
    windows: list[Window]  # that the fits left alone
    of_level: SharedNoise | None = None  # a store that was written without it has only `common`
    of_drift: Floats | None = None  # see `slow`

    @cached_property
    def noise(self) -> Floats:
        """(north, east): the error of a usual channel."""
        some = self.error[:: max(1, len(self.error) // SAMPLED_CHANNELS)]
        return sorted_median(np.moveaxis(some, 0, -1))[0]

    @property
    def shared(self) -> SharedNoise:
        """Where nothing better is known, all pixels share as much as they may."""
        if self.of_level:
            return self.of_level
        usual = np.full((CELLS, CELLS), 1 / np.nanmean(self.noise**-2))
        return SharedNoise(usual, self.common, self.common)

    @property
    def slow(self) -> Floats:
        """(channel, mode): that part of `modes` which comes from the shapes of drift and ripple.
        Those change slowly or not at all, so that any pixels may share it."""
        return self.modes[:, :0] if self.of_drift is None else self.of_drift

    def summed(self, channels: Bools, mask: Planes | None = None) -> tuple[Floats, Floats]:
        """An image in K km/s and its error: of these channels, or of their voxels in the `mask`."""
        total, variance, count = np.zeros((3, *self.axes.pixels.shape))
        shared = np.zeros((self.modes.shape[1], *total.shape), np.float32)
        for part in blocks(self.values, channels):
            weights = channel_km_s(self.axes, part) * (True if mask is None else mask[part] != 0)
            values, spread = self.values[part], np.nan_to_num(self.error[part]) * weights
            total += np.nansum(values * weights, axis=0)
            count += np.isfinite(values).sum(axis=0)
            variance += np.tensordot(self.broad[part].astype(np.float32), spread**2, 1)
            shared += np.tensordot(self.modes[part].T.astype(np.float32), spread, 1)
        blank = blanks(count)
        return total + blank, np.sqrt(variance + (shared**2).sum(axis=0)) + blank

    def mean_spectrum(self) -> Floats:
        """Over the map, weighted by the noise."""
        return self.mean_over(np.nan_to_num(self.noise**-2), self.values)

    def mean_over(self, image: Floats, planes: Planes, least: float = 0.0) -> Floats:
        """(channel): of its values or its errors, with the weights in `image` (north, east).

        It is NaN where the pixels that have data hold no more than the `least` share of those.
        """
        weight = image.ravel().astype(np.float32)
        used = np.flatnonzero(weight) if np.mean(weight > 0) < 0.25 else slice(None)  # for speed
        weight, least = weight[used], least * weight.sum()

        def means(block: Floats) -> Floats:
            flat = block.reshape(len(block), image.size)[:, used]
            known = np.isfinite(flat)
            seen = known @ weight
            return np.asarray(
                np.where(known, flat, 0) @ weight / np.where(seen > least, seen, np.nan)
            )

        return by_plane(planes, means).astype(float)


def blanks(count: Floats) -> Floats:
    """(north, east): 0, but NaN where a sum has a lower `count` of channels than other pixels."""
    return np.where(count >= max(count.max(), 1), 0, np.nan)


def channel_km_s(axes: Axes, channels: Bools | Ints) -> Floats:
    """(channel, 1, 1)"""
    return np.asarray(to_km_s(axes.step, axes.frequency[channels, None, None]), np.float32)
