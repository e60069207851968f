"""The telescope-neutral input: netCDF or zarr, as docs/reference/neutral.md lays it out."""

from collections.abc import Sequence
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
from fpsw.method.maps.volume import Footprint
from fpsw.method.prepare.aim import Pointing
from fpsw.method.prepare.sub_bands import spacing
from fpsw.readers.instrument import File, Located, Outline, Selection, Size
from fpsw.readers.neutral.cf import place
from fpsw.readers.neutral.cf.axis import CONVENTION_NAMES, frequencies, rest_frequency, widths
from fpsw.readers.neutral.cf.dataset import CfDataset, number
from fpsw.readers.neutral.cf.field import folded
from fpsw.readers.neutral.cf.states import states
from fpsw.readers.neutral.layout import boards_of, check_dimensions, laid_out, require
from fpsw.readers.neutral.physics import check_calibration, check_dumps
from fpsw.readers.neutral.settings import SETUP
from fpsw.readers.neutral.streams import has_t_sys_by_time, in_order, load, science
from fpsw.readers.scan import Loads, Scan, Stream, missing_boards
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import FIRST_DATE

HORIZON = -2.0  # degrees; refraction and a mountain's height allow a little below 0
_MASKS = ("flag", "flags", "mask")


def locate(data: xr.Dataset, selection: Selection, settings: Settings) -> Located:
    """With as much as can be told. What is wrong with the layout is for `open_scan` to say."""
    given = CfDataset(data, selection.files[0].path)
    t_atm = None if "T_atm" in settings.model_fields_set else given.temperature("T_atm")
    source = given.text("source") or None
    with suppress(FpswError):
        given = laid_out(data, given.origin)
    outline, fault = _outline(given, settings)
    boards = data.sizes.get("board", 1)
    bins = outline.channels * boards // (settings.bin or 1)
    size = Size(data.nbytes, bins * data.sizes.get("time", 0), bins, boards)
    return Located(selection, fault or selection, source, size, t_atm, outline)


def completed(data: xr.Dataset, origin: str, settings: Settings) -> Settings:
    """It raises any fault in what they calibrate by."""
    located = locate(data, Selection("", [File(origin, 0, 0)]), settings)
    if isinstance(located.loads, FpswError):
        raise located.loads
    return located.completed(settings)


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    given = laid_out(data, origin)
    scan = _from_headers(given, settings)
    check_dumps(scan, boards_of(given, settings.boards), settings)
    scan.findings += missing_boards(scan.streams, settings.boards)
    return scan


def open_loads(data: xr.Dataset, origin: str) -> Loads:
    given = laid_out(data, origin)
    kinds = ["hot", "cold"] if "power" in given and "hot" in given else ["t_sys"]
    boards = boards_of(given, None)
    streams = {
        kind: {number: load(board, kind) for number, board in boards.items()}
        for kind in kinds
        if kind in given and not has_t_sys_by_time(given)
    }
    loads = Loads(streams, [origin], [], cure="Give `hot` in the unit of `power`")
    # `locate` tells of these faults, unless a setting stands in. That is not known here.
    with suppress(FpswError):
        loads.t_hot = given.temperature("T_hot")
    with suppress(FpswError):
        loads.t_cold = given.temperature("T_cold")
    with suppress(FpswError):
        for finding in check_calibration(_from_headers(given, Settings()), boards, Settings()):
            loads.findings.append(finding)
    return loads


def _outline(data: CfDataset, settings: Settings) -> tuple[Outline, FpswError | None]:
    """With any fault in what `settings` calibrate by."""
    forms = ["two_load", "two_load_sky"] * ("cold" in data) + ["hot"]
    if "power" not in data:
        forms = ["t_sky"]
    elif "hot" not in data:
        forms = ["t_sys"] * ("t_sys" in data)
    channels = data.data.sizes.get("channel", 0)
    known = Outline(channels=channels, file_channels=channels, setup=SETUP, calibrations=forms)
    try:
        boards = boards_of(data, settings.boards)
        known = replace(known, boards=list(boards))
        scan = _from_headers(data, settings)
    except (FpswError, KeyError, TypeError, ValueError):
        return known, None
    fault = None
    try:
        scan.findings += check_calibration(scan, boards, settings)
    except FpswError as error:
        fault = error
    time = scan.streams[min(boards)].time
    aims = [stream.pointing for stream in scan.streams.values() if stream.pointing]
    mapped = bool(aims) and is_map(_scanned(scan), max(aim.beam for aim in aims))
    return replace(
        known,
        bands=[(float(axis.min()), float(axis.max())) for axis in scan.frequency.values()],
        span=(float(np.fmin.reduce(time)), float(np.fmax.reduce(time))),
        setup=replace(SETUP, has_offsets=bool(aims)),
        findings=distinct(scan.findings),
        mapped=mapped,
        referenced=mapped and scan.has_references,
        footprint=_footprint(aims, scan.observation) if mapped else None,
        tuned=bool(scan.observation.tuned_to_ghz),
    ), fault


