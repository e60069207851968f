"""A cube of one band with its noise, and the maps that are made of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.gridding import Pixels
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.numerics.windows import inside, to_km_s

SAMPLED_CHANNELS = 64
LEAST_SNR = 5.0  # of a pixel's masked flux, for its velocity and width to mean something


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
    values: Floats  # (channel, north, east), K; NaN where too little was seen
    error: Floats
    broad: Floats  # (channel)
    modes: Floats  # (channel, mode), of what the fits add within the windows
    common: Floats  # (channel): the variance that all pixels may share, over that of one
    windows: list[Window]  # that the fits left alone

    @cached_property
    def noise(self) -> Floats:
        """(north, east): the error of a usual channel."""
        some = self.error[:: max(1, len(self.error) // SAMPLED_CHANNELS)]
        return sorted_median(np.moveaxis(some, 0, -1))[0]

    def summed(self, channels: Bools, weights: Floats) -> tuple[Floats, Floats]:
        """An image and its error. `weights` is (channel, north, east), or 1 along the last two."""
        values = self.values[channels]
        spread = np.nan_to_num(self.error[channels]) * weights
        variance = np.tensordot(self.broad[channels], spread**2, 1)
        variance += (np.tensordot(self.modes[channels].T, spread, 1) ** 2).sum(axis=0)
        blank = blanks(values)
        return np.nansum(values * weights, axis=0) + blank, np.sqrt(variance) + blank

    def mean_spectrum(self) -> Floats:
        """Over the map, with each pixel weighted by its noise."""
        weight = np.nan_to_num(self.noise**-2).ravel()
        mean = np.full(len(self.values), np.nan)
        for channel, plane in enumerate(self.values.reshape(len(mean), -1)):
            if (seen := np.isfinite(plane) * weight).any():
                mean[channel] = np.where(seen > 0, plane, 0) @ seen / seen.sum()
        return mean


@dataclass(frozen=True)
class LineMaps:
    """Images (north, east), named as in the store."""

    moment0: Floats  # K km/s, of the whole window
    moment0_err: Floats
    masked_moment0: Floats  # of the voxels in which emission was found
    masked_moment0_err: Floats
    moment1: Floats  # km/s
    moment2: Floats  # km/s, the dispersion
    peak: Floats  # K
    noise: Floats  # K, in a channel


def blanks(values: Floats) -> Floats:
    """(north, east): 0, but NaN where a sum would lack a channel that other pixels have."""
    count = np.isfinite(values).sum(axis=0)
    return np.where(count >= max(count.max(), 1), 0, np.nan)


def channel_km_s(axes: Axes, channels: Bools) -> Floats:
    """(channel, 1, 1)"""
    return np.asarray(to_km_s(axes.step, axes.frequency[channels, None, None]), np.float32)


def line_maps(cube: Cube, window: Window, mask: Bools, velocity: Floats) -> LineMaps:
    """`mask` has the cube's shape, and `velocity` is that of each channel."""
    channels = inside(cube.axes.frequency, [window])
    values, width = cube.values[channels], channel_km_s(cube.axes, channels)
    masked, error = cube.summed(channels, width * mask[channels])
    flux = np.nan_to_num(values) * width * mask[channels]
    flux = flux / np.where(np.abs(masked) > LEAST_SNR * error, masked, np.nan)
    middle = velocity[channels].mean()
    mean, square = (np.tensordot((velocity[channels] - middle) ** n, flux, 1) for n in (1, 2))
    variance = square - mean**2
    return LineMaps(
        *cube.summed(channels, width),
        masked,
        error,
        middle + mean,
        np.sqrt(np.where(variance >= 0, variance, np.nan)),
        np.fmax.reduce(values),
        cube.noise,
    )
