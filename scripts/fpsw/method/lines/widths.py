"""A line's width at a share of its peak, between the outermost channels that reach it."""

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import to_km_s

CLEAR_SIGMA = 50.0  # of the peak: at a fifth of it, noise in a wing then hardly moves the edge
MIN_SIGMA = 3.0  # of the level
MAX_SMOOTHING = 0.25  # of the width at half the peak; a Gaussian is then 1.5 % wider
_Width = tuple[float, float] | tuple[None, None]


def widths(spectrum: Spectrum, channels: Ints, sign: float, shares: list[float]) -> list[_Width]:
    """For each share, km/s and its error. None where noise or the window's end hides an edge.

    Running means of 1, 2, 4, ... channels are tried, and the first that shows the peak clearly
    is taken, or else the widest that does not broaden the line.
    """
    frequency, values = spectrum.frequency[channels], sign * spectrum.values[channels]
    step, smoothings = to_km_s(float(np.median(spectrum.width[channels])), frequency[0]), []
    for size in (2**power for power in range(len(channels).bit_length() - 1)):
        x, y = _running_mean(frequency, size), _running_mean(values, size)
        if size == 1 or size * step <= MAX_SMOOTHING * _crossing_width(x, y, y.max() / 2):
            smoothings.append((size, x, y))
    if not smoothings:
        return [(None, None)] * len(shares)
    weights = np.zeros((len(smoothings), len(spectrum.frequency)))
    for row, (size, _, y) in zip(weights, smoothings, strict=True):
        row[channels[y.argmax() :][:size]] = 1 / size
    noises = np.sqrt(np.diag(spectrum.covariance_of(weights)))
    clear = np.array([y.max() for _, _, y in smoothings]) >= CLEAR_SIGMA * noises
    best = int(clear.argmax()) if clear.any() else -1
    (_, x, y), noise = smoothings[best], noises[best]

    def width(share: float) -> _Width:
        level = share * y.max()
        wide, km_s, narrow = (_crossing_width(x, y, level + shift) for shift in (-noise, 0, noise))
        if level < MIN_SIGMA * noise or np.isnan(wide + narrow):
            return None, None
        # The two edges have independent errors, and share that of the peak.
        return km_s, float((wide - narrow) / 2 * np.sqrt(1 / 2 + share**2))

    return [width(share) for share in shares]


def _running_mean(values: Floats, size: int) -> Floats:
    total = np.append(0, np.cumsum(values - values[0]))
    return values[0] + (total[size:] - total[:-size]) / size


def _crossing_width(x: Floats, y: Floats, level: float) -> float:
    """km/s between the outermost crossings. NaN unless both ends lie under the level."""
    above = np.flatnonzero(y >= level)
    if not len(above) or above[0] == 0 or above[-1] == len(y) - 1:
        return np.nan
    edges = ([above[0] - 1, above[0]], [above[-1] + 1, above[-1]])
    low, high = (np.interp(level, y[pair], x[pair]) for pair in edges)
    return to_km_s(float(high - low), float(high + low) / 2)
