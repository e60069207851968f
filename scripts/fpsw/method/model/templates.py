"""Gaussian templates of one width, sampled on a spectrum's channels."""

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.numerics.windows import gaussian

REACH = 1.5  # FWHM on each side
FEWEST, MOST = 8, 24  # templates in a tile
SPAN = 48  # channels that a tile's centres cover, within those limits


class Templates:
    """A banded (template, channel) matrix, held as dense tiles of neighbouring templates.

    Those multiply several times as fast as a sparse matrix does.
    """

    def __init__(self, frequency: Floats, centre: Floats, fwhm: float) -> None:
        self.count, self.channels = len(centre), len(frequency)
        self._size = size = int(np.clip(SPAN * len(centre) // len(frequency), FEWEST, MOST))
        centre = np.pad(centre, (0, -len(centre) % size), "edge").reshape(-1, size, 1)
        first, end = (np.searchsorted(frequency, centre + side * REACH * fwhm) for side in (-1, 1))
        length = max(int((end[:, -1] - first[:, 0]).max()), 1)
        self._starts = np.minimum(first[:, 0, 0], len(frequency) - length)
        self._columns = self._starts[:, None] + np.arange(length)
        columns = self._columns[:, None]
        within = (columns >= first) & (columns < end)
        self._tiles = np.zeros(within.shape)  # (tile, template, channel)
        self._tiles[within] = gaussian((frequency[columns] - centre)[within], fwhm)

    def times(self, columns: Floats, chosen: slice) -> Floats:
        """The chosen templates' rows of T @ columns."""
        tiles, rows = self._covering(chosen)
        result = np.empty((len(self._tiles[tiles]), self._size, columns.shape[1]), columns.dtype)
        length = self._columns.shape[-1]
        parts = zip(self._tiles[tiles], self._starts[tiles].tolist(), result, strict=True)
        for tile, start, out in parts:
            np.dot(tile, columns[start : start + length], out)
        return result.reshape(-1, columns.shape[1])[rows]

    def energy(self, weight: Floats, lag: int = 0) -> Floats:
        """For each template g, the sum over channels c of g[c] g[c + lag] weight[c]."""
        return self._energy(weight, slice(None), lag).ravel()[: self.count]

    def renew_energy(self, energy: Floats, weight: Floats, changed: Ints) -> None:
        """Bring `energy` up to date, for a weight that has changed in these rising channels."""
        ends = np.searchsorted(changed, self._columns[:, [0, -1]] + [0, 1])
        tiles = np.flatnonzero(ends[:, 1] > ends[:, 0])
        rows = tiles[:, None] * self._size + np.arange(self._size)
        energy[rows[rows < self.count]] = self._energy(weight, tiles, 0)[rows < self.count]

    def _energy(self, weight: Floats, tiles: Ints | slice, lag: int) -> Floats:
        own = self._tiles[tiles]
        length = max(own.shape[2] - lag, 0)
        products = own[..., :length] * own[..., lag:]
        return (products @ weight[self._columns[tiles, :length], None])[..., 0]

    def row(self, index: int) -> Floats:
        tile, place = divmod(index, self._size)
        row = np.zeros(self.channels)
        row[self._columns[tile]] = self._tiles[tile, place]
        return row

    def _covering(self, chosen: slice) -> tuple[slice, slice]:
        """The tiles that hold these templates, and where those lie in them."""
        start, stop, _ = chosen.indices(self.count)
        first, skipped = divmod(start, self._size)
        return slice(first, -(-stop // self._size)), slice(skipped, skipped + stop - start)