def _scanned(scan: Scan) -> Floats:
    """The offsets of all boards together. Beside a reference, only the ON dumps are a map's."""
    rows = {
        n: (own.state == State.ON) | (not scan.has_references) for n, own in scan.streams.items()
    }
    return np.concatenate(
        [own.pointing.offset[rows[n]] for n, own in scan.streams.items() if own.pointing]
    )


def _footprint(aims: Sequence[Pointing], observation: Observation) -> Footprint | None:
    offset, beam = np.concatenate([aim.offset for aim in aims]), min(aim.beam for aim in aims)
    return Footprint.of_map(offset, beam, observation.position)


def _from_headers(data: CfDataset, settings: Settings) -> Scan:
    quantity = "t_sky" if "t_sky" in data and "power" not in data else "power"
    if "dx" not in data and "dy" not in data:
        require(data, "state")
        if data["state"].variable.ndim == 1:  # that nothing is switched says more than what follows
            states(data["state"], [])
    require(data, quantity, "time", "exposure", "frequency")
    boards, findings = boards_of(data, settings.boards), data.findings
    findings += [FLAGS_NOT_APPLIED(name=n) for n in data.data.variables if folded(n) in _MASKS]
    streams, frequency, width = {}, dict[int, Floats](), {}
    for n in boards:
        check_dimensions(boards[n], quantity)
        (boards[n], time), chosen = in_order(boards[n]), settings.for_board(n)
        streams[n] = science(boards[n], time, quantity, chosen.beam)
        if chosen.frequency_axis:
            frequency[n] = np.linspace(*chosen.frequency_axis, streams[n].channels)
            width[n] = spacing(frequency[n])
        else:
            frequency[n] = frequencies(boards[n])
            width[n] = widths(boards[n], frequency[n])
    known = _observation(boards, streams[min(boards)])
    findings += _below_horizon(known, streams[min(boards)].time)
    return Scan(streams, frequency, width, 1, quantity, known, [data.origin], findings, setup=SETUP)


def _observation(boards: dict[int, CfDataset], first: Stream) -> Observation:
    # A position that is given for each dump is the source's only in those that are ON.
    on, aim = first.state == State.ON, first.pointing
    if aim and (on & (aim.distance < aim.beam)).any():
        on &= aim.distance < aim.beam
    data = boards[min(boards)].part(time=on)
    ra, dec = place.position(data) or (None, None)
    km_s = _optional(data, "velocity", "km/s", (-3e4, 10 * C_KM_S))
    return Observation(
        label=data.origin,
        source=data.text("source") or None,
        project=data.text("project") or None,
        telescope=data.text("telescope") or None,
        receiver=data.text("receiver") or None,
        air_temperature=_air_temperature(data),
        simulated=data.text("simulated").lower() not in ("", "0", "0.0", "false", "no", "f"),
        opacity=_optional(data, "opacity", "", (0, 100)),
        site=place.site(data),
        ra=ra,
        dec=dec,
        frame=place.frame(data),
        tuned_to_ghz=_rest_frequencies(list(boards.values())),
        **velocity_facts(km_s, data.text(*CONVENTION_NAMES), data.text("velocity_frame")),
    )


def _air_temperature(data: CfDataset) -> float | None:
    """A wrong one has been refused, unless the settings replace it."""
    with suppress(FpswError):
        return data.temperature("T_atm")
    return None


def _optional(data: CfDataset, name: str, unit: str, ends: tuple[float, float]) -> float | None:
    """A number on which no spectrum depends, so that a wrong one is not refused."""
    try:
        value = number(field, unit) if (field := data.attribute(name)) else np.nan
    except FpswError:
        value = np.inf
    if ends[0] <= value <= ends[1]:
        return value
    if not np.isnan(value):
        data.findings.append(ATTRIBUTE_IMPOSSIBLE(name=name))
    return None


def _rest_frequencies(boards: list[CfDataset]) -> list[float]:
    try:
        return sorted({ghz for board in boards if (ghz := rest_frequency(board))})
    except FpswError as error:  # no spectrum depends on it
        fault = str(error).removeprefix(f"{boards[0].origin}: ")
        boards[0].findings.append(REST_FREQUENCY_UNUSABLE(fault=fault))
        return []


def _below_horizon(known: Observation, time: Floats) -> list[Finding]:
    dates = time[time > FIRST_DATE]
    if not (len(dates) and known.position and known.site and known.frame == "topocentric"):
        return []
    height = float(np.median(elevation(dates, *known.position, known.site)))
    return [BELOW_HORIZON(depth_deg=-height)] * (height < HORIZON)
