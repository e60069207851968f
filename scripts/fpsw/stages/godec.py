"""Split X into a low-rank atmosphere and a sparse line, by GoDec."""

import math
import mmap
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Floats, Ints
from fpsw.errors import FpswError
from fpsw.facts.board import DecomposedBoard, Godec
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.threads import for_each
from fpsw.method.paper.godec import Decomposition
from fpsw.method.paper.godec import godec as decompose
from fpsw.method.paper.parameters import MaskSize, bright_channels, mask_size
from fpsw.method.paper.spectra import t_ast
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series
from fpsw.results.boards import empty_matrix, joined, mask_outside, spread_into
from fpsw.results.calibrated import CalibratedDumps, CalibratedScan
from fpsw.results.model import DriftModel
from fpsw.results.spectra import GodecArrays, GodecParts
from fpsw.settings.model import Settings
from fpsw.stages import table


@dataclass(frozen=True)
class Choice:
    value: int
    why: str


@dataclass(frozen=True)
class _Split:
    result: Decomposition
    chosen: dict[str, Choice]
    dumps: Ints
    channels: Ints


def godec(x: CalibratedScan, drift: DriftModel, settings: Settings, threads: int = 1) -> GodecParts:
    """X = L + S + noise, each (board, dump, channel), by the paper's Algorithms 1 and 2."""
    header = drift.header.using(settings, table.GODEC.settings)
    shape, numbers = x.data["X"].shape, x.numbers

    splits = for_each(
        lambda board: _split(x, drift, board, settings.for_board(board)), numbers, threads
    )

    # These take the most memory, and are made once the rest is given back.
    signal = np.empty(shape, np.float32)
    for row, (board, split) in enumerate(zip(numbers, splits, strict=True)):
        _fill_t_ast(signal[row], x.arrays(board), split)
    low_rank, sparse = empty_matrix(shape), _zeros(shape)
    boards, facts = {}, {}
    for row, (board, split) in enumerate(zip(numbers, splits, strict=True)):
        result, chosen = split.result, split.chosen
        spread_into(low_rank[row], split.dumps, split.channels, result.low_rank)
        mask_outside(sparse[row], split.dumps, split.channels[np.isfinite(result.level)])
        used = result.values.any(axis=1)  # zeros are not written: see `_zeros`
        sparse[row][np.ix_(split.dumps[used], split.channels[result.theta])] = result.values[used]
        amplitudes = np.zeros((shape[1], result.amplitudes.shape[1]))
        amplitudes[split.dumps] = result.amplitudes
        boards[board] = GodecArrays(
            frequency=x.arrays(board).frequency,
            L=low_rank[row],
            S=sparse[row],
            t_ast=signal[row],
            theta=np.isin(np.arange(shape[2]), split.channels[result.theta]).astype(np.int8),
            courses=amplitudes,
        )
        facts[board] = DecomposedBoard(
            godec=Godec(
                r=chosen["r"].value,
                k=chosen["k"].value,
                w=chosen["w"].value,
                why={key: choice.why for key, choice in chosen.items()},
                iterations=result.iterations,
                stopped_by="convergence" if result.converged else "max_iterations",
            ),
        )
    data = joined(boards, L=low_rank, S=sparse, t_ast=signal)
    return GodecParts(header=header, data=data, boards=facts)


def _zeros(shape: tuple[int, ...]) -> Floats:
    """They take memory only where they are written to. numpy's come in pages too large for that."""
    pages = mmap.mmap(-1, 4 * math.prod(shape), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.float32).reshape(shape)


def _automatic(drift: DriftModel, board: int, dumps: int) -> tuple[dict[str, Choice], Floats]:
    """r, k and w, and the GHz of the channels in which S starts."""
    declared, earlier = drift.header.declared_windows, drift.boards[board]
    found = earlier.search.windows
    rank, mask = earlier.drift.rank, MaskSize()
    bright: Floats = np.zeros(0)
    if declared or found:
        spectrum = drift.estimator(board).with_plain_off()
        mask = mask_size(spectrum, declared, found)
        bright = bright_channels(spectrum, declared + found, dumps)
    k = w = Choice(0, "no line was seen")
    if count := mask.line_channels:
        why = f"{count} line channels stand above the noise, plus a margin of a quarter"
        k = Choice(mask.k, why)
        w = Choice(mask.w, f"the narrowest line covers {mask.narrowest} channel(s)")
    r = Choice(rank or 0, f"{rank} drift modes stand above the noise")
    return {"r": r, "k": k, "w": w}, bright


def _start(series: Series, x: Floats, bright: Floats) -> tuple[Ints, Floats] | None:
    """The part of those channels that follows the response."""
    if not len(columns := np.flatnonzero(np.isin(series.frequency, bright))):
        return None
    return columns, np.outer(series.response, series.independent_shares @ x[:, columns])


def _split(x: CalibratedScan, drift: DriftModel, board: int, settings: Settings) -> _Split:
    automatic, bright = _automatic(drift, board, x.data.sizes["dump"])
    part, where = x.arrays(board).usable("X"), f"{x.header.observation.label}, board {board}"
    series = part.series
    if len(part.channels) < MIN_CHANNELS:
        chosen = dict.fromkeys(automatic, Choice(0, "the source is brighter than T_atm"))
        result = Decomposition.of_nothing(series.x)
    else:
        chosen = _settle(automatic, settings, series, where)
        matrix, by_itself = filled(series), settings.k == "auto" and settings.sparse_id == "psw"
        result = decompose(
            matrix,
            series.on,
            *(chosen[key].value for key in "rkw"),
            sparse_id=settings.sparse_id,
            emission_only=settings.emission_only,
            tolerance=settings.tolerance,
            max_iterations=settings.max_iterations,
            start=_start(series, matrix, bright) if by_itself else None,
        )
    return _Split(result, chosen, part.dumps, part.channels)


def _fill_t_ast(signal: Floats, arrays: CalibratedDumps, split: _Split) -> None:
    x, t_scale = arrays.X, arrays.t_scale

    def of_run(run: slice) -> Floats:
        channels = split.channels[run]
        return t_ast(x[cells(split.dumps, channels)], split.result.low_rank(run), t_scale[channels])

    spread_into(signal, split.dumps, split.channels, of_run)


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
