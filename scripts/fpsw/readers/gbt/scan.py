"""A Green Bank observation, from the rows that were selected for it."""

from itertools import combinations
from typing import Any

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.readers.gbt import sky
from fpsw.readers.gbt.beams import beam_width
from fpsw.readers.gbt.dumps import Recording
from fpsw.readers.gbt.loads import calibration_sky
from fpsw.readers.gbt.power_steps import Step, step_warning
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Key, Rows, typical
from fpsw.readers.gbt.series import Pair, Series, default_bin
from fpsw.readers.gbt.streams import Axis, open_stream, track
from fpsw.readers.instrument import Selection
from fpsw.readers.positions import AIMED, separation
from fpsw.readers.scan import NO_OFFSETS, Scan
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import iso_date

CLEAR_CONTINUUM = 0.01  # of the system's power; more than tilting the subreflector makes
MUCH_OVERLAP = 0.2  # of the narrower band
_Place = tuple[float, float] | None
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
    scan = Scan(
        {}, {}, {}, default_bin(head.channels), "power", Observation(), [], recording.findings
    )
    scan.files = recording.files(series.sweeps)
    scan.label, scan.idle = _label(series), idle_keys(series, settings)
    scan.findings += [
        f"`scans: {list(ends)}` has no effect: it holds no position-switched scan."
        for ends in settings.scans
        if not any(min(ends) <= number <= max(ends) for number in series.numbers)
    ]
    scan.findings += [warning for sweep in series.sweeps for warning in sweep.rivals()]
    swap = _swap(recording, settings, scan.findings)

    on = _first_on(recording, swap, settings)
    place, missed = _position(series.pairs[0], on, scan.findings)
    factor = sky.inertial_factor(on, place, (series.pairs[0].start, series.sweeps[-1].head.end))
    axis = Axis(factor, float(factor(on[:1])[0]))
    meta: dict[str, Any] = _meta(series, on[0], place) | ({"pointed_at": missed} if missed else {})
    steps: list[Step] = []
    rests = {}
    for board, key in keys.items():
        own, its = settings.for_board(board), calibration_sky(recording, key)
        dumps = track(recording, key, swap, own)
        opened = open_stream(dumps, str(key), axis, its, own)
        if opened is None:
            scan.findings.append(f"Board {board} ({key}) is blank or flagged, and is left out.")
            continue
        opened.stream.on_source = key.feed in beams.on_source
        scan.streams[board], scan.frequency[board] = opened.stream, opened.frequency
        steps += opened.steps
        rests[board] = typical(dumps.rows["RESTFREQ"]) / 1e9
        scan.width[board] = _width(scan.frequency[board])
        scan.findings += opened.findings
    if not scan.streams:
        raise FpswError(
            f"{scan.files[0]}: the OFF of {series.title} is blank or flagged throughout. "
            "Restore the file, or check its flags."
        )
    if steps and settings.power_steps == "auto":
        scan.findings.append(step_warning(steps))
    _drop_uncalibrated(scan)
    tuned = sorted({rests[board] for board in scan.streams if rests[board] > 0})
    scan.observation = Observation(**meta, tuned_to_ghz=tuned)
    absent = sorted(set(settings.boards or []) - keys.keys())
    scan.findings += [f"Board {board} is missing, and is left out." for board in absent]
    scan.findings = list({str(f): f for f in scan.findings + _overlaps(scan, keys)}.values())
    return scan


def idle_keys(series: Series, settings: Settings) -> dict[str, str]:
    idle = dict(FOREIGN)
    if series.pairs[0].beams.kind == "OnOff":
        idle["swap_beams"] = "it is for feeds that nod, and these scans are OnOff"
    if not series.calibration:
        idle["power_steps"] = "it is for scans with a vane or loads"
    if not settings.scans:
        idle["start"] = "it only tells apart the scans that `scans` names"
    return idle


def _position(pair: Pair, on: Rows, findings: list[str]) -> tuple[_Place, _Place]:
    """The observation's RA and Dec; and where it really pointed, if that was not at its target."""
    target, beam = sky.target(on), beam_width(pair.boards.values())
    apart = float(separation(pair.pointed_at, target))
    if not apart > AIMED * beam:
        return sky.position(target, on[0]), None
    real = sky.position(pair.pointed_at, on[0])
    if pair.beams.off_axis:
        return real, real
    findings.append(
        f'The telescope pointed {3600 * apart:.0f}" from its target, and the beam is '
        f'{3600 * beam:.0f}". The spectrum is of that position: check the scans.'
    )
    return sky.position(target, on[0]), real


