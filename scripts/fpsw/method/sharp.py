"""Find what is plainly no baseline: sharp structure in a small part of the band."""

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, median_filter

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import QUARTILE, less_smooth

VIEWS = (2048, 512)  # cells across the band
MIN_CHANNELS = 400
SHARP_SIGMA = 8.0  # over the structure of the quietest quarter of the band
NEIGHBOUR_SIGMA = 3.0
MAX_SHARE = 0.5


def lone_channels(spectrum: Difference) -> tuple[Ints, Floats]:
    """Those that stand far out while their neighbours do not, and by how much, K."""
    height = spectrum.values - median_filter(spectrum.values, 7, mode="mirror")
    sigma = np.sqrt(spectrum.white)
    sigma *= max(1.0, np.quantile(np.abs(np.diff(height)) / sigma[1:], 0.25) / QUARTILE / 2**0.5)
    found = np.flatnonzero(np.abs(height[1:-1]) > SHARP_SIGMA * sigma[1:-1]) + 1
    beside = np.maximum(np.abs(height[found - 1]), np.abs(height[found + 1]))
    found = found[beside < NEIGHBOUR_SIGMA * sigma[found]]
    return found, height[found]


def sharp_windows(spectrum: Difference) -> list[Window]:
    """Where bright, narrow lines lie. A baseline fitted to them would be slow and wrong."""
    channels = len(spectrum.values)
    if channels < MIN_CHANNELS:
        return []
    sharp = np.zeros(channels, bool)
    for size in {-(-channels // cells) for cells in VIEWS}:
        cell = np.arange(channels) // size
        counts = np.bincount(cell)
        error = np.sqrt(np.bincount(cell, spectrum.white)) / counts
        rough = np.abs(less_smooth((np.bincount(cell, spectrum.values) / counts)[None])[0]) / error
        wild = rough > SHARP_SIGMA * max(1.0, np.quantile(rough, 0.25) / QUARTILE)
        sharp |= binary_dilation(wild | binary_closing(wild, iterations=4), iterations=2)[cell]
    if sharp.mean() > MAX_SHARE:
        return []
    ends = np.flatnonzero(np.diff(sharp, prepend=False, append=False)).reshape(-1, 2)
    ends[:, 1] -= 1
    return [(low, high) for low, high in spectrum.frequency[ends].tolist()]
