"""Choose GoDec's r, k and w from the data, and say why."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Window
from fpsw.method.lines import DETECTION_SIGMA, flux
from fpsw.method.unbiased import Unbiased
from fpsw.method.windows import inside, merged

# A masked channel costs noise^2, any other (noise^2 + signal^2) / 4.
WORTH_MASKING = math.sqrt(3)
SPARE = 1.25  # noise takes some places in the mask


@dataclass(frozen=True)
class Choice:
    value: int
    why: str


def choose(
    make: Callable[[], Unbiased], declared: Sequence[Window], found: Sequence[Window], rank: int
) -> dict[str, Choice]:
    """`make` gives the spectrum. `rank` is the count of drift modes above the noise edge."""
    r, none = (
        Choice(rank, f"{rank} drift modes stand above the noise edge"),
        Choice(0, "no line was seen"),
    )
    if not (declared or found):
        return {"r": r, "k": none, "w": none}
    spectrum = make()
    seen = [window for window in declared if _has_flux(spectrum, window)]
    sizes = [_line_channels(spectrum, window) for window in merged([*seen, *found])]
    if not sizes:
        return {"r": r, "k": none, "w": none}
    narrowest = min(sizes)
    k = min(math.ceil(SPARE * sum(sizes)), len(spectrum.values) // 2)
    w = narrowest // 3 | 1 if narrowest >= 9 else 3 if narrowest >= 4 else 0
    return {
        "r": r,
        "k": Choice(k, f"{sum(sizes)} line channels stand above the noise, and a quarter more"),
        "w": Choice(w, f"the narrowest line covers {narrowest} channel(s)"),
    }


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
