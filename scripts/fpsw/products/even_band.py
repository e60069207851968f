"""The bands of an average or a stack as FITS holds them: on an even axis, with NaN in the holes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Ints
from fpsw.facts.codec import read
from fpsw.facts.combined import Combined
from fpsw.facts.lines import Line

OFF_GRID = 1e-3  # of a channel
NEAR_BAND = 0.01  # of the frequency; some 3000 km/s


@dataclass(frozen=True)
class RestFrequency:
    hz: float
    name: str | None
    known: bool  # if not, it is the middle of the band


@dataclass(frozen=True)
class EvenBand:
    number: int
    channels: xr.Dataset
    places: Ints  # each channel's pixel, from 0
    first: float  # Hz
    step: float  # Hz, positive
    rest: RestFrequency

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


def even_bands(data: xr.Dataset) -> list[EvenBand]:
    lines, given = read(Combined, data.attrs).lines, data.attrs["settings"].get("rest_frequency")
    by_channel = data[[key for key in data if data[key].dims == ("channel",)]]
    bands = []
    for number in np.unique(data["band"].values).tolist():
        channels = by_channel.isel(channel=data["band"].values == number)
        frequency, step = channels["frequency"].values, float(channels["width"].values[0])
        exact = (frequency - frequency[0]) / step
        places = np.round(exact).astype(int)
        if np.abs(exact - places).max() > OFF_GRID or (np.diff(places) < 1).any():
            raise ValueError(f"band {number} is not on the even, rising grid of a Stack")
        rest = _rest([line for line in lines if line.band == number], given, frequency)
        bands.append(
            EvenBand(number, channels, places, float(frequency[0]) * 1e9, step * 1e9, rest)
        )
    return bands


def _rest(lines: list[Line], given: float | None, frequency: Floats) -> RestFrequency:
    """The user's own line first; of those that fpsw has named, the strongest."""
    for line in sorted(lines, key=lambda line: (1, -abs(line.snr)) if line.named_by else (0, 0)):
        if line.rest_frequency_ghz:
            return RestFrequency(line.rest_frequency_ghz * 1e9, line.name, True)
    low, high = float(frequency[0]), float(frequency[-1])
    if given and low * (1 - NEAR_BAND) < given < high * (1 + NEAR_BAND):
        return RestFrequency(given * 1e9, None, True)
    return RestFrequency((low + high) / 2 * 1e9, None, False)
