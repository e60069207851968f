"""Results whose arrays are by board: how those are joined, and taken apart again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import xarray as xr

from fpsw.arrays import Flag, Floats, Ints, State
from fpsw.method.numerics.blocks import blocks, cells
from fpsw.method.prepare.cycle_numbers import NO_CYCLE
from fpsw.results.result import Arrays, Result, Selection, variable

MAX_DOUBLE_CELLS = 2**25
_FACTORS = ("modes", "blur_modes", "baseline_modes", "telluric_modes", "off_templates")
_PADDING: dict[str, int] = {"state": State.NONE, "flag": Flag.ABSENT, "cycle": NO_CYCLE}
_PADDING |= dict.fromkeys((*_FACTORS, "correlation", "courses"), 0)

BoardArrays = TypeVar("BoardArrays", bound=Arrays, covariant=True)


@dataclass(frozen=True, kw_only=True)
class ByBoard(Result, Generic[BoardArrays]):
    array_type: ClassVar[Any]

    @property
    def numbers(self) -> list[int]:
        return list(self.data["board"].values.tolist())

    def arrays(self, board: int) -> BoardArrays:
        return self.array_type.of(Selection(self.data, board=self.numbers.index(board)))


def board_labels(numbers: list[int]) -> dict[str, xr.Variable]:
    return {"board": variable("board", numbers)}


def joined(boards: Mapping[int, Arrays], **whole: Floats) -> xr.Dataset:
    """Those that are shorter are padded. It empties their records, to save memory.

    The arrays in `whole` already have all boards, and are not copied.
    """
    labels = board_labels(list(boards))
    rows = [arrays.taken() for arrays in boards.values()]
    for name in [name for name in rows[0] if name not in whole]:
        parts = [np.asarray(row.pop(name)) for row in rows]
        shape = np.max([part.shape for part in parts], axis=0).clip(1)
        whole[name] = np.empty((len(parts), *shape), np.result_type(*parts))
        for row in whole[name]:
            part = parts.pop(0)
            if part.shape != row.shape:
                row.fill(_PADDING.get(name, np.nan if row.dtype.kind == "f" else 0))
            row[tuple(slice(size) for size in part.shape)] = part
    return xr.Dataset({name: variable(name, whole[name], ("board",)) for name in whole}, labels)


def empty_matrix(shape: tuple[int, ...]) -> Floats:
    """A large one is kept in single precision, as raw dumps are. It is worked on in double."""
    return np.empty(shape, np.float32 if np.prod(shape) > MAX_DOUBLE_CELLS else float)


def spread(values: Any, size: int | tuple[int, int], *indices: Ints) -> Floats:
    """Put values of the usable dumps or channels back in their places, with NaN between."""
    whole = np.full(size, np.nan, values.dtype if values.dtype.kind == "f" else float)
    whole[cells(*indices)] = values
    return whole


def spread_into(
    whole: Floats, dumps: Ints, channels: Ints, part: Callable[[slice], Floats]
) -> None:
    """As `spread`, for a matrix that `part` gives by runs of its channels."""
    mask_outside(whole, dumps, channels)
    for block in blocks((len(dumps), len(channels))):
        whole[cells(dumps, channels[block])] = part(block)


def mask_outside(whole: Floats, dumps: Ints, channels: Ints) -> None:
    whole[np.delete(np.arange(len(whole)), dumps)] = np.nan
    whole[:, np.delete(np.arange(whole.shape[1]), channels)] = np.nan