def _drop_uncalibrated(scan: Scan) -> None:
    """One dead diode should not fail the boards that have a live one."""
    dead = [board for board, stream in scan.streams.items() if stream.t_sys is None]
    for board in dead if len(dead) < len(scan.streams) else []:
        del scan.streams[board], scan.frequency[board], scan.width[board]
        scan.findings.append(
            f"Board {board} has no T_sys, and is left out. Reduce it alone, with `boards`."
        )


def _label(series: Series) -> str:
    """Scan numbers can repeat, and banks of different sizes share them."""
    start = iso_date(series.pairs[0].start) or ""
    return f"{series.title} ({start}, {series.head.channels} channels)"


def _width(frequency: Floats) -> Floats:
    return np.full(len(frequency), abs(frequency[-1] - frequency[0]) / (len(frequency) - 1))


def _first_on(recording: Recording, swap: bool, settings: Settings) -> Rows:
    """The rows on the source of the feed that gets there first."""
    series = recording.series
    turns = series.pairs[0].beams.turns
    feed = min(turns, key=lambda own: turns[own] ^ swap)
    key = next(key for key in series.boards.values() if key.feed == feed)
    own = track(recording, key, swap, settings)
    on = own.rows[(own.state == State.ON) & ~own.astray]
    if len(on) == 0:
        raise FpswError(f"{series.head.path}: {series.title} has no dump on the source.")
    dated = np.isfinite(on["TIME"])
    return on[dated] if dated.any() else on


def _swap(recording: Recording, settings: Settings, findings: list[str]) -> bool:
    """Whether the feeds took their turns the other way round.

    Where the file leaves that in doubt, the source's continuum tells, if there is some.
    """
    beams = recording.series.pairs[0].beams
    findings += [beams.warning] if beams.warning else []
    if beams.kind == "OnOff":
        return False
    if settings.swap_beams is not None or not beams.assumed:
        return bool(settings.swap_beams)
    boards = {key.feed: n for n, key in recording.series.boards.items() if key.feed in beams.turns}
    excess = np.array([_continuum(recording, n, settings.for_board(n)) for n in boards.values()])
    if (excess < -CLEAR_CONTINUUM).all():
        findings.append(
            "The source's continuum shows that the feeds nod the other way round from the usual, "
            "so ON and OFF were exchanged. `swap_beams: false` prevents that."
        )
        return True
    if not (excess > CLEAR_CONTINUUM).all():
        findings.append(
            f"{beams.assumed}, and no continuum confirms the order of the feeds. If lines are "
            "upside down, set `swap_beams: true`; `false` silences this."
        )
    return False


def _continuum(recording: Recording, board: int, settings: Settings) -> float:
    """ON over OFF, less 1, in the first scan that has both. No interference moves its median."""
    own = track(recording, recording.series.boards[board], False, settings)
    for pair in np.unique(own.pair):
        on, off = (measure(own.of(pair, state)) for state in (State.ON, State.OFF))
        if on and off:
            return level(on.spectrum, off.spectrum) - 1
    return np.nan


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


def _meta(series: Series, row: np.void, place: _Place) -> dict[str, Any]:
    head = series.head
    meta: dict[str, Any] = {"source": head.source, "project": head.session, "telescope": "GBT"}
    meta |= {"receiver": head.receiver, "site": list(sky.site(row)), "simulated": head.simulated}
    meta |= {"obsnum": series.numbers[0], "scans": series.numbers}
    meta |= {"procedure": series.pairs[0].beams.kind, "air_temperature": series.ambient}
    if place:
        meta["ra"], meta["dec"] = place
    if np.isfinite(row["VELOCITY"]):
        meta |= velocity_facts(float(row["VELOCITY"]) / 1e3, str(row["VELDEF"]))
    return meta | ({"frame_time": float(row["TIME"])} if np.isfinite(row["TIME"]) else {})
