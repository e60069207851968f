"""One board of the neutral layout, as streams of dumps and of loads."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Ints, State
from fpsw.findings.neutral import DUMPS_SORTED, TIME_RUNS_BACKWARDS
from fpsw.findings.record import Finding
from fpsw.readers.neutral.cf.attributes import Attributes
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.cf.power import Scale, linear, load_factor
from fpsw.readers.neutral.cf.temperatures import kelvins
from fpsw.readers.neutral.cf.times import exposures, is_dated, unix_times
from fpsw.readers.neutral.layout import CURE
from fpsw.readers.neutral.pointing import labels, off_position, pointing
from fpsw.readers.scan import Stream

SKY_OFFSET = 1000.0  # K; flagging works on positive values, and T_sky may be near zero


def science(
    board: xr.Dataset, origin: str, quantity: str, beam: float | None, findings: list[Finding]
) -> Stream:
    def field(name: str) -> Field:
        return Field.of(board, name, origin)

    aim = pointing(board, origin, beam, findings)
    state = labels(board, origin, aim is not None, findings)
    exposure = exposures(field("exposure")) * np.ones(len(state))
    clock = Attributes(board, origin).text("timesys", "time_scale", "time_zone")
    time = unix_times(field("time"), exposure, clock, findings)
    order = _order_taken(time, findings)
    spectra = field(quantity)
    spectra = replace(spectra, variable=spectra.variable.transpose("time", "channel")[order])
    is_sky = quantity == "t_sky"
    # An unknown unit is refused now, and not when the first dump is read.
    _ = spectra.unit("K") if is_sky else Scale.of(spectra)

    def read(start: int, stop: int) -> Floats:
        dumps = spectra[start:stop]
        return kelvins(dumps) + SKY_OFFSET if is_sky else linear(dumps)

    scan = np.concatenate([[0], np.cumsum(np.diff(state[order]) != 0)])
    wrong = (
        None if aim else off_position(board.isel(time=order), origin, state[order], scan, findings)
    )
    return Stream(
        origin=origin,
        time=time[order],
        state=state[order],
        exposure=exposure[order],
        scan=scan,
        channels=board.sizes["channel"],
        read=read,
        scale=np.ones(len(state)),
        offset=SKY_OFFSET * is_sky,
        off_position=wrong,
        t_sys=_t_sys(field("t_sys"))[order] if has_t_sys_by_time(board) else None,
        pointing=aim and replace(aim, offset=aim.offset[order]),
    )


def load(board: xr.Dataset, kind: str, origin: str) -> Stream:
    given = Field.of(board, kind, origin)
    if kind == "t_sys":
        values = _t_sys(given)
    elif "channel" in given.variable.dims:
        values = linear(given) * load_factor(given, Field.of(board, "power", origin))
    else:
        raise given.fault(f"must have the dimension `channel`. {CURE}")
    sizes = {dim: size for dim, size in given.variable.sizes.items() if dim != "channel"}
    sizes["channel"] = board.sizes["channel"]
    values = xr.Variable(given.variable.dims, values).set_dims(sizes).values
    values = values.reshape(-1, sizes["channel"])
    ones = np.ones(len(values))
    return Stream(
        origin=origin,
        time=ones * np.nan,
        state=np.full(len(values), State.HOT),
        exposure=ones,
        scan=np.zeros(len(values), int),
        channels=values.shape[1],
        read=lambda start, stop: values[start:stop].copy(),
        scale=ones,
    )


def has_t_sys_by_time(data: xr.Dataset) -> bool:
    """Whether T_sys calibrates each dump, and so travels with the stream and not the loads."""
    calibrates = "power" in data and "hot" not in data and "t_sys" in data
    return calibrates and "time" in data["t_sys"].dims and "channel" not in data["t_sys"].dims


def _t_sys(given: Field) -> Floats:
    values = given.to("K")
    return np.where(values > 0, values, np.nan)


def _order_taken(time: Floats, findings: list[Finding]) -> Ints | slice:
    """Drift is followed from dump to dump. A clock without a date may just have been reset."""
    steps = np.diff(time[np.isfinite(time)])
    if not (steps < 0).any():
        return slice(None)
    if np.isfinite(time).all() and (is_dated(time) or (steps <= 0).all()):
        findings.append(DUMPS_SORTED())
        return np.argsort(time, kind="stable")
    findings.append(TIME_RUNS_BACKWARDS())
    return slice(None)
