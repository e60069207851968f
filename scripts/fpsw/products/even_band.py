"""The bands of a spectrum or a cube as FITS holds them: on an even axis, with NaN in the holes."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.facts.observation import Observation
from fpsw.method.numerics.planes import LazyPlanes, Planes
from fpsw.results.combined import CombinedSpectrum, Rest
from fpsw.results.cube import MapCube

OFF_GRID = 1e-3  # of a channel


@dataclass(frozen=True)
class EvenBand:
    number: int
    observation: Observation
    places: Ints  # each channel's pixel, from 0
    first: float  # Hz
    step: float  # Hz, positive
    rest: Rest

    @property
    def length(self) -> int:
        return int(self.places[-1]) + 1

    def pixels(self, values: Floats, length: int | None = None) -> Floats:
        """`values` are (channel, ...)."""
        length = length or self.length
        if len(values) == length:
            return values
        pixels = np.full((length, *values.shape[1:]), np.nan, values.dtype)
        pixels[self.places] = values
        return pixels

    def planes(self, values: Planes) -> Planes:
        """The same of a cube, worked out a block at a time."""

        def read(run: slice) -> Floats:
            own = slice(*np.searchsorted(self.places, [run.start, run.stop]))
            planes = np.full((run.stop - run.start, *values.shape[1:]), np.nan, values.dtype)
            planes[self.places[own] - run.start] = values[own]
            return planes

        shape = self.length, *values.shape[1:]
        return values if len(values) == self.length else LazyPlanes(shape, values.dtype, read)


def even_bands(result: CombinedSpectrum | MapCube) -> list[EvenBand]:
    bands = []
    for number, rest in enumerate(result.rests, 1):
        arrays = result.arrays(number)
        first, step = float(arrays.frequency[0]), float(arrays.width[0])
        exact = (arrays.frequency - first) / step
        places = np.round(exact).astype(int)
        if np.abs(exact - places).max() > OFF_GRID or (np.diff(places) < 1).any():
            raise ValueError(f"band {number} is not on the even, rising grid of a Stack")
        observation = result.header.observation
        bands.append(EvenBand(number, observation, places, first * 1e9, step * 1e9, rest))
    return bands
