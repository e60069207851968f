"""From a dataset to its boards' arrays and facts, and back."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Flag, Floats, Ints, State
from fpsw.datasets.variables import VARIABLES
from fpsw.facts.board import BinnedBoard
from fpsw.facts.codec import plain
from fpsw.method.numerics.blocks import blocks, cells

Arrays = dict[str, Any]
Stored = Mapping[str, Any]  # a board's arrays, which may be read only when asked for
MAX_DOUBLE_CELLS = 2**25
MAX_KEPT_BYTES = 2**24
MAX_DENSE_CHANNELS = 1024  # above this a store keeps the covariance's factors only


_FACTORS = (
    "modes",
    "blur_modes",
    "baseline_modes",
    "telluric_modes",
    "off_templates",
    "correlation",
)
_PADDING = {"state": State.NONE, "flag": Flag.ABSENT} | dict.fromkeys((*_FACTORS, "courses"), 0)


def variable(name: str, values: Any, lead: tuple[str, ...] = ()) -> xr.Variable:
    dims, units, meaning = VARIABLES[name]
    return xr.Variable(lead + dims, values, {"units": units, "long_name": meaning})


def empty_matrix(shape: tuple[int, ...]) -> Floats:
    """A large one is kept in single precision, as raw dumps are. It is worked on in double."""
    return np.empty(shape, np.float32 if np.prod(shape) > MAX_DOUBLE_CELLS else float)


def assemble(
    boards: Mapping[int, Arrays],
    facts: Mapping[int, BinnedBoard],
    attrs: dict[str, Any],
    joined: Mapping[str, Floats] | None = None,
) -> xr.Dataset:
    """Join the boards' arrays, padding those that are shorter. Empties `boards` to save memory.

    Those in `joined` already have all boards, and are not copied.
    """
    whole = dict(joined or {})
    for name in list(next(iter(boards.values()))):
        arrays = [np.asarray(own.pop(name)) for own in boards.values()]
        shape = np.max([array.shape for array in arrays], axis=0).clip(1)
        whole[name] = np.empty((len(arrays), *shape), np.result_type(*arrays))
        for row in whole[name]:
            array = arrays.pop(0)
            if array.shape != row.shape:
                row.fill(_PADDING.get(name, np.nan if row.dtype.kind == "f" else 0))
            row[tuple(slice(size) for size in array.shape)] = array
    variables = {name: variable(name, values, ("board",)) for name, values in whole.items()}
    labels = xr.Variable("board", list(boards), {"units": "1", "long_name": "spectrometer board"})
    attrs["boards"] = {board: facts[board] for board in boards}
    return xr.Dataset(variables, {"board": labels}, plain(attrs))


def board_numbers(data: xr.Dataset) -> list[int]:
    return list(data["board"].values.tolist())


def each_board(data: xr.Dataset) -> Iterator[tuple[int, Stored]]:
    for board in board_numbers(data):
        yield board, board_arrays(data, board)


def board_arrays(data: xr.Dataset, board: int) -> Stored:
    """Of a lazily opened store, only what is asked for is read. A large array is read each time."""
    return _Board(data, board_numbers(data).index(board))


class _Board(Mapping[str, Any]):
    def __init__(self, data: xr.Dataset, row: int) -> None:
        self._variables = {str(name): data.variables[name] for name in data.data_vars}
        self._row = row
        self._kept: Arrays = {}

    def __getitem__(self, name: str) -> Any:
        if name in self._kept:
            return self._kept[name]
        values = self._variables[name][self._row].values
        if values.nbytes <= MAX_KEPT_BYTES:
            self._kept[name] = values
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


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
    whole[np.setdiff1d(np.arange(len(whole)), dumps)] = np.nan
    whole[:, np.setdiff1d(np.arange(whole.shape[1]), channels)] = np.nan


def inherit(upstream: xr.Dataset, settings: dict[str, Any]) -> dict[str, Any]:
    """A stage's attributes begin as those before it, with its own settings added."""
    attrs = copy.deepcopy(upstream.attrs)
    per_board = attrs["settings"].get("per_board", {})
    for board, own in settings.get("per_board", {}).items():
        per_board[board] = per_board.get(board, {}) | own
    attrs["settings"] |= settings | ({"per_board": per_board} if per_board else {})
    return attrs


def label(attrs: Mapping[str, Any]) -> str:
    """How a message names the data."""
    return str(attrs["observation"].get("label") or attrs["input_files"][0])
