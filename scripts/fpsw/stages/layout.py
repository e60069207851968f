"""The passage between a dataset and its boards' arrays and facts."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Flag, Floats, Ints, State
from fpsw.facts.board import BinnedBoard
from fpsw.facts.codec import plain
from fpsw.stages.variables import VARIABLES

Arrays = dict[str, Any]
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


def assemble(
    boards: Mapping[int, Arrays], facts: Mapping[int, BinnedBoard], attrs: dict[str, Any]
) -> xr.Dataset:
    """Join the boards' arrays, padding those that are shorter. Empties `boards` to save memory."""
    variables = {}
    for name in list(next(iter(boards.values()))):
        arrays = [np.asarray(own.pop(name)) for own in boards.values()]
        shape = np.max([array.shape for array in arrays], axis=0).clip(1)
        dtype = np.result_type(*arrays)
        padding = _PADDING.get(name, np.nan if dtype.kind == "f" else 0)
        joined = np.full((len(arrays), *shape), padding, dtype)
        for row, array in zip(joined, arrays, strict=True):
            row[tuple(slice(size) for size in array.shape)] = array
        variables[name] = variable(name, joined, ("board",))
    labels = xr.Variable("board", list(boards), {"units": "1", "long_name": "spectrometer board"})
    attrs["boards"] = {board: facts[board] for board in boards}
    return xr.Dataset(variables, {"board": labels}, plain(attrs))


def each_board(data: xr.Dataset) -> Iterator[tuple[int, Arrays]]:
    for board in data["board"].values.tolist():
        yield board, board_arrays(data, board)


def board_arrays(data: xr.Dataset, board: int) -> Arrays:
    row = data["board"].values.tolist().index(board)
    return {str(name): data.variables[name].values[row] for name in data.data_vars}


def spread(values: Any, size: int | tuple[int, int], *indices: Ints) -> Floats:
    """Put values of the usable dumps or channels back in their places, with NaN between."""
    whole = np.full(size, np.nan, values.dtype if values.dtype.kind == "f" else float)
    whole[np.ix_(*indices)] = values
    return whole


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
