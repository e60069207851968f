"""Find what is plainly no baseline: sharp structure in a small part of the band."""

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation

from fpsw.arrays import Window
from fpsw.method.correlation import QUARTILE, less_smooth
from fpsw.method.difference import Difference

VIEWS = (2048, 512)  # cells across the band
MIN_CHANNELS = 400
SHARP_SIGMA = 8.0  # over the structure of the quietest quarter of the band
MAX_SHARE = 0.5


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
