"""An image's rows are evenly spaced. Those of a filter bank, or of sub-bands, are not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.prepare.sub_bands import channel_edges, spacing
from fpsw.products.plots.thinning import MAX_PIXELS, fewer_channels, rising

MOST_ROWS = 8  # for each channel, however wide the gaps


@dataclass(frozen=True)
class EvenAxis:
    channel: Ints  # that each row shows, in rising frequency; -1 in a gap
    band: Window

    @classmethod
    def of(cls, frequency: Floats) -> "EvenAxis":
        order = rising(frequency)
        width = spacing(frequency[order])
        low, high = channel_edges(frequency[order], width)
        band = float(low[0]), float(high[-1])
        rows = np.ptp(band) / np.median(width)
        slips = (frequency[order] - low[0]) / np.ptp(band) * len(order) - np.arange(len(order))
        if np.abs(slips - 0.5).max() < 0.1:
            return cls(order, band)
        count = max(MAX_PIXELS, min(round(rows), MOST_ROWS * len(order)))
        centre = low[0] + (np.arange(count) + 0.5) / count * np.ptp(band)
        nearest = np.searchsorted(low, centre, "right") - 1
        return cls(np.where(centre <= high[nearest], order[nearest], -1), band)

    def resampled(self, values: np.ndarray, axis: int, blank: float = np.nan) -> np.ndarray:
        rows = values.take(self.channel, axis)
        np.moveaxis(rows, axis, 0)[self.channel < 0] = blank
        return rows

    def image(self, dumps: Callable[[slice], Floats], count: int) -> Floats:
        """(dump, pixel) of a matrix that is made a few dumps at once."""
        shape = count, len(self.channel)
        return fewer_channels(lambda rows: self.resampled(dumps(rows), 1), shape, MAX_PIXELS)
