"""Stage 4: model the drift and search for lines. GoDec's `auto` choices rest on both."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import Ints, Window
from fpsw.method.drift import Difference, fit_drift
from fpsw.method.gaps import filled
from fpsw.method.search import search
from fpsw.method.unbiased import Unbiased
from fpsw.settings.model import Settings
from fpsw.stages.binning import refuse_mhz
from fpsw.stages.keys import STAGE_KEYS
from fpsw.stages.layout import Arrays, assemble, each_board, inherit, spread
from fpsw.stages.matrix import cut


def model_drift(x: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(x, settings.dump(STAGE_KEYS["drift"]))
    declared = [line.window for line in settings.line_windows]
    refuse_mhz("line_windows", declared, list(x["frequency"].values))
    boards = {}
    for board, arrays in each_board(x):
        part = cut(arrays)
        rank = settings.for_board(board).drift_rank
        fit = fit_drift(part.series, filled(part.series), None if rank == "auto" else rank)
        difference = fit.difference
        found = search([difference], declared, settings.false_alarm, settings.max_line_width)
        attrs["boards"][str(board)] |= {
            "search": asdict(found),
            "drift": {
                "cycles": part.series.cycles,
                "samples": part.series.valid.sum(),
                "rank": fit.rank,
                "modes": difference.modes.shape[1],
                "power_over_edge": fit.power,
                "excess_variance": fit.excess,
                "neighbour_correlation": fit.neighbour_correlation,
                "continuum_k": fit.continuum,
                "continuum_err_k": fit.continuum_error,
            },
        }
        size = len(arrays["frequency"])
        modes = np.zeros((size, difference.modes.shape[1]))
        modes[part.channels] = difference.modes
        boards[board] = {name: arrays[name] for name in ("frequency", "width", "t_scale")} | {
            "difference": spread(difference.values, size, part.channels),
            "white": spread(difference.white, size, part.channels),
            "null_difference": spread(fit.null, size, part.channels),
            "modes": modes,
        }
    return assemble(boards, attrs)


def stored_difference(arrays: Arrays) -> tuple[Difference, Ints]:
    """A board's model, from drift.zarr or spectrum.zarr, and the channels that it covers."""
    order = np.argsort(arrays["frequency"])
    channels = order[np.isfinite(arrays["difference"][order])]
    names = ("frequency", "width", "t_scale", "difference", "white")
    frequency, width, t_scale, values, white = (arrays[name][channels] for name in names)
    modes = arrays["modes"][channels]
    return Difference(
        frequency, width, t_scale, values, white, modes[:, modes.any(axis=0)]
    ), channels


def stored_windows(attrs: Mapping[str, Any], board: int) -> tuple[list[Window], list[Window]]:
    """Those declared, and those found."""
    declared = [line["window"] for line in attrs["settings"]["line_windows"]]
    found = attrs["boards"][str(board)]["search"]["windows"]
    return [(a, b) for a, b in declared], [(a, b) for a, b in found]


def stored_unbiased(arrays: Arrays, attrs: Mapping[str, Any], board: int) -> tuple[Unbiased, Ints]:
    difference, channels = stored_difference(arrays)
    guard = attrs["settings"]["guard_width"]
    declared, found = stored_windows(attrs, board)
    return Unbiased(difference, declared + found, guard), channels
