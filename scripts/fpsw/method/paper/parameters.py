"""Choose the size of GoDec's mask from the unbiased spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Floats, Window
from fpsw.method.lines.measure import DETECTION_SIGMA, flux
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.lowrank import noise_edge
from fpsw.method.numerics.windows import inside, merged

# A masked channel costs noise^2, any other (noise^2 + signal^2) / 4.
WORTH_MASKING = math.sqrt(3)
MODE_POWER = 0.5  # of the Marchenko-Pastur limit, above which a line may become a mode of L
SPARE = 1.25  # noise takes some places in the mask


@dataclass(frozen=True)
class MaskSize:
    """GoDec's k and w, and the counts of channels that they follow from. All 0 with no line."""

    k: int = 0
    w: int = 0
    line_channels: int = 0
    narrowest: int = 0


def mask_size(spectrum: Unbiased, declared: Sequence[Window], found: Sequence[Window]) -> MaskSize:
    """For the lines that were found, and those declared ones that have a flux."""
    seen = [window for window in declared if _has_flux(spectrum, window)]
    sizes = [_line_channels(spectrum, window) for window in merged([*seen, *found])]
    if not sizes:
        return MaskSize()
    narrowest = min(sizes)
    k = min(math.ceil(SPARE * sum(sizes)), len(spectrum.values) // 2)
    w = narrowest // 3 | 1 if narrowest >= 9 else 3 if narrowest >= 4 else 0
    return MaskSize(k, w, sum(sizes), narrowest)


def bright_channels(spectrum: Unbiased, windows: Sequence[Window], dumps: int) -> Floats:
    """The frequencies of lines so bright that L would take them for a mode, and keep it."""
    snr = spectrum.values / spectrum.error * inside(spectrum.frequency, windows)
    if snr @ snr < MODE_POWER * noise_edge(dumps, len(snr)):
        return np.zeros(0)
    return spectrum.frequency[np.abs(snr) > WORTH_MASKING]


def _has_flux(spectrum: Unbiased, window: Window) -> bool:
    total, error = flux(spectrum, window)
    return abs(total) > DETECTION_SIGMA * error


def _line_channels(spectrum: Unbiased, window: Window) -> int:
    """How many channels a window's line fills."""
    snr = (spectrum.values / spectrum.error)[inside(spectrum.frequency, [window])]
    snr = snr * np.sign(np.sum(snr * np.abs(snr)))
    if np.mean(snr**2) < 2:
        # Too faint to show channel by channel: take half of its window.
        return max(1, len(snr) // 2)
    return max(1, int((median_filter(snr, 3) > WORTH_MASKING).sum()))
