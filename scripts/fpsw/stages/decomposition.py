"""Stage 5: GoDec."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Floats
from fpsw.errors import FpswError
from fpsw.facts.board import DecomposedBoard, Godec, ModelledBoard, read_board
from fpsw.facts.lines import read_declared
from fpsw.method.auto import Choice, choose
from fpsw.method.gaps import filled
from fpsw.method.godec import Decomposition, godec
from fpsw.method.integration import t_ast
from fpsw.method.series import Series
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.drift import stored_unbiased
from fpsw.stages.layout import (
    Arrays,
    Stored,
    assemble,
    board_arrays,
    each_board,
    inherit,
    label,
    spread_into,
)
from fpsw.stages.matrix import cut

MATRICES = {"L": np.float64, "S": np.float32, "t_ast": np.float32}


def decompose(x: xr.Dataset, drift: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(drift, settings.dump(table.GODEC.settings))
    boards, facts = {}, {}
    matrices = {name: np.empty(x["X"].shape, kind) for name, kind in MATRICES.items()}
    for row, (board, arrays) in enumerate(each_board(x)):
        automatic = _automatic(board_arrays(drift, board), attrs, board)
        own = {name: whole[row] for name, whole in matrices.items()}
        where = f"{label(attrs)}, board {board}"
        boards[board], done = _board(arrays, automatic, settings.for_board(board), where, own)
        facts[board] = DecomposedBoard(**vars(read_board(ModelledBoard, attrs, board)), godec=done)
    return assemble(boards, facts, attrs, matrices)


def _automatic(model: Stored, attrs: Mapping[str, Any], board: int) -> dict[str, Choice]:
    declared = [line.window for line in read_declared(attrs)]
    earlier = read_board(ModelledBoard, attrs, board)
    return choose(
        lambda: stored_unbiased(model, attrs, board)[0],
        declared,
        earlier.search.windows,
        earlier.drift.rank,
    )


def _board(
    arrays: Stored, automatic: dict[str, Choice], settings: Settings, where: str, matrices: Arrays
) -> tuple[Arrays, Godec]:
    """Fills the board's `matrices`."""
    part = cut(arrays, "X")
    dumps, channels = part.dumps, part.channels
    if len(channels) < MIN_CHANNELS:
        chosen = dict.fromkeys(automatic, Choice(0, "the source is brighter than T_atm"))
        result = Decomposition.of_nothing(part.series.x)
    else:
        chosen = _settle(automatic, settings, part.series, where)
        result = godec(
            filled(part.series),
            part.series.on,
            *(chosen[key].value for key in "rkw"),
            sparse_id=settings.sparse_id,
            emission_only=settings.emission_only,
            tolerance=settings.tolerance,
            max_iterations=settings.max_iterations,
        )
    spread_into(matrices["t_ast"], dumps, channels, partial(_signal, part.series, result))
    del part  # L takes as much memory as X gives back
    spread_into(matrices["L"], dumps, channels, result.low_rank)
    spread_into(matrices["S"], dumps, channels, result.sparse)

    shape = matrices["L"].shape
    courses = np.zeros((shape[0], result.courses.shape[1]))
    courses[dumps] = result.courses
    theta = np.isin(np.arange(shape[1]), channels[result.theta]).astype(np.int8)
    facts = Godec(
        r=chosen["r"].value,
        k=chosen["k"].value,
        w=chosen["w"].value,
        why={key: choice.why for key, choice in chosen.items()},
        iterations=result.iterations,
        stopped_by="convergence" if result.converged else "max_iterations",
    )
    return {"frequency": arrays["frequency"], "theta": theta, "courses": courses}, facts


def _signal(series: Series, result: Decomposition, channels: slice) -> Floats:
    return t_ast(series.x[:, channels], result.low_rank(channels), series.t_scale[channels])


def _settle(
    automatic: dict[str, Choice], settings: Settings, series: Series, where: str
) -> dict[str, Choice]:
    """The user's values where given, and the automatic ones otherwise."""
    dumps, channels = series.x.shape
    limits = {"r": min(dumps, channels) - 2, "k": channels - 1, "w": channels}
    chosen = dict(automatic)
    if settings.sparse_id == "elementwise":
        limits["k"] = series.x.size - 1
        chosen["k"] = replace(chosen["k"], value=chosen["k"].value * int(series.on.sum()))
    for key, limit in limits.items():
        value = getattr(settings, key)
        if value == "auto":
            chosen[key] = replace(chosen[key], value=min(chosen[key].value, limit))
            continue
        if value > limit:
            raise FpswError(
                f"{where}: `{key}: {value}` is too large for {dumps} dumps of {channels} channels. "
                f"Use `auto`, or at most {limit}."
            )
        chosen[key] = Choice(value, f"set by hand; auto would give {chosen[key].value}")
    return chosen
