"""A Green Bank observation, from the rows that were selected for it."""

from itertools import combinations
from typing import Any

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.errors import FpswError
from fpsw.readers.gbt import sky
from fpsw.readers.gbt.dumps import Recording
from fpsw.readers.gbt.loads import calibration_sky
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Key, Rows
from fpsw.readers.gbt.series import Series, default_bin
from fpsw.readers.gbt.streams import Axis, open_stream, track
from fpsw.readers.instrument import Selection
from fpsw.readers.scan import NO_OFFSETS, Scan
from fpsw.settings.model import Settings
from fpsw.times import iso_date

CLEAR_CONTINUUM = 0.01  # of the system's power; more than tilting the subreflector makes
MUCH_OVERLAP = 0.2  # of the narrower band
FOREIGN = NO_OFFSETS | dict.fromkeys(
    ("lo1", "lo2", "max_offset", "blank_pixels"), "it is for LMT data, and these are SDFITS"
)


def open_scan(selection: Selection, settings: Settings) -> Scan:
    recording = Recording(selection)
    series = recording.series
    head, beams = series.head, series.pairs[0].beams
    keys = {n: key for n, key in series.boards.items() if n in (settings.boards or [n])}
    if not keys:
        raise FpswError(
            f"{series.title}: has none of the boards {settings.boards}, but 1 to "
            f"{len(series.boards)}. Correct `boards`."
        )
    scan = Scan({}, {}, {}, default_bin(head.channels), "power", {}, [], recording.warnings)
    scan.files = recording.files(series.sweeps)
    scan.label, scan.idle = _label(series), idle_keys(series, settings)
    scan.warnings += [
        f"`scans: {list(ends)}` has no effect: it holds no position-switched scan."
        for ends in settings.scans
        if not any(min(ends) <= number <= max(ends) for number in series.numbers)
    ]
    scan.warnings += [warning for sweep in series.sweeps for warning in sweep.rivals()]
    swap = _swap(recording, settings, scan.warnings)

    on = _first_on(recording, swap)
    place = sky.position(on)
    factor = sky.inertial_factor(on, place, (series.pairs[0].start, series.sweeps[-1].head.end))
    axis = Axis(factor, float(factor(on[:1])[0]))
    scan.meta = _meta(series, on[0], place)
    has_loads = series.calibration is not None
    for board, key in keys.items():
        own, level_of = track(recording, key, swap), calibration_sky(recording, key)
        opened = open_stream(own, str(key), head.channels, axis, has_loads, level_of)
        if opened is None:
            scan.warnings.append(f"Board {board} ({key}) is blank or flagged, and is left out.")
            continue
        opened.stream.on_source = key.feed in beams.on_source
        given = settings.for_board(board).frequency_axis
        scan.streams[board] = opened.stream
        scan.frequency[board] = np.linspace(*given, head.channels) if given else opened.frequency
        scan.width[board] = _width(scan.frequency[board])
        scan.warnings += opened.warnings
    if not scan.streams:
        raise FpswError(
            f"{scan.files[0]}: the OFF of {series.title} is blank or flagged throughout. "
            "Restore the file, or check its flags."
        )
    _drop_uncalibrated(scan)
    absent = sorted(set(settings.boards or []) - keys.keys())
    scan.warnings += [f"Board {board} is missing, and is left out." for board in absent]
    scan.warnings = list(dict.fromkeys(scan.warnings + _overlaps(scan, keys)))
    return scan


def idle_keys(series: Series, settings: Settings) -> dict[str, str]:
    idle = dict(FOREIGN)
    if series.pairs[0].beams.kind == "OnOff":
        idle["swap_beams"] = "it is for feeds that nod, and these scans are OnOff"
    if not settings.scans:
        idle["start"] = "it only tells apart the scans that `scans` names"
    return idle


def _drop_uncalibrated(scan: Scan) -> None:
    """One dead diode should not fail the boards that have a live one."""
    dead = [board for board, stream in scan.streams.items() if stream.t_sys is None]
    for board in dead if len(dead) < len(scan.streams) else []:
        del scan.streams[board], scan.frequency[board], scan.width[board]
        scan.warnings.append(
            f"Board {board} has no T_sys, and is left out. Reduce it alone, with `boards`."
        )


