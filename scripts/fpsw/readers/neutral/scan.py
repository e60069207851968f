"""The telescope-neutral input: netCDF or zarr, as docs/reference/neutral.md lays it out."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, Floats, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.method.lines.doppler import elevation
from fpsw.method.maps.coverage import is_map
from fpsw.method.prepare.sub_bands import spacing
from fpsw.readers.instrument import Outline
from fpsw.readers.neutral.cf import place
from fpsw.readers.neutral.cf.attributes import Attributes, number
from fpsw.readers.neutral.cf.axis import CONVENTION_NAMES, frequencies, rest_frequency, widths
from fpsw.readers.neutral.cf.field import Field, folded
from fpsw.readers.neutral.cf.states import states
from fpsw.readers.neutral.cf.temperatures import temperature
from fpsw.readers.neutral.foreign import FOREIGN
from fpsw.readers.neutral.layout import boards_of, check_dimensions, laid_out, require
from fpsw.readers.neutral.physics import check_calibration, check_dumps
from fpsw.readers.neutral.pointing import labels, pointing
from fpsw.readers.neutral.streams import has_t_sys_by_time, load, science
from fpsw.readers.scan import NO_OFFSETS, Loads, Scan
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import FIRST_DATE

HORIZON = -2.0  # degrees; refraction and a mountain's height allow a little below 0
_MASKS = ("flag", "flags", "mask")


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    data = laid_out(data, origin)
    scan = _from_headers(data, origin, settings)
    check_dumps(scan, boards_of(data, origin, settings.boards), settings)
    absent = sorted(set(settings.boards or []) - scan.streams.keys())
    scan.findings += [f"Board {board} is missing, and is left out." for board in absent]
    return scan


def open_loads(data: xr.Dataset, origin: str) -> Loads:
    data = laid_out(data, origin)
    kinds = ["hot", "cold"] if "power" in data and "hot" in data else []
    if "t_sys" in data and not kinds and not has_t_sys_by_time(data):
        kinds = ["t_sys"]
    boards = boards_of(data, origin, None)
    streams = {
        kind: {board: load(own, kind, origin) for board, own in boards.items()}
        for kind in kinds
        if kind in data
    }
    meta = {}
    for key in ("T_hot", "T_cold"):
        with suppress(FpswError):  # `outline` tells of it, unless a setting stands in
            if kelvin := temperature(Attributes(data, origin), key):
                meta[key] = kelvin
    findings: list[str] = []
    with suppress(FpswError):  # likewise; this stage is not told which loads will be used
        scan = replace(_from_headers(data, origin, Settings()), findings=findings)
        check_calibration(scan, boards, Settings())
    cure = "Give `hot` in the unit of `power`"
    return Loads(
        streams,
        [origin],
        findings,
        "the hot load",
        cure,
        None,
        meta.get("T_hot"),
        meta.get("T_cold"),
    )


def outline(data: xr.Dataset, origin: str, settings: Settings) -> tuple[Outline, FpswError | None]:
    """As much as can be told, and any fault in what `settings` calibrate by.

    What is wrong with the layout is for `open_scan` to say.
    """
    with suppress(FpswError):
        data = laid_out(data, origin)
    forms = ["two_load", "two_load_sky"] * ("cold" in data) + ["hot"]
    if "power" not in data:
        forms = ["t_sky"]
    elif "hot" not in data:
        forms = ["t_sys"] * ("t_sys" in data)
    known = Outline(channels=data.sizes.get("channel", 0), idle=FOREIGN, calibrations=forms)
    try:
        boards = boards_of(data, origin, settings.boards)
        known = replace(known, boards=list(boards))
        scan = _from_headers(data, origin, settings)
    except (FpswError, KeyError, TypeError, ValueError):
        return known, None
    fault = None
    try:
        check_calibration(scan, boards, settings)
    except FpswError as error:
        fault = error
    bands = [(float(own.min()), float(own.max())) for own in scan.frequency.values()]
    time = scan.streams[min(boards)].time
    span = float(np.fmin.reduce(time)), float(np.fmax.reduce(time))
    findings = list({str(f): f for f in scan.findings}.values())
    aims = [own.pointing for own in scan.streams.values() if own.pointing]
    mapped = any(is_map(own.offset, own.beam) for own in aims)
    known = replace(
        known,
        mapped=mapped,
        tuned=bool(scan.observation.tuned_to_ghz),
        idle=FOREIGN | ({} if aims else NO_OFFSETS),
    )
    return replace(known, bands=bands, span=span, findings=findings), fault


def source_name(data: xr.Dataset, origin: str) -> str | None:
    return Attributes(data, origin).text("source") or None


def t_atm(data: xr.Dataset, origin: str, settings: Settings) -> float | None:
    """K, if the file gives it and the settings do not."""
    if "T_atm" in settings.model_fields_set:
        return None
    return temperature(Attributes(data, origin), "T_atm")


def _from_headers(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    quantity = "t_sky" if "t_sky" in data and "power" not in data else "power"
    if not {"dx", "dy"} & data.variables.keys():
        require(data, origin, "state")
        if data["state"].ndim == 1:  # that nothing is switched says more than a fault of layout
            states(Field.of(data, "state", origin), [])
    require(data, origin, quantity, "time", "exposure", "frequency")
    boards = boards_of(data, origin, settings.boards)
    findings = [
        f"The variable `{name}` is not applied. Set the samples that it flags to NaN."
        for name in data.variables
        if folded(name) in _MASKS
    ]
    streams, frequency, width = {}, {}, {}
    for board, own in boards.items():
        check_dimensions(own, origin, quantity)
        streams[board] = science(own, origin, quantity, settings.for_board(board).beam, findings)
        frequency[board], width[board] = _axis(own, origin, settings.for_board(board), findings)
    first = min(boards)
    meta = _meta(boards[first], origin, settings.for_board(first).beam, findings)
    meta["tuned_to_ghz"] = _rest_frequencies(boards.values(), origin, findings)
    findings += _below_horizon(meta, streams[first].time)
    idle = dict(FOREIGN)
    return Scan(
        streams,
        frequency,
        width,
        1,
        quantity,
        Observation(**meta),
        [origin],
        findings,
        origin,
        idle=idle,
    )


def _axis(
    board: xr.Dataset, origin: str, settings: Settings, findings: list[str]
) -> tuple[Floats, Floats]:
    if settings.frequency_axis:
        even = np.linspace(*settings.frequency_axis, board.sizes["channel"])
        return even, spacing(even)
    axis = Field.of(board, "frequency", origin)
    frequency = frequencies(axis, Attributes(board, origin))
    if "channel_width" not in board:
        return frequency, spacing(frequency)
    return frequency, widths(Field.of(board, "channel_width", origin), axis, frequency, findings)


def _meta(
    board: xr.Dataset, origin: str, beam: float | None, findings: list[str]
) -> dict[str, Any]:
    # A position that is given for each dump is the source's only in those that are ON.
    aim = pointing(board, origin, beam, [])
    on = labels(board, origin, aim is not None, []) == State.ON
    if aim and (on & (aim.distance < aim.beam)).any():
        on &= aim.distance < aim.beam
    attributes = Attributes(board.isel(time=on), origin)
    texts = {key: attributes.text(key) for key in ("source", "telescope", "project")}
    meta: dict[str, Any] = {key: text for key, text in texts.items() if text}
    if position := place.position(attributes, findings):
        meta["ra"], meta["dec"] = position
    for key, unit, low, high in (("velocity", "km/s", -3e4, 10 * C_KM_S), ("opacity", "", 0, 100)):
        try:
            value = number(field, unit) if (field := attributes.field(key)) else np.nan
        except FpswError:  # no spectrum depends on these two
            value = np.inf
        if low <= value <= high:
            meta[key] = value
        elif not np.isnan(value):
            findings.append(f"`{key}` has no possible value or unit, and is not recorded.")
    if "velocity" in meta:
        frame = attributes.text("velocity_frame")
        meta |= velocity_facts(meta["velocity"], attributes.text(*CONVENTION_NAMES), frame)
    if site := place.site(attributes, findings):
        meta["site"] = site
    simulated = attributes.text("simulated").lower() not in ("", "0", "0.0", "false", "no", "f")
    return meta | {"frame": place.frame(attributes, findings), "simulated": simulated}


def _rest_frequencies(
    boards: Iterable[xr.Dataset], origin: str, findings: list[str]
) -> list[float]:
    try:
        return sorted({ghz for own in boards if (ghz := rest_frequency(Attributes(own, origin)))})
    except FpswError as fault:  # no spectrum depends on it
        findings.append(f"No line is named by the file: {str(fault).removeprefix(origin + ': ')}")
        return []


def _below_horizon(meta: dict[str, Any], time: Floats) -> list[str]:
    dates = time[time > FIRST_DATE]
    if not (len(dates) and {"ra", "site"} <= meta.keys() and meta["frame"] == "topocentric"):
        return []
    height = float(np.median(elevation(dates, meta["ra"], meta["dec"], meta["site"])))
    return [
        f"By `ra`, `dec`, `site_longitude`, `site_latitude` and `time`, the source was "
        f"{-height:.0f} degrees below the horizon, so the shift to LSRK is in doubt. Angles must "
        "be degrees or say their unit, longitude must count east, and time must be UTC."
    ] * (height < HORIZON)
