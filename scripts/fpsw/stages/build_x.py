"""Build X and Y."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Bools, Flag, Floats, Ints, State
from fpsw.datasets.cut import MAX_UNDEFINED, series_of, usable_parts
from fpsw.datasets.layout import (
    Arrays,
    assemble,
    board_arrays,
    each_board,
    empty_matrix,
    inherit,
    label,
    mask_outside,
    spread,
)
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, CalibratedBoard, read_board
from fpsw.method.maps.coverage import is_map
from fpsw.method.maps.other_sources import other_sources
from fpsw.method.noise.radiometer import Levels, expected_noise
from fpsw.method.noise.reference.mean_off import power_off, sky_off
from fpsw.method.numerics.blocks import blocks, cells
from fpsw.method.numerics.masked import count, mean_of_valid, usable_of
from fpsw.method.paper import matrix as cal
from fpsw.method.prepare.schedule import Schedule, Weighted
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.forms import (
    MAX_T_SYS,
    BoardInput,
    DepthOf,
    depth_of_form,
    form_of,
    off_spectrum,
    too_cold,
)

MUCH_SOURCE = 0.4  # of the OFF dumps
_CARRIED = (
    *("state", "response", "dx", "dy", "time", "exposure"),
    *("frequency", "width", "bandwidth", "interference"),
)


def build_x(binned: xr.Dataset, loads: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(loads, settings.dump(table.X.settings))
    boards: dict[int, Arrays] = {}
    facts, forms, faults = {}, [], []
    shape = loads.sizes["board"], binned.sizes["dump"], binned.sizes["channel"]
    x, y = empty_matrix(shape), empty_matrix(shape)
    of_map = "spectrum_offset" in attrs["observation"]
    for board, load in each_board(loads):
        scan, own, row = board_arrays(binned, board), settings.for_board(board), len(boards)
        forms.append(form_of(scan, load, own, label(attrs)))
        given = BoardInput(board, forms[-1], scan, load, own)
        if of_map and not ((scan["state"] == State.ON) & (scan["flag"] == Flag.GOOD)).any():
            continue  # it passes the spectrum's position by, and serves the cube alone
        try:
            boards[board], facts[board] = _board(given, attrs, x[row], y[row])
        except FpswError as fault:
            if not of_map:
                raise
            faults.append(fault)
            attrs["warnings"].append(f"Board {board} is left out. {fault}")
    if not boards:
        raise next(iter(faults), None) or FpswError(
            f"{label(attrs)}: the dumps at the position of the map's spectrum hold no data. "
            "Leave them out with `flag_times`, and the spectrum is taken elsewhere."
        )
    x, y = x[: len(boards)], y[: len(boards)]
    attrs["settings"]["boards"] = list(boards)
    del attrs["load"]  # only for the messages of this stage
    attrs["settings"]["calibration"] = forms[0]
    attrs["observation"]["scale"] = "T_A" if "t_sys" in forms else "T_A*"
    attrs["warnings"] = list(dict.fromkeys(attrs["warnings"]))
    return assemble(boards, facts, attrs, {"X": x, "Y": y})


def _board(
    given: BoardInput, attrs: dict[str, Any], x: Floats, y: Floats
) -> tuple[Arrays, CalibratedBoard]:
    """Fills `x` and `y`. Channels are worked through in runs, so that little else is held."""
    scan, load, t_scale = given.scan, given.load, given.t_scale
    where = f"{label(attrs)}, board {given.board}"
    on = scan["state"] != State.OFF
    sky = scan["t_sky" if given.form == "t_sky" else "power"]

    def sky_in(dumps: Ints, channels: Ints) -> Floats:
        return np.asarray(sky[cells(dumps, channels)], float)

    depth_of = depth_of_form(given, attrs)
    if depth_of:
        known, wrong = _defined(sky, depth_of, on)
        if np.count_nonzero(wrong[~on]) > MAX_UNDEFINED * np.count_nonzero(np.isfinite(sky)[~on]):
            raise FpswError(too_cold(given.form, where, attrs))
    else:
        known, wrong = np.isfinite(sky) & np.isfinite(given.t_sys), np.zeros(sky.shape, bool)

    dumps, channels = usable_of(known, on, ~on, scan["pair"], scan["frequency"])
    if len(channels) < MIN_CHANNELS:
        raise FpswError(
            f"{where}: fewer than {MIN_CHANNELS} channels have data both ON and OFF. "
            "Loosen the flags, or leave the board out of `boards`."
        )
    del known
    schedule = Schedule(on[dumps], scan["pair"][dumps], scan["exposure"][dumps])
    runs = [channels[run] for run in blocks((len(dumps), len(channels)))]
    off, level = _off_and_level((sky_in(dumps, own) for own in runs), ~schedule.on)
    if given.form != "t_sky":
        schedule = schedule.parted_at_jumps(level)
    pair = scan["pair"].copy()
    pair[dumps] = schedule.pair

    t_sys = np.broadcast_to(given.t_sys, x.shape)
    if not depth_of:
        parts = ((sky_in(dumps, own), t_sys[cells(dumps, own)]) for own in runs)
        by_pair = cal.t_sys_of_pairs(parts, schedule)
    levels = []
    for own in runs:
        places = cells(dumps, own)
        if depth_of:
            depth = depth_of(sky_in(dumps, own), own)
            depth.values[wrong[places]] = np.nan
            data = cal.from_depth(depth, schedule, t_scale[own], t_sys[places])
        else:
            scaled = t_sys[places] * by_pair[:, None]
            data = cal.from_t_sys(sky_in(dumps, own), schedule, t_scale[own], scaled)
        x[places], y[places] = data.x, data.y
        levels.append(Levels.of(data, schedule))
    mask_outside(x, dumps, channels)
    mask_outside(y, dumps, channels)
    load_noise = (
        np.nan_to_num(load["hot_noise"][channels]) if depth_of and "hot" in load else np.zeros(1)
    )
    noise = expected_noise(
        Levels.joined(levels),
        schedule,
        scan["response"][dumps],
        t_scale[channels],
        scan["bandwidth"][channels],
        load_noise,
    )
    if _median(noise.t_sys) > MAX_T_SYS and given.form != "t_sys":
        raise FpswError(too_cold(given.form, where, attrs))

    by_channel = {
        "t_sys": noise.t_sys,
        "expected_variance": noise.variance,
        "source_noise": noise.source_noise,
        "off_spectrum": off_spectrum(given.form, off, noise.t_sys),
    }
    unit = t_scale[channels] if given.form == "t_sky" else noise.t_sys
    by_channel |= {"off_kelvin": unit * noise.off_factor, "off_variance": noise.off_share / unit**2}
    arrays = (
        {name: scan[name] for name in _CARRIED if name in scan}
        | {name: spread(values, len(t_scale), channels) for name, values in by_channel.items()}
        | {"pair": pair, "weight": spread(noise.weight, len(x), dumps), "t_scale": t_scale}
    )
    earlier = read_board(BinnedBoard, attrs, given.board)
    if earlier.beam_arcsec:
        attrs["warnings"] += _set_aside_others(arrays, y, earlier.beam_arcsec)

    used = usable_parts(arrays | {"Y": y})[0] if (arrays["state"] == State.NEAR).any() else dumps
    weighted = Weighted(
        on[used], pair[used], scan["exposure"][used], arrays["weight"][used], scan["response"][used]
    )
    if given.form == "t_sky":
        means = [sky_off(y[cells(used, own)], weighted) for own in runs]
    else:
        level = level[np.searchsorted(dumps, used), None]
        means = [power_off(sky_in(used, own) / level, weighted) for own in runs]
    for name, values in zip(("off_level", "off_null"), np.hstack(means), strict=True):
        arrays[name] = spread(values, len(t_scale), channels)
    return arrays, _facts(given, earlier, weighted, noise.t_sys, y, wrong)


def _set_aside_others(arrays: Arrays, y: Floats, beam: float) -> list[str]:
    """Dumps of a map that see another source are no OFF. Gives any warning."""
    dumps, channels = usable_parts(arrays | {"Y": y}, near=True)
    offset = np.column_stack([arrays["dx"], arrays["dy"]])[dumps]
    if not is_map(offset, beam):
        return []
    series = series_of(arrays, y, dumps, channels)
    if (others := other_sources(series, offset, arrays["time"][dumps], beam)) is None:
        return []
    arrays["state"] = arrays["state"].copy()
    arrays["state"][dumps[others.near]] = State.NEAR
    east, north = others.brightest
    said = f'There is emission beyond `source_radius`, {east:+.0f}" east and {north:+.0f}" north. '
    if others.near.sum() > MUCH_SOURCE * (~series.on).sum():
        return [said + "It fills too much of the map, and part of it may be taken for sky."]
    return [said + "The dumps around it do not count as sky."]


def _facts(
    given: BoardInput, earlier: BinnedBoard, used: Weighted, t_sys: Floats, y: Floats, wrong: Bools
) -> CalibratedBoard:
    present, load = np.flatnonzero(given.scan["flag"] != Flag.ABSENT), given.load
    masked = sum(int(np.count_nonzero(np.isnan(y[dump]))) for dump in present)
    flags = replace(
        earlier.flags, undefined_samples=int(np.count_nonzero(wrong)), masked_samples=masked
    )
    t_sys_cal = None
    if "sky" in load and "hot" in load:
        t_sys_cal = _median(cal.system_temperature(load["sky"], load["hot"], given.t_scale))
    return CalibratedBoard(
        **vars(replace(earlier, flags=flags)),
        t_sys_k=_median(t_sys),
        t_sys_cal_k=t_sys_cal,
        t_on_s=float(used.exposure @ used.response**2),
        t_off_s=used.exposure[~used.on].sum(),
    )


def _defined(sky: Floats, depth_of: DepthOf, on: Bools) -> tuple[Bools, Bools]:
    """The samples that have a depth, and those that are masked for being warmer than the load."""
    known, wrong = np.empty(sky.shape, bool), np.empty(sky.shape, bool)
    for run in blocks(sky.shape):
        depth = depth_of(sky[:, run].astype(float), run).values
        wrong[:, run] = cal.impossible(depth, on)
        known[:, run] = np.isfinite(depth) & ~wrong[:, run]
    return known, wrong


def _off_and_level(runs: Iterable[Floats], is_off: Bools) -> tuple[Floats, Floats]:
    """The mean OFF, and each dump's power against it, from runs of channels."""
    offs, (total, samples) = [], np.zeros((2, len(is_off)))
    for sky in runs:
        offs.append(mean_of_valid(sky[is_off], np.ones(is_off.sum())))
        valid = np.isfinite(ratio := sky / offs[-1])
        ratio[~valid] = 0
        total += ratio.sum(axis=1)
        samples += count(valid, axis=1)
    return np.concatenate(offs), total / samples


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