def _label(series: Series) -> str:
    """Scan numbers can repeat, and banks of different sizes share them."""
    start = iso_date(series.pairs[0].start) or ""
    return f"{series.title} ({start}, {series.head.channels} channels)"


def _width(frequency: Floats) -> Floats:
    return np.full(len(frequency), abs(frequency[-1] - frequency[0]) / (len(frequency) - 1))


def _first_on(recording: Recording, swap: bool) -> Rows:
    """The rows on the source of the feed that gets there first."""
    series = recording.series
    turns = series.pairs[0].beams.turns
    feed = min(turns, key=lambda own: turns[own] ^ swap)
    key = next(key for key in series.boards.values() if key.feed == feed)
    on = track(recording, key, swap).rows(State.ON)
    if len(on) == 0:
        raise FpswError(f"{series.head.path}: {series.title} has no dump on the source.")
    dated = np.isfinite(on["TIME"])
    return on[dated] if dated.any() else on


def _swap(recording: Recording, settings: Settings, warnings: list[str]) -> bool:
    """Whether the feeds took their turns the other way round.

    Where the file leaves that in doubt, the source's continuum tells, if there is some.
    """
    beams = recording.series.pairs[0].beams
    warnings += [beams.warning] if beams.warning else []
    if beams.kind == "OnOff":
        return False
    if settings.swap_beams is not None or not beams.assumed:
        return bool(settings.swap_beams)
    keys = {key.feed: key for key in recording.series.boards.values() if key.feed in beams.turns}
    excess = np.array([_continuum(recording, key) for key in keys.values()])
    if (excess < -CLEAR_CONTINUUM).all():
        warnings.append(
            "The source's continuum shows that the feeds nod the other way round from the usual, "
            "so ON and OFF were exchanged. `swap_beams: false` prevents that."
        )
        return True
    if not (excess > CLEAR_CONTINUUM).all():
        warnings.append(
            f"{beams.assumed}, and no continuum confirms the order of the feeds. If lines are "
            "upside down, set `swap_beams: true`; `false` silences this."
        )
    return False


def _continuum(recording: Recording, key: Key) -> float:
    """ON over OFF, less 1, in the first scan."""
    own = track(recording, key, False)
    on, off = (measure(own.of(0, state)) for state in (State.ON, State.OFF))
    return level(on.spectrum, off.spectrum) - 1 if on and off else np.nan


def _overlaps(scan: Scan, keys: dict[int, Key]) -> list[str]:
    """Two bands of one feed and polarisation share their noise where they overlap."""
    ends = {n: sorted(axis[[0, -1]]) for n, axis in scan.frequency.items()}
    twins = [
        f"{a} and {b}"
        for a, b in combinations((n for n, own in scan.streams.items() if own.on_source), 2)
        if (keys[a].feed, keys[a].polarisation) == (keys[b].feed, keys[b].polarisation)
        and min(ends[a][1], ends[b][1]) - max(ends[a][0], ends[b][0])
        > MUCH_OVERLAP * min(np.ptp(ends[a]), np.ptp(ends[b]))
    ]
    warning = (
        f"Boards {', '.join(twins[:8])} record the same signal where their bands overlap, so the "
        "errors of their average are too small there. Keep one of each with `boards`."
    )
    return [warning] if twins else []


def _meta(series: Series, row: np.void, place: tuple[float, float] | None) -> dict[str, Any]:
    head = series.head
    meta: dict[str, Any] = {"source": head.source, "project": head.session, "telescope": "GBT"}
    meta |= {"receiver": head.receiver, "site": list(sky.site(row)), "simulated": head.simulated}
    meta |= {"obsnum": series.numbers[0], "scans": series.numbers}
    meta |= {"procedure": series.pairs[0].beams.kind, "air_temperature": series.ambient}
    if place:
        meta["ra"], meta["dec"] = place
    known = {"velocity": row["VELOCITY"] / 1e3, "frame_time": row["TIME"]}
    return meta | {name: float(value) for name, value in known.items() if np.isfinite(value)}
