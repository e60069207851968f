"""Find lines anywhere in a cube."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter1d

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats, Ints, Window
from fpsw.method.maps.gridding import Pixels
from fpsw.method.numerics.windows import FWHM_PER_SIGMA
from fpsw.method.prepare.medians import sorted_median

THRESHOLD = 6.0  # the trials are some millions
WIDEST_SHARE = 1 / 8  # of the band
MARGIN = 0.8  # of the best box, on each side; and a tenth more for each factor of 10 in S/N
MOST_SCATTER = 2.0  # times the usual; more is a source that fills the map
MOST_SOURCES = 50


@dataclass(frozen=True)
class Emission:
    east: float  # arcsec
    north: float
    centre: float  # GHz
    window: Window
    snr: float  # negative for absorption
    region: Bools  # the pixels around it that are as sure

    def is_beside(self, other: "Emission", beam: float) -> bool:
        return bool(np.hypot(self.east - other.east, self.north - other.north) < beam)


def emission(
    values: Floats, error: Floats, frequency: Floats, pixels: Pixels, beam: float
) -> list[Emission]:
    """In a cube (channel, north, east), the strongest first."""
    snr, sure, widths = _best_boxes(values, error, beam / FWHM_PER_SIGMA / pixels.size)
    size = np.abs(snr)
    peaks = np.argwhere((np.abs(sure) > THRESHOLD) & (size == maximum_filter(size, 3)))
    found: list[Emission] = []
    step = float(np.median(np.diff(frequency)))
    for channel, row, column in peaks[np.argsort(-size[tuple(peaks.T)])].tolist():
        peak, width = float(snr[channel, row, column]), int(widths[channel, row, column])
        centre = float(frequency[channel]) - step / 2 * (width % 2 == 0)
        reach = step * (width * (0.5 + MARGIN + 0.1 * np.log10(abs(peak))) + 0.5)
        own = Emission(
            *_position(size[channel], row, column, pixels),
            centre,
            (centre - reach, centre + reach),
            float(sure[channel, row, column]),
            sure[channel] * np.sign(peak) > THRESHOLD,
        )
        same = (other for other in found if other.is_beside(own, beam))
        if not any(
            abs(other.centre - centre) < np.ptp(other.window) / 2 + step * width / 2
            for other in same
        ):
            found.append(own)
        if len(found) == MOST_SOURCES:
            break
    return found


def _best_boxes(values: Floats, error: Floats, sigma: float) -> tuple[Floats, Floats, Ints]:
    """For a beam of `sigma` pixels, at each voxel: the best S/N of a box of channels, the same
    against that box's own scatter over the map, and its width."""
    weight = np.nan_to_num(error**-2)
    score = gaussian_filter(np.nan_to_num(values) * weight, (0, sigma, sigma), mode="constant")
    weight = gaussian_filter(weight, (0, sigma / 2**0.5, sigma / 2**0.5), mode="constant")
    steps = np.arange(2 * np.log2(max(WIDEST_SHARE * len(values), 1)) + 1)
    best, sure = np.zeros((2, *values.shape), np.float32)
    widths = np.ones(values.shape, np.int32)
    for width in np.unique(np.rint(2 ** (steps / 2)).astype(int)).tolist():
        summed, total = (
            uniform_filter1d(own, width, 0, mode="constant") for own in (score, weight)
        )
        snr = summed / np.sqrt(np.where(np.isfinite(values) & (total > 0), total, np.nan))
        scatter = SIGMA_PER_MAD * sorted_median(np.abs(snr).reshape(len(snr), -1))[0]
        usual = np.nanmedian(scatter) or 1
        snr /= usual
        better = np.abs(snr) > np.abs(best)
        best[better], widths[better] = snr[better], width
        # Sums in a line's window have more noise than the rest.
        snr /= np.clip(scatter / usual, 1, MOST_SCATTER)[:, None, None]
        sure[better] = snr[better]
    return best, sure, widths


def _position(image: Floats, row: int, column: int, pixels: Pixels) -> tuple[float, float]:
    """The top of a parabola through a peak and its neighbours."""

    def shift(line: Floats, place: int) -> float:
        if not 0 < place < len(line) - 1:
            return 0.0
        left, top, right = line[place - 1 : place + 2]
        return float((right - left) / (2 * (2 * top - left - right) or 1)) * pixels.size

    east = pixels.east[column] - shift(image[row], column)
    return float(east), float(pixels.north[row] + shift(image[:, column], row))
