"""Segments of the band, in which raw dumps are judged against their median."""

import numpy as np

from fpsw.arrays import Floats

SEGMENT = 256  # raw channels that are judged against their common level
SIGMA_PER_IQR = 0.7413
NOISE_FLOOR = 1e-6  # a few roundings of float32


def segments(values: Floats) -> Floats:
    """(dump, segment, channel), with NaN after the last channel."""
    short = -values.shape[-1] % SEGMENT
    if short:
        values = np.pad(values, [(0, 0), (0, short)], constant_values=np.nan)
    return values.reshape(len(values), -1, SEGMENT)
