"""Find lines anywhere in a cube."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter1d

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats, Window
from fpsw.method.cube.gridding import Pixels
from fpsw.method.windows import FWHM_PER_SIGMA

THRESHOLD = 6.0  # the trials are some millions
RINGING = 0.3  # of the strongest; a line that is not yet protected leaves dips of less
WIDEST_SHARE = 1 / 8  # of the band
MARGIN = 0.8  # of the best box, on each side; and a tenth more for each factor of 10 in S/N
MOST_SOURCES = 50


@dataclass(frozen=True)
class Emission:
    east: float  # arcsec
    north: float
    centre: float  # GHz
    window: Window
    snr: float  # negative for absorption
    region: Bools  # the pixels around it that are as sure


def emission(
    values: Floats, error: Floats, frequency: Floats, pixels: Pixels, beam: float
) -> list[Emission]:
    """In a cube (channel, north, east), the strongest first."""
    sigma = beam / FWHM_PER_SIGMA / pixels.size
    weight = np.nan_to_num(error**-2)
    score = gaussian_filter(np.nan_to_num(values) * weight, (0, sigma, sigma), mode="constant")
    weight = gaussian_filter(weight, (0, sigma / 2**0.5, sigma / 2**0.5), mode="constant")
    steps = np.arange(2 * np.log2(max(WIDEST_SHARE * len(frequency), 1)) + 1)
    best, widths = np.zeros(values.shape, np.float32), np.ones(values.shape, np.int32)
    for width in np.unique(np.rint(2 ** (steps / 2)).astype(int)).tolist():
        summed, total = (
            uniform_filter1d(own, width, 0, mode="constant") for own in (score, weight)
        )
        known = np.isfinite(values) & (total > 0)
        snr = np.divide(summed, np.sqrt(total.clip(0)), out=np.zeros_like(summed), where=known)
        snr /= SIGMA_PER_MAD * np.median(np.abs(snr[known])) or 1
        better = np.abs(snr) > np.abs(best)
        best[better], widths[better] = snr[better], width

    size = np.abs(best)
    least = max(THRESHOLD, RINGING * float(size.max()))
    peaks = np.argwhere((size > THRESHOLD) & (size == maximum_filter(size, 3)))
    found: list[Emission] = []
    step = float(np.median(np.diff(frequency)))
    for channel, row, column in peaks[np.argsort(-size[tuple(peaks.T)])].tolist():
        peak, width = float(best[channel, row, column]), int(widths[channel, row, column])
        centre = float(frequency[channel]) - step / 2 * (width % 2 == 0)
        east, north = _position(size[channel], row, column, pixels)
        is_new = not any(
            own.window[0] < centre < own.window[1]
            and np.hypot(own.east - east, own.north - north) < beam
            for own in found
        )
        if is_new and len(found) < MOST_SOURCES and (abs(peak) > least or peak * best.max() > 0):
            reach = step * (width * (0.5 + MARGIN + 0.1 * np.log10(abs(peak))) + 0.5)
            region = best[channel] * np.sign(peak) > THRESHOLD
            window = centre - reach, centre + reach
            found.append(Emission(east, north, centre, window, peak, region))
    return found


def _position(image: Floats, row: int, column: int, pixels: Pixels) -> tuple[float, float]:
    """The top of a parabola through a peak and its neighbours."""

    def shift(line: Floats, place: int) -> float:
        if not 0 < place < len(line) - 1:
            return 0.0
        left, top, right = line[place - 1 : place + 2]
        return float((right - left) / (2 * (2 * top - left - right) or 1)) * pixels.size

    east = pixels.east[column] - shift(image[row], column)
    return float(east), float(pixels.north[row] + shift(image[:, column], row))
