"""The bands of an average or a stack as FITS holds them: on an even axis, with NaN in the holes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Ints
from fpsw.products.rest import Rest, rests

OFF_GRID = 1e-3  # of a channel


@dataclass(frozen=True)
class EvenBand:
    number: int
    channels: xr.Dataset
    places: Ints  # each channel's pixel, from 0
    first: float  # Hz
    step: float  # Hz, positive
    rest: Rest

    @property
    def length(self) -> int:
        return int(self.places[-1]) + 1

    @property
    def exposure(self) -> float:
        """The time in the radiometer equation. Older stores lack it: OFF is taken to equal ON."""
        if "effective_time" in self.channels:
            return self.median("effective_time")
        return self.median("on_time") / 2

    def median(self, key: str) -> float:
        return float(np.median(self.channels[key].values))

    def pixels(self, key: str, length: int | None = None) -> Floats:
        pixels = np.full(length or self.length, np.nan)
        pixels[self.places] = self.channels[key].values
        return pixels


def even_bands(data: xr.Dataset, of_bands: list[Rest] | None = None) -> list[EvenBand]:
    """Without `of_bands`, the rest frequencies are those of an average or a stack."""
    by_channel = data[[key for key in data if data[key].dims == ("channel",)]]
    bands = []
    for number, rest in enumerate(of_bands or rests(data.attrs), 1):
        channels = by_channel.isel(channel=data["band"].values == number)
        frequency, step = channels["frequency"].values, float(channels["width"].values[0])
        exact = (frequency - frequency[0]) / step
        places = np.round(exact).astype(int)
        if np.abs(exact - places).max() > OFF_GRID or (np.diff(places) < 1).any():
            raise ValueError(f"band {number} is not on the even, rising grid of a Stack")
        bands.append(
            EvenBand(number, channels, places, float(frequency[0]) * 1e9, step * 1e9, rest)
        )
    return bands
