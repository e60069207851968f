"""The telescope-neutral input: netCDF or zarr, as docs/reference/neutral.md lays it out."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, Floats, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.neutral import (
    ATTRIBUTE_IMPOSSIBLE,
    BELOW_HORIZON,
    FLAGS_NOT_APPLIED,
    REST_FREQUENCY_UNUSABLE,
)
from fpsw.findings.record import Finding, distinct
from fpsw.method.lines.doppler import elevation
from fpsw.method.maps.coverage import is_map
from fpsw.method.prepare.sub_bands import spacing
from fpsw.readers.instrument import Located, Outline, Selection, Size
from fpsw.readers.neutral.cf import place
from fpsw.readers.neutral.cf.attributes import Attributes, number
from fpsw.readers.neutral.cf.axis import CONVENTION_NAMES, frequencies, rest_frequency, widths
from fpsw.readers.neutral.cf.field import Field, folded
from fpsw.readers.neutral.cf.states import states
from fpsw.readers.neutral.cf.temperatures import temperature
from fpsw.readers.neutral.layout import boards_of, check_dimensions, laid_out, require
from fpsw.readers.neutral.physics import check_calibration, check_dumps
from fpsw.readers.neutral.pointing import labels, pointing
from fpsw.readers.neutral.settings import SETUP
from fpsw.readers.neutral.streams import has_t_sys_by_time, load, science
from fpsw.readers.scan import Loads, Scan, missing_boards
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import FIRST_DATE

HORIZON = -2.0  # degrees; refraction and a mountain's height allow a little below 0
_MASKS = ("flag", "flags", "mask")


def locate(data: xr.Dataset, selection: Selection, settings: Settings) -> Located:
    attributes = Attributes(data, origin := selection.files[0].path)
    t_atm = None if "T_atm" in settings.model_fields_set else temperature(attributes, "T_atm")
    known, fault = outline(data, origin, settings)
    boards = data.sizes.get("board", 1)
    bins = known.channels * boards // (settings.bin or 1)
    size = Size(data.nbytes, bins * data.sizes.get("time", 0), bins, boards)
    source = attributes.text("source") or None
    return Located(selection, fault or selection, source, size, t_atm, known)


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    data = laid_out(data, origin)
    scan = _from_headers(data, origin, settings)
    check_dumps(scan, boards_of(data, origin, settings.boards), settings)
    scan.findings += missing_boards(scan.streams, settings.boards)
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
    loads = Loads(streams, [origin], [], cure="Give `hot` in the unit of `power`")
    # `outline` tells of these faults, unless a setting stands in. That is not known here.
    with suppress(FpswError):
        loads.t_hot = temperature(Attributes(data, origin), "T_hot")
    with suppress(FpswError):
        loads.t_cold = temperature(Attributes(data, origin), "T_cold")
    with suppress(FpswError):
        scan = replace(_from_headers(data, origin, Settings()), findings=loads.findings)
        check_calibration(scan, boards, Settings())
    return loads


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
    known = Outline(channels=data.sizes.get("channel", 0), setup=SETUP, calibrations=forms)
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
    findings = distinct(scan.findings)
    aims = [own.pointing for own in scan.streams.values() if own.pointing]
    mapped = any(is_map(own.offset, own.beam) for own in aims)
    known = replace(
        known,
        mapped=mapped,
        tuned=bool(scan.observation.tuned_to_ghz),
        setup=replace(SETUP, has_offsets=bool(aims)),
    )
    return replace(known, bands=bands, span=span, findings=findings), fault


def _from_headers(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    quantity = "t_sky" if "t_sky" in data and "power" not in data else "power"
    if not {"dx", "dy"} & data.variables.keys():
        require(data, origin, "state")
        if data["state"].ndim == 1:  # that nothing is switched says more than a fault of layout
            states(Field.of(data, "state", origin), [])
    require(data, origin, quantity, "time", "exposure", "frequency")
    boards = boards_of(data, origin, settings.boards)
    findings = [FLAGS_NOT_APPLIED(name=name) for name in data.variables if folded(name) in _MASKS]
    streams, frequency, width = {}, {}, {}
    for board, own in boards.items():
        check_dimensions(own, origin, quantity)
        streams[board] = science(own, origin, quantity, settings.for_board(board).beam, findings)
        frequency[board], width[board] = _axis(own, origin, settings.for_board(board), findings)
    first = min(boards)
    known = _observation(boards[first], origin, settings.for_board(first).beam, findings)
    known = replace(known, tuned_to_ghz=_rest_frequencies(boards.values(), origin, findings))
    findings += _below_horizon(known, streams[first].time)
    return Scan(
        streams, frequency, width, 1, quantity, known, [origin], findings, origin, setup=SETUP
    )


def _axis(
    board: xr.Dataset, origin: str, settings: Settings, findings: list[Finding]
) -> tuple[Floats, Floats]:
    if settings.frequency_axis:
        even = np.linspace(*settings.frequency_axis, board.sizes["channel"])
        return even, spacing(even)
    axis = Field.of(board, "frequency", origin)
    frequency = frequencies(axis, Attributes(board, origin))
    if "channel_width" not in board:
        return frequency, spacing(frequency)
    return frequency, widths(Field.of(board, "channel_width", origin), axis, frequency, findings)


def _observation(
    board: xr.Dataset, origin: str, beam: float | None, findings: list[Finding]
) -> Observation:
    # A position that is given for each dump is the source's only in those that are ON.
    aim = pointing(board, origin, beam, [])
    on = labels(board, origin, aim is not None, []) == State.ON
    if aim and (on & (aim.distance < aim.beam)).any():
        on &= aim.distance < aim.beam
    attributes = Attributes(board.isel(time=on), origin)
    ra, dec = place.position(attributes, findings) or (None, None)
    km_s = _optional(attributes, "velocity", "km/s", (-3e4, 10 * C_KM_S), findings)
    return Observation(
        source=attributes.text("source") or None,
        project=attributes.text("project") or None,
        telescope=attributes.text("telescope") or None,
        simulated=attributes.text("simulated").lower() not in ("", "0", "0.0", "false", "no", "f"),
        opacity=_optional(attributes, "opacity", "", (0, 100), findings),
        site=place.site(attributes, findings),
        ra=ra,
        dec=dec,
        frame=place.frame(attributes, findings),
        **velocity_facts(
            km_s, attributes.text(*CONVENTION_NAMES), attributes.text("velocity_frame")
        ),
    )


def _optional(
    attributes: Attributes, name: str, unit: str, ends: tuple[float, float], findings: list[Finding]
) -> float | None:
    """A number on which no spectrum depends, so that a wrong one is not refused."""
    try:
        value = number(field, unit) if (field := attributes.field(name)) else np.nan
    except FpswError:
        value = np.inf
    if ends[0] <= value <= ends[1]:
        return value
    findings += [ATTRIBUTE_IMPOSSIBLE(name=name)] * (not np.isnan(value))
    return None


def _rest_frequencies(
    boards: Iterable[xr.Dataset], origin: str, findings: list[Finding]
) -> list[float]:
    try:
        return sorted({ghz for own in boards if (ghz := rest_frequency(Attributes(own, origin)))})
    except FpswError as fault:  # no spectrum depends on it
        findings.append(REST_FREQUENCY_UNUSABLE(fault=str(fault).removeprefix(f"{origin}: ")))
        return []


def _below_horizon(known: Observation, time: Floats) -> list[Finding]:
    dates = time[time > FIRST_DATE]
    if not (len(dates) and known.position and known.site and known.frame == "topocentric"):
        return []
    height = float(np.median(elevation(dates, *known.position, known.site)))
    return [BELOW_HORIZON(depth_deg=-height)] * (height < HORIZON)
