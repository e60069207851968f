"""One board of the neutral layout, as streams of dumps and of loads."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, State
from fpsw.findings.neutral import DUMPS_SORTED, TIME_RUNS_BACKWARDS
from fpsw.method.prepare.schedule import run_numbers
from fpsw.readers.neutral.cf.dataset import CfDataset
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.cf.power import Scale, linear, load_factor
from fpsw.readers.neutral.cf.times import exposures, is_dated, unix_times
from fpsw.readers.neutral.layout import CURE
from fpsw.readers.neutral.pointing import labels, off_position, pointing
from fpsw.readers.scan import Stream

SKY_OFFSET = 1000.0  # K; flagging works on positive values, and T_sky may be near zero


def in_order(board: CfDataset) -> tuple[CfDataset, Floats]:
    """With its dumps as they were taken, as drift is followed from one to the next; and their
    Unix times. A clock without a date may just have been reset."""
    clock = board.text("timesys", "time_scale", "time_zone")
    time = unix_times(board["time"], exposures(board["exposure"]), clock, board.findings)
    steps = np.diff(time[np.isfinite(time)])
    if not (steps < 0).any():
        return board, time
    if not (np.isfinite(time).all() and (is_dated(time) or (steps <= 0).all())):
        board.findings.append(TIME_RUNS_BACKWARDS())
        return board, time
    board.findings.append(DUMPS_SORTED())
    order = np.argsort(time, kind="stable")
    return board.part(time=order), time[order]


def science(board: CfDataset, time: Floats, quantity: str, beam: float | None) -> Stream:
    aim = pointing(board, beam)
    state = labels(board, aim is not None)
    scan, spectra, is_sky = run_numbers(state), board[quantity], quantity == "t_sky"
    spectra = replace(spectra, variable=spectra.variable.transpose("time", "channel"))
    # An unknown unit is refused now, and not when the first dump is read.
    _ = spectra.unit("K") if is_sky else Scale.of(spectra)

    def read(start: int, stop: int) -> Floats:
        if not is_sky:
            return linear(spectra[start:stop])
        kelvin = spectra[start:stop].to("K")
        kelvin[kelvin == 0] = np.nan  # it stands for a missing value
        return kelvin + SKY_OFFSET

    return Stream(
        origin=board.origin,
        time=time,
        state=state,
        exposure=exposures(board["exposure"]) * np.ones(len(state)),
        scan=scan,
        channels=board.data.sizes["channel"],
        read=read,
        scale=np.ones(len(state)),
        offset=SKY_OFFSET * is_sky,
        off_position=None if aim else off_position(board, state, scan),
        t_sys=_t_sys(board["t_sys"]) if has_t_sys_by_time(board) else None,
        pointing=aim,
    )


def load(board: CfDataset, kind: str) -> Stream:
    given, channels = board[kind], board.data.sizes["channel"]
    if kind == "t_sys":
        values = _t_sys(given)
    elif "channel" in given.variable.dims:
        values = linear(given) * load_factor(given, board["power"])
    else:
        raise given.fault(f"must have the dimension `channel`. {CURE}")
    sizes = {dim: size for dim, size in given.variable.sizes.items() if dim != "channel"}
    spread = xr.Variable(given.variable.dims, values).set_dims(sizes | {"channel": channels})
    values = spread.values.reshape(-1, channels)
    ones = np.ones(len(values))
    return Stream(
        origin=board.origin,
        time=ones * np.nan,
        state=np.full(len(values), State.HOT),
        exposure=ones,
        scan=np.zeros(len(values), int),
        channels=channels,
        read=lambda start, stop: values[start:stop].copy(),
        scale=ones,
    )


def has_t_sys_by_time(data: CfDataset) -> bool:
    """Whether T_sys calibrates each dump, and so travels with the stream and not the loads."""
    calibrates = "power" in data and "hot" not in data and "t_sys" in data
    return calibrates and {"time", "channel"} & set(data["t_sys"].variable.dims) == {"time"}


def _t_sys(given: Field) -> Floats:
    values = given.to("K")
    return np.where(values > 0, values, np.nan)
