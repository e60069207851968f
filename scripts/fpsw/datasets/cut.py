"""From a board of x.zarr to the series of its usable dumps and channels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpsw.arrays import Bools, Ints, State
from fpsw.datasets.layout import Stored
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.masked import count, usable_of
from fpsw.method.prepare.series import Series

MAX_UNDEFINED = 0.5


@dataclass(frozen=True)
class Cut:
    """A board's series, and where its dumps and channels lie in the stores."""

    series: Series
    dumps: Ints
    channels: Ints


def usable_parts(x: Stored, near: bool = False, valid: Bools | None = None) -> tuple[Ints, Ints]:
    """The dumps and the channels. With `near`, also the dumps that only a cube has a use for."""
    valid = np.isfinite(x["Y"]) if valid is None else valid
    valid[(x["state"] == State.NEAR) & (not near)] = False
    off = x["state"] == State.OFF
    return usable_of(valid, ~off, off, x["pair"], x["frequency"])


def cut(x: Stored, matrix: Literal["X", "Y"] = "Y") -> Cut:
    """Both matrices have the same dumps. X may lack channels, which a bright source fills."""
    values = x["Y"]
    valid = np.isfinite(values)
    dumps, channels = usable_parts(x, valid=valid)
    if matrix == "X":
        del values  # before the next is read
        values, on_dumps = x["X"], dumps[x["state"][dumps] == State.ON]
        defined, measured = (count(own[on_dumps], axis=0) for own in (np.isfinite(values), valid))
        channels = channels[(defined > (1 - MAX_UNDEFINED) * measured)[channels]]
    return Cut(series_of(x, values, dumps, channels), dumps, channels)


def series_of(x: Stored, values: np.ndarray, dumps: Ints, channels: Ints) -> Series:
    on = x["state"][dumps] != State.OFF
    return Series(
        on,
        x["pair"][dumps],
        x["exposure"][dumps],
        x["weight"][dumps],
        x["response"][dumps] if "response" in x else 1.0 * on,  # older stores lack it
        np.ascontiguousarray(values[cells(dumps, channels)], float),
        x["frequency"][channels],
        x["width"][channels],
        x["t_scale"][channels],
        x["expected_variance"][channels],
        x["source_noise"][channels],
        x["t_sys"][channels],
    )
