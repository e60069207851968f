"""Stage 5: GoDec."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS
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
from fpsw.stages.layout import assemble, board_arrays, each_board, inherit, label, spread
from fpsw.stages.matrix import cut


def decompose(x: xr.Dataset, drift: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(drift, settings.dump(table.GODEC.settings))
    declared = [line.window for line in read_declared(attrs)]
    boards, facts = {}, {}
    for board, arrays in each_board(x):
        part, own = cut(arrays, "X"), settings.for_board(board)
        series, earlier = part.series, read_board(ModelledBoard, attrs, board)
        spectrum, _ = stored_unbiased(board_arrays(drift, board), attrs, board)
        automatic = choose(spectrum, declared, earlier.search.windows, earlier.drift.rank)
        if len(part.channels) < MIN_CHANNELS:
            chosen = dict.fromkeys(automatic, Choice(0, "the source is brighter than T_atm"))
            result = Decomposition.of_nothing(series.x)
        else:
            chosen = _settle(automatic, own, series, f"{label(attrs)}, board {board}")
            result = godec(
                filled(series),
                series.on,
                *(chosen[key].value for key in "rkw"),
                sparse_id=own.sparse_id,
                emission_only=own.emission_only,
                tolerance=own.tolerance,
                max_iterations=own.max_iterations,
            )
        facts[board] = DecomposedBoard(
            **vars(earlier),
            godec=Godec(
                r=chosen["r"].value,
                k=chosen["k"].value,
                w=chosen["w"].value,
                why={key: choice.why for key, choice in chosen.items()},
                iterations=result.iterations,
                stopped_by="convergence" if result.converged else "max_iterations",
            ),
        )
        shape = arrays["X"].shape
        signal = t_ast(series, result.low_rank).astype(np.float32)
        courses = np.zeros((shape[0], result.courses.shape[1]))
        courses[part.dumps] = result.courses
        boards[board] = {
            "frequency": arrays["frequency"],
            "L": spread(result.low_rank, shape, part.dumps, part.channels),
            "S": spread(result.sparse.astype(np.float32), shape, part.dumps, part.channels),
            "t_ast": spread(signal, shape, part.dumps, part.channels),
            "theta": np.isin(np.arange(shape[1]), part.channels[result.theta]).astype(np.int8),
            "courses": courses,
        }
    return assemble(boards, facts, attrs)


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
