"""binned.zarr and hot.zarr: the dumps and the loads, in the receiver's own units."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.facts.board import BinnedBoard
from fpsw.results.boards import ByBoard
from fpsw.results.result import Arrays


class Dumps(Arrays):
    """When and where a board looked, and at which frequencies."""

    time: Floats
    exposure: Floats
    state: Ints
    response: Floats
    pair: Ints
    dx: Floats | None = None
    dy: Floats | None = None
    frequency: Floats
    width: Floats
    bandwidth: Floats
    interference: Floats


class BinnedDumps(Dumps):
    power: Floats | None = None
    t_sky: Floats | None = None  # in its place, if the data came calibrated
    dump_t_sys: Floats | None = None
    scan: Ints
    lost: Ints
    flag: Ints
    bandpass: Floats
    raw_flag: Ints

    @property
    def quantity(self) -> str:
        return "t_sky" if "t_sky" in self.by_name else "power"

    @property
    def spectra(self) -> Floats:
        """(dump, channel), of whichever quantity there is."""
        return self.by_name[self.quantity]

    def take_spectra(self) -> Floats:
        """They are left out of this record, so that their memory can be freed."""
        spectra = self.spectra
        self.by_name = {**self.by_name, self.quantity: np.zeros((0, 0))}
        return spectra


@dataclass(frozen=True, kw_only=True)
class BinnedScan(ByBoard[BinnedDumps]):
    kind = "binned"
    array_type = BinnedDumps

    boards: dict[int, BinnedBoard]


class BoardLoads(Arrays):
    frequency: Floats
    hot: Floats | None = None
    hot_noise: Floats | None = None
    cold: Floats | None = None
    sky: Floats | None = None
    t_sys: Floats | None = None


@dataclass(frozen=True)
class LoadName:
    """For a message, if the load proves unusable."""

    label: str
    cure: str


@dataclass(frozen=True, kw_only=True)
class LoadSpectra(ByBoard[BoardLoads]):
    kind = "hot"
    array_type = BoardLoads

    boards: dict[int, BinnedBoard]
    load: LoadName
