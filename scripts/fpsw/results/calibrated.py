"""x.zarr: the paper's matrix X and its linear form Y, and the series of their usable parts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.facts.board import CalibratedBoard
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.masked import count, usable_indices
from fpsw.method.prepare.series import Series
from fpsw.results.binned import Dumps
from fpsw.results.boards import ByBoard

MAX_UNDEFINED = 0.5


@dataclass(frozen=True)
class UsableSeries:
    """A board's series, and where its dumps and channels lie in the stores."""

    series: Series
    dumps: Ints
    channels: Ints


class CalibratedDumps(Dumps):
    X: Floats
    Y: Floats
    weight: Floats
    t_scale: Floats
    t_sys: Floats
    expected_variance: Floats
    source_noise: Floats
    off_spectrum: Floats
    off_kelvin: Floats
    off_variance: Floats
    off_level: Floats
    off_null: Floats
    cycle: Ints | None = None  # not of a map
    cycle_difference: Floats | None = None

    def usable_parts(self, near: bool = False, valid: Bools | None = None) -> tuple[Ints, Ints]:
        """The dumps and the channels. With `near`, also dumps that only a cube has a use for."""
        valid = np.isfinite(self.Y) if valid is None else valid
        valid[(self.state == State.NEAR) & (not near)] = False
        off = self.state == State.OFF
        return usable_indices(valid, ~off, off, self.pair, self.frequency)

    def usable(self, matrix: Literal["X", "Y"] = "Y", near: bool = False) -> UsableSeries:
        """Both matrices have the same dumps. X may lack channels, which a bright source fills."""
        values = self.Y
        valid = np.isfinite(values)
        dumps, channels = self.usable_parts(near, valid)
        if matrix == "X":
            del values  # before the next is read
            values, on_dumps = self.X, dumps[self.state[dumps] == State.ON]
            defined = count(np.isfinite(values)[on_dumps], axis=0)
            measured = count(valid[on_dumps], axis=0)
            channels = channels[(defined > (1 - MAX_UNDEFINED) * measured)[channels]]
        series = Series(
            self.state[dumps] != State.OFF,
            self.pair[dumps],
            self.exposure[dumps],
            self.weight[dumps],
            self.response[dumps],
            np.ascontiguousarray(values[cells(dumps, channels)], float),
            self.frequency[channels],
            self.width[channels],
            self.t_scale[channels],
            self.expected_variance[channels],
            self.source_noise[channels],
            self.t_sys[channels],
        )
        return UsableSeries(series, dumps, channels)


@dataclass(frozen=True, kw_only=True)
class CalibratedScan(ByBoard[CalibratedDumps]):
    kind = "x"
    array_type = CalibratedDumps

    boards: dict[int, CalibratedBoard]
